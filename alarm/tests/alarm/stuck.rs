//! Threads that loop for ever outside the lock.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use peekwarp_alarm::{BiasedLock, AbandonedThread};

use crate::support::{borrow, spawned, wait_until};

/// Counts the iterations of a loop.
#[derive(Clone, Default)]
pub struct Counter(Arc<AtomicU64>);

impl Counter {
    pub fn add(&self) {
        self.0.fetch_add(1, Relaxed);
    }

    pub fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }

    #[track_caller]
    pub fn assert_grows(&self) {
        let before = self.get();
        wait_until("the loop runs", || self.get() > before);
    }

    #[track_caller]
    pub fn assert_still(&self) {
        let before = self.get();
        thread::sleep(Duration::from_millis(10));
        assert_eq!(self.get(), before, "the loop still runs");
    }
}

/// A lock whose owner is repeating `body`.
pub fn looping(mut body: impl FnMut() + Send + 'static) -> (BiasedLock<()>, Counter) {
    let iterations = Counter::default();
    let counter = iterations.clone();
    let lock = spawned((), true, move |_owner| {
        loop {
            body();
            counter.add();
        }
    });
    wait_until("the loop starts", || iterations.get() > 0);
    (lock, iterations)
}

/// Evicts the owner and sees it parked.
#[track_caller]
pub fn park<T: Send>(lock: &mut BiasedLock<T>) -> AbandonedThread {
    let abandoned = borrow(lock).evict();
    wait_until("the thread is parked", || abandoned.is_parked());
    abandoned
}

/// Parks a loop at many points, by running it briefly, and calls `check` at each.
#[track_caller]
pub fn park_often(body: impl FnMut() + Send + 'static, check: impl Fn()) {
    let (mut lock, iterations) = looping(body);
    let abandoned = park(&mut lock);
    for _ in 0..20 {
        check();
        abandoned.run_for(Duration::ZERO);
        wait_until("the thread is parked again", || abandoned.is_parked());
    }
    drop(abandoned);
    check();
    iterations.assert_still();
}
