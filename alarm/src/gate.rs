//! The biased lock: Dekker's protocol, with the cost on the supervisor's side.
//!
//! The owner writes `steps` and then reads `claim`; the supervisor writes `claim` and then reads
//! `steps`. A [`Barrier`] stands between each write and read, so they cannot both get in.
//! Every owning thread has a gate of its own, and eviction shuts that gate for good.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

#[cfg(loom)]
use loom::sync::atomic::{AtomicBool, AtomicU8, AtomicU64};
#[cfg(not(loom))]
use std::sync::atomic::{AtomicBool, AtomicU8, AtomicU64};

use crate::barrier::Barrier;

const OPEN: u8 = 0;
const LENT: u8 = 1;
const SHUT: u8 = 2;

/// Aligned so that no other worker's data shares its cache lines.
#[repr(align(128))]
pub(crate) struct Gate {
    /// Counts the owner's entries and exits, so it is odd while the owner is inside.
    steps: AtomicU64,
    /// Written by the supervisor alone.
    claim: AtomicU8,
    /// The owner is waiting for a loan to end. Only its own signal handler reads this.
    waiting: AtomicBool,
    /// The owner will not try to enter again.
    vacated: AtomicBool,
    barrier: Barrier,
}

/// Proof that the owner is inside. It leaves when this is dropped.
pub(crate) struct Inside<'a> {
    gate: &'a Gate,
    steps: u64,
}

impl Drop for Inside<'_> {
    #[inline]
    fn drop(&mut self) {
        // Release: hands the owner's writes to the next loan.
        self.gate.steps.store(self.steps + 1, Release);
    }
}

/// The owner's side. All calls come from one thread.
impl Gate {
    /// Enters, after any loan has ended. `None` once the gate is shut.
    #[inline]
    pub(crate) fn enter(&self) -> Option<Inside<'_>> {
        self.try_enter().or_else(|| self.enter_after_loan())
    }

    #[inline]
    fn try_enter(&self) -> Option<Inside<'_>> {
        // Relaxed: no other thread writes `steps`, and the barrier orders the store.
        let steps = self.steps.load(Relaxed) + 1;
        assert!(is_inside(steps), "`Owner::with` was called inside itself");
        self.steps.store(steps, Relaxed);
        let inside = Inside { gate: self, steps };
        self.barrier.light();
        // Acquire: takes the last loan's writes.
        (self.claim.load(Acquire) == OPEN).then_some(inside)
    }

    #[cold]
    fn enter_after_loan(&self) -> Option<Inside<'_>> {
        // Relaxed throughout: `try_enter` decides, and `waiting` stays on this thread.
        self.waiting.store(true, Relaxed);
        let mut rounds = 0;
        loop {
            match self.claim.load(Relaxed) {
                SHUT => {
                    self.waiting.store(false, Relaxed);
                    return None;
                }
                LENT => pause(&mut rounds),
                _ => {
                    if let Some(inside) = self.try_enter() {
                        self.waiting.store(false, Relaxed);
                        return Some(inside);
                    }
                }
            }
        }
    }

    /// Promises never to enter again, which spares later loans their barrier.
    pub(crate) fn vacate(&self) {
        // Release: hands over all of the owner's writes.
        self.vacated.store(true, Release);
    }

    /// Whether the owner is inside or at the gate. From there it finds its own way out.
    #[allow(dead_code, reason = "unused on targets that cannot park")]
    pub(crate) fn is_attended(&self) -> bool {
        // Relaxed: the owner reads its own writes.
        is_inside(self.steps.load(Relaxed)) || self.waiting.load(Relaxed)
    }
}

/// The supervisor's side. Calls that change the claim never overlap.
impl Gate {
    pub(crate) fn new(barrier: Barrier) -> Self {
        Self {
            steps: AtomicU64::new(0),
            claim: AtomicU8::new(OPEN),
            waiting: AtomicBool::new(false),
            vacated: AtomicBool::new(false),
            barrier,
        }
    }

    pub(crate) fn entries(&self) -> u64 {
        // Relaxed: only a sign of life.
        self.steps.load(Relaxed).div_ceil(2)
    }

    /// Keeps the owner out until `reopen`. False, with nothing changed, if it may be inside.
    #[must_use]
    pub(crate) fn claim(&self) -> bool {
        // Relaxed: a hint, which spares a busy owner the barrier.
        if is_inside(self.steps.load(Relaxed)) {
            return false;
        }
        // Release: the owner may still be about to take the previous loan's writes.
        self.claim.store(LENT, Release);
        let claimed = self.owner_is_out();
        if !claimed {
            self.reopen();
        }
        claimed
    }

    /// After the claim was set: whether the owner is outside, and bound to see the claim.
    #[must_use]
    pub(crate) fn owner_is_out(&self) -> bool {
        // Acquire, twice: takes the owner's writes.
        self.vacated.load(Acquire) || (self.barrier.heavy() && !is_inside(self.steps.load(Acquire)))
    }

    pub(crate) fn reopen(&self) {
        // Release: hands the loan's writes to the owner.
        self.claim.store(OPEN, Release);
    }

    /// Refuses every later entry. An owner that is inside stays until it leaves.
    pub(crate) fn shut(&self) {
        // Relaxed: an owner that reads this touches no shared data.
        self.claim.store(SHUT, Relaxed);
    }

    pub(crate) fn is_shut(&self) -> bool {
        self.claim.load(Relaxed) == SHUT
    }
}

#[inline]
fn is_inside(steps: u64) -> bool {
    steps % 2 == 1
}

/// Gives the core away, since the borrower may need it.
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
