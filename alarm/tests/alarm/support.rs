//! Waits with deadlines.

use std::sync::mpsc;
use std::thread;
use std::time::{Duration, Instant};

use peekwarp_alarm::{BiasedLock, Guard, Owner};

pub const DEADLINE: Duration = Duration::from_secs(60);

#[track_caller]
pub fn wait_until(what: &str, mut done: impl FnMut() -> bool) {
    let start = Instant::now();
    while !done() {
        assert!(start.elapsed() < DEADLINE, "timed out until {what}");
        thread::sleep(Duration::from_micros(500));
    }
}

/// Runs `work`, which may block, on another thread.
#[track_caller]
pub fn in_time<R: Send + 'static>(work: impl FnOnce() -> R + Send + 'static) -> R {
    let (send, receive) = mpsc::channel();
    thread::spawn(move || send.send(work()));
    receive.recv_timeout(DEADLINE).expect("it ends in time")
}

pub fn spawned<T: Send>(
    value: T,
    signals: bool,
    body: impl FnOnce(Owner<T>) + Send + 'static,
) -> BiasedLock<T> {
    let mut lock = BiasedLock::new(value, signals);
    lock.spawn("owner".into(), body).unwrap();
    lock
}

/// Borrows from an owner that is known to be outside.
#[track_caller]
pub fn borrow<T: Send>(lock: &mut BiasedLock<T>) -> Guard<'_, T> {
    lock.borrow().expect("the owner is outside")
}
