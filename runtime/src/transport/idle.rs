//! How a worker thread waits: it spins, then yields, then sleeps. And if yielding shows that it
//! shares its core while another is free, it moves.
//!
//! Some schedulers leave two busy threads on one core for tenths of a second while another is idle.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use crate::os::sys;

/// An answer from another core is often this near.
pub(super) const SPIN_FOR: Duration = Duration::from_micros(2);
/// It spins longer where a yield costs it a whole time slice.
const LONGEST_SPIN: Duration = Duration::from_micros(200);
/// A core that has gone to sleep can take milliseconds to wake, most of all a virtual one.
pub(super) const YIELD_FOR: Duration = Duration::from_millis(20);
pub(super) const LONGEST_SLEEP: Duration = Duration::from_millis(1);
/// A yield that lasts longer than this has let another thread run.
const LONG_YIELD: Duration = Duration::from_micros(10);
/// The time between two changes of core doubles while they do not help.
const SHORTEST_STAY: Duration = Duration::from_micros(250);
const LONGEST_STAY: Duration = Duration::from_millis(250);

#[derive(Debug)]
pub struct Idler {
    /// The core on which each of the node's workers last waited. Only a hint, hence `Relaxed`.
    cores: Arc<[AtomicUsize]>,
    port: usize,
    spin_for: Duration,
    /// In a row.
    long_yields: u32,
    arrived: Instant,
    stay: Duration,
}

impl Idler {
    pub fn new(cores: Arc<[AtomicUsize]>, port: usize) -> Self {
        Self {
            cores,
            port,
            spin_for: SPIN_FOR,
            long_yields: 0,
            arrived: Instant::now(),
            stay: SHORTEST_STAY,
        }
    }

    /// Waits a little, having had nothing to do for the time `idle`.
    pub fn wait(&mut self, idle: Duration) {
        if idle < self.spin_for {
            std::hint::spin_loop();
        } else if idle < YIELD_FOR {
            self.give_way();
        } else {
            std::thread::sleep((idle / 32).min(LONGEST_SLEEP));
        }
    }

    fn note_core(&self) {
        let (noted, core) = (&self.cores[self.port], sys::this_core());
        if noted.load(Relaxed) != core {
            noted.store(core, Relaxed);
        }
    }

    /// Moves to a core that no worker is on, if one is idle, and stays free to move.
    fn move_off(&self) {
        let allowed = sys::allowed_cores();
        // Only `pinning` moves a thread that is pinned.
        if allowed.len() < 2 {
            return;
        }
        let is_taken = |core: &usize| self.cores.iter().any(|taken| taken.load(Relaxed) == *core);
        let others: Vec<_> = allowed
            .iter()
            .copied()
            .filter(|core| !is_taken(core))
            .collect();
        // A thread that is pushed onto a busy core can starve there for seconds.
        if !others.is_empty()
            && sys::runnable_threads().is_some_and(|threads| threads <= allowed.len())
        {
            sys::keep_to(&others);
            sys::keep_to(&allowed);
        }
    }

    fn give_way(&mut self) {
        self.note_core();
        let before = Instant::now();
        std::thread::yield_now();
        let now = Instant::now();
        self.long_yields = if now - before > LONG_YIELD {
            self.long_yields + 1
        } else {
            0
        };
        self.spin_for = ((now - before) / 16).clamp(SPIN_FOR, LONGEST_SPIN);
        // Two workers on one core both see it. The clock is a coin, so that only one tends to leave.
        let is_heads = (now - before).as_nanos().count_ones().is_multiple_of(2);
        let stayed = now - self.arrived;
        if self.long_yields >= 2 && stayed > self.stay && is_heads {
            self.move_off();
            self.note_core();
            self.stay = if stayed > 8 * self.stay {
                SHORTEST_STAY
            } else {
                LONGEST_STAY.min(2 * self.stay)
            };
            (self.arrived, self.long_yields) = (now, 0);
        }
    }
}
