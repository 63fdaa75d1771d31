//! Parks an evicted thread in its signal handler.
//!
//! Each tick of the thread's timer asks whether it was interrupted in a safe [`place`]. If so the
//! thread stops on trial, while a second thread, its warden, tries the shared [`locks`]. If the
//! warden gets them all, the thread is parked. If not, the trial times out and the thread runs on
//! for an instant. So a bad place never needs anyone's help to be left.

mod locks;
mod place;
mod signal;
mod status;

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::thread::{self, Thread};
use std::time::Duration;

use crate::gate::Gate;
use signal::{Listener, Timer};
use status::{Phase, Status};

/// The mean time between ticks, and after [`QUICK_TICKS`] in a row have missed.
const QUICK: Duration = Duration::from_micros(25);
const SLOW: Duration = Duration::from_millis(10);
const QUICK_TICKS: u32 = 50_000;

/// The mean time that a thread runs after a stop. Longer than the kernel's timer slack, or an
/// interrupted sleep would never get nearer its end.
const INSTANT: Duration = Duration::from_micros(250);

/// Trials lengthen as they fail, so a thread that never passes one still does next to nothing.
const SHORTEST_TRIAL: Duration = Duration::from_millis(1);
const LONGEST_TRIAL: Duration = Duration::from_millis(100);

/// What a thread, its signal handler, its warden and its supervisor share.
pub(crate) struct Berth {
    gate: Arc<Gate>,
    status: Status,
    /// Present while the thread can be parked. The thread itself locks this only in its handler,
    /// or while no tick can reach the handler.
    timer: Mutex<Option<Timer>>,
    warden: OnceLock<Thread>,
    /// No more nudges will come. Release and acquire: whoever sees this sees the last nudge.
    dismissed: AtomicBool,
    /// Ticks since the last stop, and trials since the last that passed. Relaxed: only the
    /// handler uses them.
    misses: AtomicU32,
    failed_trials: AtomicU32,
    /// When the reprieve ends, in nanoseconds, or 0. Relaxed: it stays on the thread.
    reprieve: AtomicU64,
}

/// Keeps the current thread parkable.
pub(crate) struct Occupant(());

impl Drop for Occupant {
    fn drop(&mut self) {
        if let Some(berth) = Listener::take() {
            *berth.timer() = None;
            berth.status.leave();
        }
    }
}

/// Leaves the current thread alone for `grace`, once, so that it can end and free what it owns.
#[cold]
pub(crate) fn reprieve_this_thread(grace: Duration) {
    if let Some(berth) = Listener::get() {
        let until = monotonic().saturating_add(grace).as_nanos() as u64;
        let _ = berth.reprieve.compare_exchange(0, until, Relaxed, Relaxed);
    }
}

impl Berth {
    pub(crate) fn new(gate: Arc<Gate>) -> Arc<Self> {
        Arc::new(Self {
            gate,
            status: Status::default(),
            timer: Mutex::new(None),
            warden: OnceLock::new(),
            dismissed: AtomicBool::new(false),
            misses: AtomicU32::new(0),
            failed_trials: AtomicU32::new(0),
            reprieve: AtomicU64::new(0),
        })
    }

    /// Gives the current thread a timer, unarmed. If the system refuses, it cannot be parked.
    pub(crate) fn occupy(self: Arc<Self>) -> Occupant {
        Listener::set(self.clone());
        *self.timer() = Timer::for_this_thread();
        Occupant(())
    }

    /// Starts the ticks after `delay`. False if the thread has left or cannot be parked.
    pub(crate) fn start_parking(self: &Arc<Self>, delay: Duration) -> bool {
        if self.timer().is_none() || !place::survey() || !signal::install() {
            return false;
        }
        let berth = self.clone();
        let builder = thread::Builder::new().name("peekwarp-warden".into());
        let Ok(warden) = builder.spawn(move || berth.watch()) else {
            return false;
        };
        self.warden.get_or_init(|| warden.thread().clone());
        self.arm(delay.max(QUICK));
        true
    }

    pub(crate) fn nudge(&self) {
        let now = self.status.get();
        if now.phase() == Phase::Parked && self.status.advance(now, Phase::Running) {
            self.wake_warden();
        }
    }

    pub(crate) fn is_parked(&self) -> bool {
        self.status.get().phase() == Phase::Parked
    }

    /// Whether the thread is parked or has left.
    pub(crate) fn is_settled(&self) -> bool {
        matches!(self.status.get().phase(), Phase::Parked | Phase::Gone)
    }

    /// Lets the warden end once the thread is parked.
    pub(crate) fn dismiss_warden(&self) {
        self.dismissed.store(true, Release);
        self.wake_warden();
    }

    fn wake_warden(&self) {
        if let Some(warden) = self.warden.get() {
            warden.unpark();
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

    /// The warden's whole life.
    fn watch(&self) {
        loop {
            // Read first: after the dismissal, a parked thread stays parked.
            let dismissed = self.dismissed.load(Acquire);
            let now = self.status.get();
            match now.phase() {
                Phase::Running => self.status.wait(now, None),
                Phase::OnTrial => {
                    locks::take_each();
                    // Fails if the thread has moved meanwhile, which voids the trial.
                    if self.status.advance(now, Phase::Parked) {
                        locks::wake_waiters();
                    }
                }
                Phase::Parked if !dismissed => thread::park(),
                Phase::Parked | Phase::Gone => return,
            }
        }
    }

    /// Runs in the signal handler, so it must not allocate, panic or take a lock of the thread's.
    fn tick(&self, place_is_safe: bool) {
        let reprieve = Duration::from_nanos(self.reprieve.load(Relaxed));
        if let Some(left) = reprieve.checked_sub(monotonic()) {
            return self.arm(left.max(QUICK));
        }
        // A panicking thread may hold the locks of the panic hook and the backtrace printer.
        let delay = if place_is_safe && !self.gate.is_attended() && !thread::panicking() {
            self.stop();
            self.misses.store(0, Relaxed);
            INSTANT
        } else if self.misses.load(Relaxed) < QUICK_TICKS {
            self.misses.fetch_add(1, Relaxed);
            QUICK
        } else {
            SLOW
        };
        self.arm(jitter(delay));
    }

    /// Stands trial, and if that passes, sleeps until nudged.
    fn stop(&self) {
        signal::block_all();
        let trial = self.status.begin_trial();
        let failures = self.failed_trials.fetch_add(1, Relaxed);
        let length = (SHORTEST_TRIAL * (1 + failures / 16)).min(LONGEST_TRIAL);
        self.status.wait(trial, Some(length));
        if self.status.advance(trial, Phase::Running) {
            return;
        }
        self.failed_trials.store(0, Relaxed);
        while self.is_parked() {
            self.status.wait(trial.with(Phase::Parked), None);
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
