//! Where parking stands, in one word that a signal handler can sleep on.
#![allow(unsafe_code)]

use std::ptr;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::time::Duration;

use nix::sys::time::TimeSpec;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Phase {
    Running,
    /// Stopped for a short time, while the warden tries the locks.
    OnTrial,
    Parked,
    /// The thread is ending by itself.
    Gone,
}

/// A phase, in the low two bits, and the number of the trial, so no verdict outlives its trial.
#[derive(Clone, Copy)]
pub(super) struct Stamp(u32);

impl Stamp {
    pub(super) fn phase(self) -> Phase {
        [Phase::Running, Phase::OnTrial, Phase::Parked, Phase::Gone][self.0 as usize & 3]
    }

    pub(super) fn with(self, phase: Phase) -> Self {
        Self(self.0 & !3 | phase as u32)
    }
}

/// All accesses are sequentially consistent: none is on a fast path.
#[derive(Default)]
pub(super) struct Status(AtomicU32);

impl Status {
    pub(super) fn get(&self) -> Stamp {
        Stamp(self.0.load(SeqCst))
    }

    /// For the running thread itself. Nobody else changes the phase `Running`.
    pub(super) fn begin_trial(&self) -> Stamp {
        let trial = Stamp(self.get().0.wrapping_add(4)).with(Phase::OnTrial);
        self.set(trial);
        trial
    }

    /// For the running thread itself.
    pub(super) fn leave(&self) {
        self.set(self.get().with(Phase::Gone));
    }

    /// Moves to `phase`, unless the status is no longer `from`.
    pub(super) fn advance(&self, from: Stamp, phase: Phase) -> bool {
        let to = from.with(phase);
        let moved = self.0.compare_exchange(from.0, to.0, SeqCst, SeqCst);
        self.wake();
        moved.is_ok()
    }

    /// Sleeps while the status is `stamp`. May return early.
    pub(super) fn wait(&self, stamp: Stamp, limit: Option<Duration>) {
        let limit = limit.map(TimeSpec::from_duration);
        self.futex(libc::FUTEX_WAIT, stamp.0, limit.as_ref().map(AsRef::as_ref));
    }

    fn set(&self, stamp: Stamp) {
        self.0.store(stamp.0, SeqCst);
        self.wake();
    }

    fn wake(&self) {
        self.futex(libc::FUTEX_WAKE, i32::MAX as u32, None);
    }

    fn futex(&self, operation: libc::c_int, value: u32, limit: Option<&libc::timespec>) {
        let operation = operation | libc::FUTEX_PRIVATE_FLAG;
        let limit = limit.map_or(ptr::null(), ptr::from_ref);
        // SAFETY: the word and the limit outlive the call, which only reads them.
        unsafe { libc::syscall(libc::SYS_futex, self.0.as_ptr(), operation, value, limit) };
    }
}
