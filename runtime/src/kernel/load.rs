//! Measures how much useful work a worker does.
//!
//! Work is counted when it commits. All workers then report on the same stretch of simulated time,
//! and one that is running ahead does not look as busy as the one that holds GVT back.

use std::time::Duration;

use crate::placement::WorkerId;
use crate::protocol::Load;

/// A worker that waits gives its core away, so any less says little of what it could have had.
const LEAST_PRESENCE: f64 = 0.5;

#[derive(Debug, Default)]
pub struct LoadMeter {
    /// Whether the next report is to carry the load.
    pub is_asked: bool,
    /// Since the last answer.
    busy: Duration,
    executed: u64,
    committed: u64,
    /// As last measured.
    seconds_an_event: f64,
    absence: f64,
    /// The clock and the time on a core, when they were last read.
    clocked: Duration,
    on_core: Duration,
}

impl LoadMeter {
    /// Forgets the work on objects that may have left.
    pub fn restart(&mut self) {
        (self.busy, self.executed, self.committed) = (Duration::ZERO, 0, 0);
    }

    pub fn executed(&mut self, events: u32, time: Duration) {
        self.executed += u64::from(events);
        self.busy += time;
    }

    /// Time on mail and commits, which would move with the objects too.
    pub fn kept_house(&mut self, time: Duration) {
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
        let (busy, executed) = (
            std::mem::take(&mut self.busy),
            std::mem::take(&mut self.executed),
        );
        if executed > 0 {
            self.seconds_an_event = busy.as_secs_f64() / executed as f64;
        }
        let useful = self.seconds_an_event * std::mem::take(&mut self.committed) as f64;
        Load {
            worker,
            useful,
            presence: 1.0 - self.absence,
        }
    }
}
