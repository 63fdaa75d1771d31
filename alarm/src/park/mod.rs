//! Parks an evicted thread in its signal handler.
//!
//! Each tick of the thread's timer asks whether it was interrupted at a [`safe_point`]. If so the
//! thread pauses, while a second thread, the checker, takes each of the shared [`locks`]. If the
//! checker gets them all, the thread is parked. If not, the pause times out and the thread runs on
//! briefly. So a thread that holds one of them resumes without anyone's help.
//!
//! Where a thread stops matters only for progress: it must not keep a lock that others need. A model's own mutex cannot
//! be checked, which is why the runtime lets a parked thread run on for a share of the time.
//!
//! The signal handler is async-signal-safe. It uses atomics and system calls, and restores `errno`. Its one lock, on
//! its timer, is never held by the code that it interrupts.

mod locks;
mod safe_point;
mod signal;
mod status;

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::thread::{self, Thread};
use std::time::Duration;

use crate::state::LockState;
use signal::{Current, Timer};
use status::{Phase, Status};

/// The mean time between ticks, and after [`QUICK_TICKS`] in a row have missed.
const QUICK: Duration = Duration::from_micros(25);
const SLOW: Duration = Duration::from_millis(10);
const QUICK_TICKS: u32 = 50_000;

/// The mean time that a thread runs after a pause. Longer than the kernel's timer slack, or an
/// interrupted sleep would never get nearer its end.
const BRIEF_RUN: Duration = Duration::from_micros(250);

/// Pauses lengthen as checks fail, so a thread that never passes one still does next to nothing.
const SHORTEST_PAUSE: Duration = Duration::from_millis(1);
const LONGEST_PAUSE: Duration = Duration::from_millis(100);

/// What a thread, its signal handler, its checker and its supervisor share.
pub(crate) struct ParkState {
    lock: Arc<LockState>,
    status: Status,
    /// Present while the thread can be parked. The thread itself locks this only in its handler,
    /// or while no tick can reach the handler.
    timer: Mutex<Option<Timer>>,
    checker: OnceLock<Thread>,
    /// `run_for` will not be called again. Release and acquire: whoever sees this sees the
    /// last call.
    detached: AtomicBool,
    /// Ticks since the last pause, and checks since the last that passed. Relaxed: only the
    /// handler uses them.
    misses: AtomicU32,
    failed_checks: AtomicU32,
    /// When the grace period ends, in nanoseconds, or 0. Relaxed: it stays on the thread.
    grace_end: AtomicU64,
    /// Until when the supervisor lets it run, likewise. Relaxed: a late reading only moves a pause.
    slice_end: AtomicU64,
}

/// Keeps the current thread parkable.
pub(crate) struct Registration(());

impl Drop for Registration {
    fn drop(&mut self) {
        if let Some(parking) = Current::take() {
            *parking.timer() = None;
            parking.status.set_exited();
        }
    }
}

/// Leaves the current thread alone for `grace`, once, so that it can end and free what it owns.
#[cold]
pub(crate) fn defer_parking_this_thread(grace: Duration) {
    if let Some(parking) = Current::get() {
        let until = monotonic().saturating_add(grace).as_nanos() as u64;
        let _ = parking.grace_end.compare_exchange(0, until, Relaxed, Relaxed);
    }
}

impl ParkState {
    pub(crate) fn new(lock: Arc<LockState>) -> Arc<Self> {
        Arc::new(Self {
            lock,
            status: Status::default(),
            timer: Mutex::new(None),
            checker: OnceLock::new(),
            detached: AtomicBool::new(false),
            misses: AtomicU32::new(0),
            failed_checks: AtomicU32::new(0),
            grace_end: AtomicU64::new(0),
            slice_end: AtomicU64::new(0),
        })
    }

    /// Gives the current thread a timer, unarmed. If the system refuses, it cannot be parked.
    pub(crate) fn register(self: Arc<Self>) -> Registration {
        Current::set(self.clone());
        *self.timer() = Timer::for_this_thread();
        Registration(())
    }

