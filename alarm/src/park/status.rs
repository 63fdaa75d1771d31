//! Where parking stands, in one word that a signal handler can sleep on.
#![allow(unsafe_code)]

use std::ptr;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::time::Duration;

use nix::sys::time::TimeSpec;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Phase {
    Running,
    /// Paused for a short time, while the checker tries the locks.
    Paused,
    Parked,
    /// The thread is ending by itself.
    Exited,
}

/// A phase, in the low two bits, and the number of the pause, so a late check cannot park.
#[derive(Clone, Copy)]
pub(super) struct Word(u32);

impl Word {
    pub(super) fn phase(self) -> Phase {
        [Phase::Running, Phase::Paused, Phase::Parked, Phase::Exited][self.0 as usize & 3]
    }

    pub(super) fn with(self, phase: Phase) -> Self {
        Self(self.0 & !3 | phase as u32)
    }
}

/// All accesses are sequentially consistent: none is on a fast path.
#[derive(Default)]
pub(super) struct Status(AtomicU32);

impl Status {
    pub(super) fn get(&self) -> Word {
        Word(self.0.load(SeqCst))
    }

    /// For the running thread itself. Nobody else changes the phase `Running`.
    pub(super) fn begin_pause(&self) -> Word {
        let paused = Word(self.get().0.wrapping_add(4)).with(Phase::Paused);
        self.set(paused);
        paused
    }

    /// For the running thread itself.
    pub(super) fn set_exited(&self) {
        self.set(self.get().with(Phase::Exited));
    }

    /// Moves to `phase`, unless the status is no longer `from`.
    pub(super) fn advance(&self, from: Word, phase: Phase) -> bool {
        let to = from.with(phase);
        let moved = self.0.compare_exchange(from.0, to.0, SeqCst, SeqCst);
        self.wake();
        moved.is_ok()
    }

    /// Sleeps while the status is `word`. May return early.
    pub(super) fn wait(&self, word: Word, limit: Option<Duration>) {
        let limit = limit.map(TimeSpec::from_duration);
        self.futex(libc::FUTEX_WAIT, word.0, limit.as_ref().map(AsRef::as_ref));
    }

    fn set(&self, word: Word) {
        self.0.store(word.0, SeqCst);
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
