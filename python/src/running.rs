//! Lends the context of the running method to the Python code that it calls.
//!
//! Python may keep its `cx` for ever, so that holds no reference. The reference is in this thread's variable,
//! for as long as the method runs, and a call takes it out while it uses it.
#![allow(unsafe_code)]

use std::any::Any;
use std::cell::Cell;
use std::panic::{self, AssertUnwindSafe};
use std::ptr::NonNull;

use peekwarp::toolkit::Span;
use peekwarp::{Context, Method, Sample};
use pyo3::exceptions::PyRuntimeError;
use pyo3::ffi;
use pyo3::prelude::*;

use crate::model::PyModel;

pub enum Lent<'a> {
    Plain(&'a mut Context<PyModel<false>>),
    Sharing(&'a mut Context<PyModel<true>>),
    Sample(&'a mut Sample),
}

impl Lent<'_> {
    pub fn span(&self) -> Span {
        match self {
            Self::Plain(cx) => cx.span(),
            Self::Sharing(cx) => cx.span(),
            Self::Sample(cx) => cx.span(),
        }
    }
}

impl<'a, const SHARES: bool> From<&'a mut Context<PyModel<SHARES>>> for Lent<'a> {
    fn from(cx: &'a mut Context<PyModel<SHARES>>) -> Self {
        let cx: &mut dyn Any = cx;
        match SHARES {
            true => Self::Sharing(cx.downcast_mut().expect("it is that type")),
            false => Self::Plain(cx.downcast_mut().expect("it is that type")),
        }
    }
}

struct Loan<'a> {
    lent: Lent<'a>,
    method: Method,
    /// Where the interpreter stood before, if the method has a thread state of its own.
    home: Option<NonNull<ffi::PyThreadState>>,
    /// A fiber that is dropped unwinds. That waits here until Python's frames have ended.
    unwinding: Option<Box<dyn Any + Send>>,
}

thread_local! {
    static CURRENT: Cell<Option<NonNull<Loan<'static>>>> = const { Cell::new(None) };
}

/// Makes a loan the current one again, also after a panic.
struct PutBack(Option<NonNull<Loan<'static>>>);

impl Drop for PutBack {
    fn drop(&mut self) {
        CURRENT.set(self.0);
    }
}

/// Lets what `call` runs reach `lent` by [`borrow`].
#[inline]
pub fn lend<R>(py: Python, lent: Lent, method: Method, call: impl FnOnce() -> R) -> R {
    let is_on_fiber = match &lent {
        Lent::Plain(cx) => cx.has_virtual_clock(),
        Lent::Sharing(cx) => cx.has_virtual_clock(),
        Lent::Sample(_) => false,
    };
    let own = is_on_fiber.then(|| OwnThreadState::enter(py));
    let home = own.as_ref().map(|own| own.home.0);
    let mut loan = Loan {
        lent,
        method,
        home,
        unwinding: None,
    };
    let earlier = PutBack(CURRENT.replace(Some(NonNull::from(&mut loan).cast())));
    let result = call();
    drop(earlier);
    loan.unwinding
        .map_or(result, |payload| panic::resume_unwind(payload))
}

/// `None` if no method is running on this thread, or its context is in use.
#[inline]
pub fn borrow<R>(_py: Python, with: impl FnOnce(&mut Lent, Method) -> R) -> Option<R> {
    let mut current = CURRENT.take()?;
    let _same = PutBack(Some(current));
    // SAFETY: `lend` removes the pointer before its loan ends, and does not touch that meanwhile. The pointer
    // was taken out, so this is the only reference, and `with` cannot keep it. A fiber is left only in `with`,
    // so another fiber never finds this one's pointer.
    let loan = unsafe { current.as_mut() };
    let Some(home) = loan.home else {
        return Some(with(&mut loan.lent, loan.method));
    };
    if loan.unwinding.is_some() {
        return None;
    }
    // SAFETY: `home` was the thread's state when the loan began, and outlives it. We hold the GIL.
    let _own = unsafe { Swapped::to(home) };
    panic::catch_unwind(AssertUnwindSafe(|| with(&mut loan.lent, loan.method)))
        .map_err(|payload| loan.unwinding = Some(payload))
        .ok()
}

pub fn not_running() -> PyErr {
    PyRuntimeError::new_err(
        "`cx` works only while the method that was given it runs, and only on that thread",
    )
}

/// Runs `$body` with the context as `$cx`, whichever its type. It gives a `PyResult`.
macro_rules! with_context {
    ($py:expr, |$cx:ident| $body:expr) => {
        $crate::running::borrow($py, |lent, _| match lent {
            $crate::running::Lent::Plain($cx) => Some($body),
            $crate::running::Lent::Sharing($cx) => Some($body),
            $crate::running::Lent::Sample(_) => None,
        })
        .flatten()
        .ok_or_else($crate::running::not_running)
    };
}

/// The same for a call that may fail, or find that the event is doomed.
macro_rules! try_with_context {
    ($py:expr, |$cx:ident| $body:expr) => {
        $crate::running::with_context!($py, |$cx| $body
            .map_err(|error| $crate::context::exception(error, $cx.check().is_err())))
        .flatten()
    };
}

pub(crate) use {try_with_context, with_context};

/// Holds the thread state to go back to.
struct Swapped(NonNull<ffi::PyThreadState>);

impl Swapped {
    /// # Safety
    /// The thread holds the GIL, and `state` is one of its own that lives until this is dropped.
    unsafe fn to(state: NonNull<ffi::PyThreadState>) -> Self {
        // SAFETY: by the caller's promise.
        let earlier = unsafe { ffi::PyThreadState_Swap(state.as_ptr()) };
        Self(NonNull::new(earlier).expect("a thread with the GIL has a state"))
    }

    fn back(&self) {
        // SAFETY: that state was current on this thread, and whoever made it current is still running.
        unsafe { ffi::PyThreadState_Swap(self.0.as_ptr()) };
    }
}

impl Drop for Swapped {
    fn drop(&mut self) {
        self.back();
    }
}

/// The workers of a simulated cluster are fibers of one thread, and take turns in the middle of their handlers.
/// A thread state's frames must end in order, so each such handler gets one of its own.
struct OwnThreadState {
    home: Swapped,
    own: NonNull<ffi::PyThreadState>,
}

impl OwnThreadState {
    #[cold]
    fn enter(_py: Python) -> Self {
        // SAFETY: we hold the GIL, and only `drop` deletes the new state.
        unsafe {
            let own = ffi::PyThreadState_New(ffi::PyInterpreterState_Get());
            let own = NonNull::new(own).expect("there is memory for a thread state");
            let home = Swapped::to(own);
            Self { home, own }
        }
    }
}

impl Drop for OwnThreadState {
    fn drop(&mut self) {
        self.home.back();
        // SAFETY: we hold the GIL. The state is not current, and its handler has returned.
        unsafe {
            ffi::PyThreadState_Clear(self.own.as_ptr());
            ffi::PyThreadState_Delete(self.own.as_ptr());
        }
    }
}
