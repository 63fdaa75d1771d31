//! The biased lock: Dekker's protocol, with the cost on the supervisor's side.
//!
//! The owner writes `steps` and then reads `claim`; the supervisor writes `claim` and then reads
//! `steps`. A [`Barrier`] stands between each write and read, so they cannot both get in.
//! Every owning thread has a state of its own, and eviction revokes its access for good.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

#[cfg(loom)]
use loom::sync::atomic::{AtomicBool, AtomicU8, AtomicU64};
#[cfg(not(loom))]
use std::sync::atomic::{AtomicBool, AtomicU8, AtomicU64};

use crate::barrier::Barrier;

const FREE: u8 = 0;
const BORROWED: u8 = 1;
const REVOKED: u8 = 2;

/// Aligned so that no other worker's data shares its cache lines.
#[repr(align(128))]
pub(crate) struct LockState {
    /// Counts the owner's entries and exits, so it is odd while the owner is inside.
    steps: AtomicU64,
    /// Written by the supervisor alone.
    claim: AtomicU8,
    /// The owner is waiting for a guard to be dropped. Only its own signal handler reads this.
    waiting: AtomicBool,
    /// The owner will not try to enter again.
    finished: AtomicBool,
    barrier: Barrier,
}

/// Proof that the owner is inside. It leaves when this is dropped.
pub(crate) struct Inside<'a> {
    state: &'a LockState,
    steps: u64,
}

impl Drop for Inside<'_> {
    #[inline]
    fn drop(&mut self) {
        // Release: hands the owner's writes to the next guard.
        self.state.steps.store(self.steps + 1, Release);
    }
}

/// The owner's side. All calls come from one thread.
impl LockState {
    /// Enters, after any guard is dropped. `None` once access is revoked.
    #[inline]
    pub(crate) fn enter(&self) -> Option<Inside<'_>> {
        self.try_enter().or_else(|| self.wait_and_enter())
    }

    #[inline]
    fn try_enter(&self) -> Option<Inside<'_>> {
        // Relaxed: no other thread writes `steps`, and the barrier orders the store.
        let steps = self.steps.load(Relaxed) + 1;
        assert!(is_inside(steps), "`Owner::with` was called inside itself");
        self.steps.store(steps, Relaxed);
        let inside = Inside { state: self, steps };
        self.barrier.light();
        // Acquire: takes the last guard's writes.
        (self.claim.load(Acquire) == FREE).then_some(inside)
    }

    #[cold]
    fn wait_and_enter(&self) -> Option<Inside<'_>> {
        // Relaxed throughout: `try_enter` decides, and `waiting` stays on this thread.
        self.waiting.store(true, Relaxed);
        let mut rounds = 0;
        loop {
            match self.claim.load(Relaxed) {
                REVOKED => {
                    self.waiting.store(false, Relaxed);
                    return None;
                }
                BORROWED => pause(&mut rounds),
                _ => {
                    if let Some(inside) = self.try_enter() {
                        self.waiting.store(false, Relaxed);
                        return Some(inside);
                    }
                }
            }
        }
    }

    /// Promises never to enter again, which spares later claims their barrier.
    pub(crate) fn finish(&self) {
        // Release: hands over all of the owner's writes.
        self.finished.store(true, Release);
    }

    /// Whether the owner is inside or waiting to enter. From there it returns without help.
    #[allow(dead_code, reason = "unused on targets that cannot park")]
    pub(crate) fn is_inside_or_waiting(&self) -> bool {
        // Relaxed: the owner reads its own writes.
        is_inside(self.steps.load(Relaxed)) || self.waiting.load(Relaxed)
    }
}

/// The supervisor's side. Calls that change the claim never overlap.
impl LockState {
    pub(crate) fn new(barrier: Barrier) -> Self {
        Self {
            steps: AtomicU64::new(0),
            claim: AtomicU8::new(FREE),
            waiting: AtomicBool::new(false),
            finished: AtomicBool::new(false),
            barrier,
        }
    }

    pub(crate) fn entries(&self) -> u64 {
        // Relaxed: only a sign of life.
        self.steps.load(Relaxed).div_ceil(2)
    }

    /// Keeps the owner out until `release`. False, with nothing changed, if it may be inside.
    #[must_use]
    pub(crate) fn claim(&self) -> bool {
        // Relaxed: a hint, which spares a busy owner the barrier.
        if is_inside(self.steps.load(Relaxed)) {
            return false;
        }
        // Release: the owner may still be about to take the previous guard's writes.
        self.claim.store(BORROWED, Release);
        let claimed = self.owner_is_out();
        if !claimed {
            self.release();
        }
        claimed
    }

    /// After the claim was set: whether the owner is outside, and bound to see the claim.
    #[must_use]
    pub(crate) fn owner_is_out(&self) -> bool {
        // Acquire, twice: takes the owner's writes.
        self.finished.load(Acquire)
            || (self.barrier.heavy() && !is_inside(self.steps.load(Acquire)))
    }

    pub(crate) fn release(&self) {
        // Release: hands the guard's writes to the owner.
        self.claim.store(FREE, Release);
    }

    /// Refuses every later entry. An owner that is inside stays until it leaves.
    pub(crate) fn revoke(&self) {
        // Relaxed: an owner that reads this touches no shared data.
        self.claim.store(REVOKED, Relaxed);
    }

    pub(crate) fn is_revoked(&self) -> bool {
        self.claim.load(Relaxed) == REVOKED
    }
}

#[inline]
fn is_inside(steps: u64) -> bool {
    steps % 2 == 1
}

/// Yields the core, since the supervisor may need it.
fn pause(rounds: &mut u32) {
    *rounds = rounds.saturating_add(1);
    #[cfg(loom)]
    loom::thread::yield_now();
    #[cfg(not(loom))]
    if *rounds < 16 {
        std::thread::yield_now();
    } else {
        std::thread::sleep(std::time::Duration::from_micros(50));
    }
}

#[cfg(all(test, loom))]
mod tests;
