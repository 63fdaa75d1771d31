//! Stopped threads that outlive their run.
//!
//! A lock in a `static` outlives it too, and a later run or the program itself may wait for that. So these
//! belong to the process. They get time only while somebody is blocked.

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use super::{AbandonedThreads, HoldUp, ThreadWatch};
use crate::run::supervisor::TICK;

static RUNS: Mutex<Vec<Leftover>> = Mutex::new(Vec::new());

struct Leftover {
    threads: AbandonedThreads,
    /// The longest that a later run has been blocked. They did not end in that time, so a shorter wait is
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
    let mut caller = ThreadWatch::default();
    caller.enlister()();
    // A program is blocked for many other reasons, so that earns them only the unhurried share.
    let watch = move || {
        while caller.is_alive() && exist() {
            std::thread::sleep(2 * TICK);
            let is_blocked = caller.hold_up() != HoldUp::None;
            attend(|_| is_blocked.then_some(HoldUp::None));
        }
    };
    // Without this thread they only stay parked.
    let _ = std::thread::Builder::new()
        .name("peekwarp-left".to_owned())
        .spawn(watch);
}

/// For each tick of a later run.
pub fn give_time(hold_up: HoldUp) {
    attend(|longest| match hold_up {
        HoldUp::Blocked(time) if time >= *longest / 2 => {
            *longest = time.max(*longest);
            Some(hold_up)
        }
        _ => None,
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
