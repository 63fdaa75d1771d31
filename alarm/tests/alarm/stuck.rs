//! Threads that loop for ever outside the lock.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use peekwarp_alarm::{Seat, Stray};

use crate::support::{loan, seated, wait_until};

/// Counts the turns of a loop.
#[derive(Clone, Default)]
pub struct Laps(Arc<AtomicU64>);

impl Laps {
    pub fn add(&self) {
        self.0.fetch_add(1, Relaxed);
    }

    pub fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }

    #[track_caller]
    pub fn assert_grows(&self) {
        let before = self.get();
        wait_until("the loop turns", || self.get() > before);
    }

    #[track_caller]
    pub fn assert_still(&self) {
        let before = self.get();
        thread::sleep(Duration::from_millis(10));
        assert_eq!(self.get(), before, "the loop still turns");
    }
}

/// A seat whose owner is repeating `lap`.
pub fn looping(mut lap: impl FnMut() + Send + 'static) -> (Seat<()>, Laps) {
    let laps = Laps::default();
    let counter = laps.clone();
    let seat = seated((), true, move |_owner| {
        loop {
            lap();
            counter.add();
        }
    });
    wait_until("the loop starts", || laps.get() > 0);
    (seat, laps)
}

/// Evicts the owner and sees it parked.
#[track_caller]
pub fn park<T: Send>(seat: &mut Seat<T>) -> Stray {
    let stray = loan(seat).evict();
    wait_until("the thread is parked", || stray.is_parked());
    stray
}

/// Parks a loop in many places, by nudging it, and runs `check` in each.
#[track_caller]
pub fn park_often(lap: impl FnMut() + Send + 'static, check: impl Fn()) {
    let (mut seat, laps) = looping(lap);
    let stray = park(&mut seat);
    for _ in 0..20 {
        check();
        stray.nudge();
        wait_until("the thread is parked again", || stray.is_parked());
    }
    drop(stray);
    check();
    laps.assert_still();
}
