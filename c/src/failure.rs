//! Failures that have no context to go to. Each thread keeps its last.
#![allow(unsafe_code)]

use std::any::Any;
use std::cell::RefCell;
use std::ffi::{CString, c_char, c_int};
use std::fmt::Display;
use std::io::Write;
use std::panic::{self, AssertUnwindSafe};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use peekwarp::{Error, Result};

use crate::arguments::Text;

pub const FAILED: c_int = -1;

thread_local! {
    static LAST: RefCell<Option<CString>> = const { RefCell::new(None) };
}

/// Spares each event a look at `LAST`, which is slow in a shared library. Relaxed: a thread needs to see only its
/// own store.
static HAS_ANY: AtomicBool = AtomicBool::new(false);

#[cold]
pub fn note(why: impl Display) -> c_int {
    HAS_ANY.store(true, Relaxed);
    let text = CString::new(why.to_string().replace('\0', " ")).ok();
    // A thread that is ending has nobody to tell.
    let _ = LAST.try_with(|last| last.replace(text));
    FAILED
}

#[inline]
pub fn is_possible() -> bool {
    HAS_ANY.load(Relaxed)
}

pub fn take() -> Option<Error> {
    let text = LAST.try_with(RefCell::take).ok()??;
    Some(Error::new(text.to_string_lossy()))
}

/// How the model's `function` went, which has just given this `status`.
pub fn outcome(function: &str, status: c_int) -> Result<()> {
    let error = match take() {
        None if status == 0 => return Ok(()),
        None => Error::new(format_args!("`{function}` returned {status}")),
        Some(error) => error,
    };
    Err(error.at(format_args!("in `{function}`")))
}

/// For a `function` of the model's that nothing depends on.
pub fn warn_of(function: &str) {
    if let Err(error) = outcome(function, 0) {
        say("warning", format_args!("{error:?}"));
    }
}

pub fn say(level: &str, message: impl Display) {
    // `eprintln!` would panic on a closed pipe.
    let _ = writeln!(std::io::stderr(), "{level}: {message}");
}

pub fn catch<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    panic::catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|payload| Err(of_panic(&*payload)))
}

fn of_panic(payload: &(dyn Any + Send)) -> Error {
    let text = (payload.downcast_ref::<String>().map(String::as_str))
        .or(payload.downcast_ref::<&str>().copied());
    Error::new(format_args!("panicked: {}", text.unwrap_or("no message")))
}

/// Does the work of the exported `function`, and notes its error or panic.
#[inline]
pub fn noting(function: &str, work: impl FnOnce() -> Result<c_int>) -> c_int {
    catch(work).unwrap_or_else(|error| note(error.context(function)))
}

#[unsafe(no_mangle)]
extern "C" fn pw_fail(message: Text) -> c_int {
    let message = message.bytes().map(String::from_utf8_lossy);
    note(message.unwrap_or("pw_fail: the message is a null pointer".into()))
}

#[unsafe(no_mangle)]
extern "C" fn pw_last_error() -> *const c_char {
    let last = LAST.try_with(|last| last.borrow().as_ref().map(|text| text.as_ptr()));
    last.ok().flatten().unwrap_or(c"".as_ptr())
}
