//! Measures how much useful work a worker does.
//!
//! Work is counted when it commits. All workers then report on the same stretch of simulated time,
//! and one that is running ahead does not look as busy as the one that holds GVT back.

use std::time::Duration;

use crate::control::protocol::Load;
use crate::placement::WorkerId;

/// A worker that waits gives its core away, so any less says little of what it could have had.
const LEAST_PRESENCE: f64 = 0.5;

#[derive(Debug, Default)]
pub struct LoadMeter {
    /// Since the last answer.
    busy: Duration,
    executed: u64,
    committed: u64,
    /// The part of `busy` that was in bursts, and what saves and rollbacks have taken.
    running: Duration,
    saving: Duration,
    rolling_back: Duration,
    /// As last measured.
    seconds_an_event: f64,
    work_an_event: f64,
    absence: f64,
    /// The clock and the time on a core, when they were last read.
    clocked: Duration,
    on_core: Duration,
}

impl LoadMeter {
    /// Forgets the work on objects that may have left.
    pub fn restart(&mut self) {
        (self.busy, self.executed, self.committed) = (Duration::ZERO, 0, 0);
        [self.running, self.saving, self.rolling_back] = [Duration::ZERO; 3];
    }

    pub fn executed(&mut self, events: u32, time: Duration) {
        self.executed += u64::from(events);
        self.busy += time;
        self.running += time;
    }

    pub fn saved(&mut self, time: Duration) {
        self.saving += time;
    }

    pub fn rolled_back(&mut self, time: Duration) {
        self.rolling_back += time;
    }

    /// Time on messages and commits, which would move with the objects too.
    pub fn polled(&mut self, time: Duration) {
        self.busy += time;
    }

    pub fn committed(&mut self, events: u64) {
        self.committed += events;
    }

    /// By `now` the worker's thread has had a core for the time `on_core`.
    pub fn clock(&mut self, now: Duration, on_core: Duration) {
        let ran = on_core.saturating_sub(std::mem::replace(&mut self.on_core, on_core));
        let elapsed =
            (now - std::mem::replace(&mut self.clocked, now)).max(Duration::from_nanos(1));
        let presence = ran.div_duration_f64(elapsed).clamp(LEAST_PRESENCE, 1.0);
        self.absence = self.absence.midpoint(1.0 - presence);
    }

    /// The load since the last answer.
    pub fn answer(&mut self, worker: WorkerId) -> Load {
        if self.executed > 0 {
            let each = |time: Duration| time.as_secs_f64() / self.executed as f64;
            self.seconds_an_event = each(self.busy);
            self.work_an_event = each(self.running.saturating_sub(self.saving));
        }
        let load = Load {
            worker,
            useful: self.seconds_an_event * self.committed as f64,
            committed: self.committed,
            work: self.work_an_event * self.committed as f64,
            speculation: (self.saving + self.rolling_back).as_secs_f64(),
            presence: 1.0 - self.absence,
            ..Load::default()
        };
        self.restart();
        load
    }
}
