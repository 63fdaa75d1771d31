//! How a thread keeps time, waits and wakes others while it takes events from its node's shared set.

use std::sync::Arc;
use std::time::{Duration, Instant};

use crossbeam_utils::sync::{Parker, Unparker};

use super::idle::{LONGEST_SLEEP, SPIN_FOR, YIELD_FOR};

/// A thread that has had no event for this long sleeps. To wake it takes some tens of microseconds.
const AWAKE_FOR: Duration = Duration::from_micros(500);
/// Even a thread that nobody wakes looks again after this long.
pub const LONGEST_IDLE: Duration = Duration::from_millis(50);
/// The failed tries for a lock after which a thread yields, and after which it sleeps.
const SPINS: u32 = 256;
const YIELDS: u32 = 8192;

pub trait Scheduler: Send {
    /// The transport's clock.
    fn now(&self) -> Duration;

    /// On a virtual clock: pays for a step, and waits until all that is earlier has happened.
    fn catch_up(&self, _step: Step) {}

    /// Waits a moment for a lock that it has failed to get so many times.
    fn back_off(&self, failures: u32);

    /// Waits a little, having had nothing to do for the time `idle`. A thread that `polls` must look
    /// at the network soon. Any other may sleep until it is woken.
    fn wait(&self, idle: Duration, polls: bool);

    /// Ends the present or the next wait of one of the node's threads.
    fn wake(&self, thread: u32);
}

/// A step that other threads can see.
#[derive(Clone, Copy, Debug)]
pub enum Step {
    /// A look at a flag.
    Check,
    /// A try for the lock, or its release.
    Lock,
    /// An event's way out of the shared set and back.
    Take,
}

pub struct ThreadScheduler {
    parker: Parker,
    unparkers: Arc<[Unparker]>,
    clock: Instant,
}

impl ThreadScheduler {
    /// One for each of a node's threads.
    pub fn connect(threads: u32, clock: Instant) -> impl Iterator<Item = Self> {
        let parkers: Vec<_> = (0..threads).map(|_| Parker::new()).collect();
        let unparkers: Arc<[_]> = parkers
            .iter()
            .map(|parker| parker.unparker().clone())
            .collect();
        parkers.into_iter().map(move |parker| Self {
            parker,
            unparkers: unparkers.clone(),
            clock,
        })
    }
}

impl Scheduler for ThreadScheduler {
    fn now(&self) -> Duration {
        self.clock.elapsed()
    }

    fn back_off(&self, failures: u32) {
        match failures {
            ..SPINS => (0..4).for_each(|_| std::hint::spin_loop()),
            SPINS..YIELDS => std::thread::yield_now(),
            YIELDS.. => std::thread::sleep(LONGEST_SLEEP),
        }
    }

    fn wait(&self, idle: Duration, polls: bool) {
        if idle < SPIN_FOR {
            std::hint::spin_loop();
        } else if idle < if polls { YIELD_FOR } else { AWAKE_FOR } {
            std::thread::yield_now();
        } else {
            self.parker
                .park_timeout(if polls { LONGEST_SLEEP } else { LONGEST_IDLE });
        }
    }

    fn wake(&self, thread: u32) {
        self.unparkers[thread as usize].unpark();
    }
}
