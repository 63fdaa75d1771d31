//! Turns a panic into a fault, in silence: its event may yet be undone.

use std::any::Any;
use std::cell::Cell;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::{Fault, Result, RunError};

thread_local! {
    static IS_QUIET: Cell<bool> = const { Cell::new(false) };
    static LAST_PLACE: Cell<Option<String>> = const { Cell::new(None) };
    static LAST_BACKTRACE: Cell<Option<String>> = const { Cell::new(None) };
}

/// Relaxed: it is set before the workers start.
static WANTS_BACKTRACES: AtomicBool = AtomicBool::new(false);

/// They are not tied to `RUST_BACKTRACE`, which is often on: each takes long, also in an event that is undone.
pub fn want_backtraces() {
    WANTS_BACKTRACES.store(true, Relaxed);
}

pub fn backtrace() -> Option<String> {
    WANTS_BACKTRACES
        .load(Relaxed)
        .then(|| std::backtrace::Backtrace::force_capture().to_string())
}

/// Keeps this thread's panics from being printed. Other threads still reach the earlier hook.
pub fn silence_this_thread() {
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let earlier = panic::take_hook();
        panic::set_hook(Box::new(move |info| match IS_QUIET.get() {
            true => {
                LAST_PLACE.set(info.location().map(ToString::to_string));
                LAST_BACKTRACE.set(backtrace());
            }
            false => earlier(info),
        }));
    });
    IS_QUIET.set(true);
}

/// Runs code that may panic.
#[inline(always)]
pub fn catch<T>(code: impl FnOnce() -> T) -> Result<T, Fault> {
    // Whatever a panic leaves half changed is rolled back, or the run ends.
    panic::catch_unwind(AssertUnwindSafe(code)).map_err(fault_of)
}

/// Runs a method of the model.
#[inline(always)]
pub fn call<T>(method: impl FnOnce() -> Result<T>) -> Result<T, Fault> {
    catch(method)?.map_err(|error| error.fault())
}

/// Runs the engine's own work. A panic there, as in a `Clone` or a callback, ends the run.
pub fn outside_model<T>(work: impl FnOnce() -> T) -> Result<T, RunError> {
    catch(work).map_err(of_engine)
}

/// Runs all that an engine's thread does.
pub fn run_thread<T>(work: impl FnOnce() -> T) -> Result<T, RunError> {
    silence_this_thread();
    outside_model(work)
}

/// The same on a thread that is not the engine's own, whose later panics must be printed again.
pub fn run_as_guest<T>(work: impl FnOnce() -> T) -> Result<T, RunError> {
    let was_quiet = IS_QUIET.get();
    let result = run_thread(work);
    IS_QUIET.set(was_quiet);
    result
}

fn of_engine(Fault { message, place, .. }: Fault) -> RunError {
    let place = place.map(|place| format!(" ({place})")).unwrap_or_default();
    RunError::System(format!("a worker {message}{place}"))
}

#[cold]
pub fn fault_of(payload: Box<dyn Any + Send>) -> Fault {
    let text = payload.downcast_ref::<String>().map(String::as_str);
    let text = text
        .or(payload.downcast_ref::<&str>().copied())
        .unwrap_or("no message");
    Fault {
        place: LAST_PLACE.take(),
        backtrace: LAST_BACKTRACE.take(),
        ..Fault::new(format!("panicked: {text}"))
    }
}
