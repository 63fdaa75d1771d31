//! Stopped threads that outlive their run.
//!
//! A lock in a `static` outlives it too, and a later run or the program itself may wait for that. So these
//! belong to the process. They get time only while somebody is blocked.

use std::cell::Cell;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use super::share::SPINNING_AFTER;
use super::{AbandonedThreads, HoldUp, ThreadWatch};
use crate::run::supervisor::TICK;

static RUNS: Mutex<Vec<Leftover>> = Mutex::new(Vec::new());

/// A later run that is stuck for so long may be polling for a lock.
const POLLING_AFTER: Duration = Duration::from_secs(1);

thread_local!(static IS_WATCHED: Cell<bool> = const { Cell::new(false) });

struct Leftover {
    threads: AbandonedThreads,
    /// The longest that anybody has been held up. They did not end in that time, so a shorter wait is
    /// hardly for them.
    longest: Duration,
}

fn runs() -> MutexGuard<'static, Vec<Leftover>> {
    RUNS.lock().unwrap_or_else(PoisonError::into_inner)
}

pub fn exist() -> bool {
    !runs().is_empty()
}

/// Takes over the threads of a run that has ended on the calling thread.
pub fn keep(mut threads: AbandonedThreads) {
    threads.park();
    threads.measure();
    if threads.is_empty() {
        return;
    }
    runs().push(Leftover {
        threads,
        longest: Duration::ZERO,
    });
    if !IS_WATCHED.replace(true) {
        watch_caller();
    }
}

fn watch_caller() {
    let mut caller = ThreadWatch::default();
    caller.enlister()();
    let watch = move || {
        while caller.is_alive() {
            std::thread::sleep(if exist() { 2 * TICK } else { 20 * TICK });
            match caller.hold_up() {
                // A program waits for many other things, and for long.
                HoldUp::Blocked(time) if time > SPINNING_AFTER => attend(|_| Some(HoldUp::None)),
                hold_up => give_time(hold_up),
            }
        }
    };
    // Without this thread they only stay parked.
    let _ = std::thread::Builder::new()
        .name("peekwarp-left".to_owned())
        .spawn(watch);
}

/// For each tick of a later run.
pub fn give_time(hold_up: HoldUp) {
    let waited = match hold_up {
        HoldUp::Blocked(time) => Some(time),
        HoldUp::Stuck(time) => Some(time).filter(|&time| time > POLLING_AFTER),
        HoldUp::None => None,
    };
    attend(|longest| {
        let Some(time) = waited.filter(|&time| time >= *longest / 2) else {
            return waited.map(|_| HoldUp::None);
        };
        *longest = time.max(*longest);
        Some(hold_up)
    });
}

/// Gives each run's threads the time for the hold-up that they are `due`, if any.
fn attend(mut due: impl FnMut(&mut Duration) -> Option<HoldUp>) {
    runs().retain_mut(|Leftover { threads, longest }| {
        let hold_up = due(longest);
        if hold_up.is_some() || threads.have_run() {
            threads.measure();
        }
        if let Some(hold_up) = hold_up {
            threads.give_time(hold_up);
        }
        !threads.is_empty()
    });
}
