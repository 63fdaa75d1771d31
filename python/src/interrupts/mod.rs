//! Stops a doomed handler that never calls `check`.
//!
//! When the card has seen a straggler, it signals the main thread. Python runs its handler for that signal between
//! two bytecodes, which checks in the model's place and raises `Doomed` there. A slow timer sends the same signal, for
//! what the card does not see: a pause, the end of the run, or a message for another object. A timer alone would not
//! do, since a tick takes 10 µs on a virtual machine.

mod signal;

use std::cell::RefCell;
use std::io;
use std::sync::atomic::Ordering;
use std::time::Duration;

use peekwarp::{CallingThread, Context, Method, Model};
use pyo3::prelude::*;

use self::signal::Timer;
use crate::running::{self, Lent};

/// About as often as the runtime's own watchdog looks.
const TICK: Duration = Duration::from_millis(5);
/// The kernel reads its messages at one in so many checks.
const CHECKS_FOR_A_POLL: usize = 8;

thread_local! {
    static STARTED: RefCell<Option<(Timer, CallingThread)>> = const { RefCell::new(None) };
}

pub fn calling_thread() -> CallingThread {
    let mut thread = CallingThread::default();
    thread.interrupt = Some(signal::to_main_thread);
    thread
}

/// Starts the timer, unless it is running.
pub fn start(thread: &CallingThread) -> io::Result<()> {
    if STARTED.with_borrow(Option::is_none) {
        STARTED.set(Some((Timer::every(TICK)?, thread.clone())));
    }
    Ok(())
}

pub fn stop() {
    STARTED.set(None);
}

/// For each signal: whether the method that is running should be left.
#[pyfunction]
pub fn must_leave(py: Python) -> bool {
    // Relaxed: the flag guards no other data.
    let is_given_up = |(_, thread): &(_, CallingThread)| thread.given_up.load(Ordering::Relaxed);
    let has_failed = STARTED.with_borrow(|started| started.as_ref().is_some_and(is_given_up));
    let judge = |lent: &mut Lent, method| match lent {
        _ if has_failed || method != Method::Handle => has_failed,
        Lent::Plain(cx) => is_doomed(cx),
        Lent::Sharing(cx) => is_doomed(cx),
        Lent::Sample(_) => false,
    };
    running::borrow(py, judge) == Some(true)
}

fn is_doomed<M: Model>(cx: &mut Context<M>) -> bool {
    // A virtual clock must not hear of the real one.
    !cx.has_virtual_clock() && (0..CHECKS_FOR_A_POLL).any(|_| cx.check_now().is_err())
}