    /// Starts the ticks after `delay`. False if the thread has exited or cannot be parked.
    pub(crate) fn start_parking(self: &Arc<Self>, delay: Duration) -> bool {
        if self.timer().is_none() || !safe_point::map_code() || !signal::install() {
            return false;
        }
        let this = self.clone();
        let builder = thread::Builder::new().name("peekwarp-check".into());
        let Ok(checker) = builder.spawn(move || this.run_checker()) else {
            return false;
        };
        self.checker.get_or_init(|| checker.thread().clone());
        self.arm(delay.max(QUICK));
        true
    }

    pub(crate) fn run_for(&self, time: Duration) {
        let until = monotonic().saturating_add(time).as_nanos() as u64;
        self.slice_end.store(until, Relaxed);
        let now = self.status.get();
        if now.phase() == Phase::Parked && self.status.advance(now, Phase::Running) {
            self.wake_checker();
        }
    }

    pub(crate) fn is_parked(&self) -> bool {
        self.status.get().phase() == Phase::Parked
    }

    pub(crate) fn has_exited(&self) -> bool {
        self.status.get().phase() == Phase::Exited
    }

    /// Lets the checker end once the thread is parked.
    pub(crate) fn detach_checker(&self) {
        self.detached.store(true, Release);
        self.wake_checker();
    }

    fn wake_checker(&self) {
        if let Some(checker) = self.checker.get() {
            checker.unpark();
        }
    }

    fn timer(&self) -> MutexGuard<'_, Option<Timer>> {
        self.timer.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn arm(&self, delay: Duration) {
        if let Some(timer) = &mut *self.timer() {
            timer.arm(delay);
        }
    }

    /// The checker thread's body.
    fn run_checker(&self) {
        loop {
            // Read first: once detached, a parked thread stays parked.
            let detached = self.detached.load(Acquire);
            let now = self.status.get();
            match now.phase() {
                Phase::Running => self.status.wait(now, None),
                Phase::Paused => {
                    locks::take_each();
                    // Fails if the thread has moved meanwhile, which voids the check.
                    if self.status.advance(now, Phase::Parked) {
                        locks::wake_waiters();
                    }
                }
                Phase::Parked if !detached => thread::park(),
                Phase::Parked | Phase::Exited => return,
            }
        }
    }

    /// Runs in the signal handler, so it must not allocate, panic or take a lock of the thread's.
    fn tick(&self, at_safe_point: bool) {
        let free_until = self.grace_end.load(Relaxed).max(self.slice_end.load(Relaxed));
        if let Some(left) = Duration::from_nanos(free_until).checked_sub(monotonic()) {
            return self.arm(left.max(QUICK));
        }
        // A panicking thread may hold the locks of the panic hook and the backtrace printer.
        let delay = if at_safe_point && !self.lock.is_inside_or_waiting() && !thread::panicking() {
            self.pause();
            self.misses.store(0, Relaxed);
            BRIEF_RUN
        } else if self.misses.load(Relaxed) < QUICK_TICKS {
            self.misses.fetch_add(1, Relaxed);
            QUICK
        } else {
            SLOW
        };
        self.arm(jitter(delay));
    }

    /// Pauses for the check, and if that passes, sleeps until `run_for`.
    fn pause(&self) {
        signal::block_all();
        let paused = self.status.begin_pause();
        let failures = self.failed_checks.fetch_add(1, Relaxed);
        let length = (SHORTEST_PAUSE * (1 + failures / 16)).min(LONGEST_PAUSE);
        self.status.wait(paused, Some(length));
        if self.status.advance(paused, Phase::Running) {
            return;
        }
        self.failed_checks.store(0, Relaxed);
        while self.is_parked() {
            self.status.wait(paused.with(Phase::Parked), None);
        }
    }
}

/// From a half to one and a half times `mean`, so that ticks do not keep step with a loop.
fn jitter(mean: Duration) -> Duration {
    mean / 2 + mean * (monotonic().subsec_nanos() % 251) / 251
}

/// Async-signal-safe.
fn monotonic() -> Duration {
    let now = nix::time::ClockId::CLOCK_MONOTONIC.now();
    now.map_or(Duration::MAX, Duration::from)
}
