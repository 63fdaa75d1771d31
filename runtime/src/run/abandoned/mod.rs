//! Threads whose handlers were stopped by force.
//!
//! Such a handler may be correct and only slow, and may hold a lock or much memory. So its thread runs on in a
//! [`share`] of the time, until it returns and ends.

mod footprint;
pub mod leftover;
mod share;
mod watch;

use std::time::{Duration, Instant};

use peekwarp_alarm::AbandonedThread;

use self::footprint::NOISE;
pub use self::footprint::{Footprint, Growth};
pub use self::share::HoldUp;
use self::share::{Memory, Share};
pub use self::watch::ThreadWatch;
use crate::os::memory::{Bytes, MemoryMonitor, count_abandoned};
use crate::os::sys;

/// Those of one run.
pub struct AbandonedThreads {
    threads: Vec<Abandoned>,
    monitor: MemoryMonitor,
    memory: Memory,
    page_faults: u64,
    /// When they were last attended to.
    attended: Instant,
}

struct Abandoned {
    thread: AbandonedThread,
    watch: ThreadWatch,
    stopped: Instant,
    runs_until: Instant,
    share: Share,
    footprint: Footprint,
}

impl AbandonedThreads {
    pub fn new(budget: Bytes) -> Self {
        let monitor = MemoryMonitor::new(budget);
        Self {
            threads: Vec::new(),
            memory: Memory {
                budget,
                resident: monitor.resident(),
                largest_event: Bytes(0),
            },
            monitor,
            page_faults: sys::page_faults().unwrap_or(0),
            attended: Instant::now(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.threads.is_empty()
    }

    pub fn add(&mut self, thread: AbandonedThread, watch: ThreadWatch, footprint: Footprint) {
        count_abandoned(Bytes(0), footprint.bytes());
        let now = Instant::now();
        self.threads.push(Abandoned {
            thread,
            watch,
            stopped: now,
            runs_until: self.attended,
            share: Share::default(),
            footprint,
        });
    }

    /// An event has returned by itself, and had taken this much.
    pub fn learn(&mut self, footprint: Footprint) {
        self.memory.largest_event = self.memory.largest_event.max(footprint.bytes());
    }

    pub fn memory(&self) -> &Memory {
        &self.memory
    }

    /// Drops the threads that have ended, and charges the others with their part of the process's growth.
    pub fn measure(&mut self) -> Option<Growth> {
        let since = std::mem::replace(&mut self.attended, Instant::now());
        let before = std::mem::replace(&mut self.memory.resident, self.monitor.resident());
        let bytes = self.memory.resident.0 as i64 - before.0 as i64;
        let page_faults = (bytes.abs() > NOISE).then(sys::page_faults).flatten();
        let growth = page_faults.map(|now| Growth {
            bytes,
            page_faults: now.saturating_sub(std::mem::replace(&mut self.page_faults, now)),
        });
        self.threads.retain(|one| one.thread.needs_time());
        for abandoned in &mut self.threads {
            let (held, part) = (abandoned.footprint.bytes(), abandoned.watch.part_of(growth));
            // One that was parked would still grow if it could.
            if part > NOISE || abandoned.runs_until > since {
                abandoned.footprint.add(part);
                count_abandoned(held, abandoned.footprint.bytes());
            }
        }
        growth
    }

    /// Whether one has had time since they were last measured.
    fn have_run(&self) -> bool {
        self.threads
            .iter()
            .any(|one| one.runs_until > self.attended)
    }

    /// Lets each run for its share of the time until the next call.
    pub fn give_time(&mut self, hold_up: HoldUp) {
        let now = Instant::now();
        for abandoned in &mut self.threads {
            let age = now - abandoned.stopped;
            let slice = (abandoned.share).next(age, hold_up, abandoned.footprint, &self.memory);
            if slice > Duration::ZERO {
                abandoned.thread.run_for(slice);
                abandoned.runs_until = now + slice;
            }
        }
    }

    /// Whether one has more memory to take, and the budget has none.
    pub fn lack_memory(&self) -> bool {
        self.memory.resident > self.memory.budget
            && self.threads.iter().any(|one| one.footprint.is_growing())
    }

    /// Waits a moment for all to park, so that none prints into what follows the run.
    fn park(&self) {
        self.threads.iter().for_each(|one| one.thread.park());
    }
}

impl Drop for Abandoned {
    fn drop(&mut self) {
        if !self.thread.needs_time() {
            count_abandoned(self.footprint.bytes(), Bytes(0));
        }
    }
}
