//! Waits with deadlines.

use std::sync::mpsc;
use std::thread;
use std::time::{Duration, Instant};

use peekwarp_alarm::{Loan, Owner, Seat};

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

pub fn seated<T: Send>(
    value: T,
    signals: bool,
    body: impl FnOnce(Owner<T>) + Send + 'static,
) -> Seat<T> {
    let mut seat = Seat::new(value, signals);
    seat.spawn("owner".into(), body).unwrap();
    seat
}

/// Borrows from an owner that is known to be outside.
#[track_caller]
pub fn loan<T: Send>(seat: &mut Seat<T>) -> Loan<'_, T> {
    seat.borrow().expect("the owner is outside")
}
