//! Measures how much useful work a worker does.

use std::time::Duration;

use crate::placement::WorkerId;
use crate::protocol::Load;

#[derive(Debug, Default)]
pub struct LoadMeter {
    /// Whether the next report is to carry the load.
    pub is_asked: bool,
    busy: Duration,
    executed: u64,
    undone: u64,
}

impl LoadMeter {
    pub fn executed(&mut self, events: u32, time: Duration) {
        self.executed += u64::from(events);
        self.busy += time;
    }

    /// Time on mail and commits, which would move with the objects too.
    pub fn kept_house(&mut self, time: Duration) {
        self.busy += time;
    }

    pub fn undone(&mut self, events: usize) {
        self.undone += events as u64;
    }

    /// The load since the last answer, if it is asked for.
    pub fn answer(&mut self, worker: WorkerId) -> Option<Load> {
        self.is_asked.then(|| {
            let Self {
                busy,
                executed,
                undone,
                ..
            } = std::mem::take(self);
            let share = executed.saturating_sub(undone) as f64 / executed.max(1) as f64;
            Load {
                worker,
                useful: busy.as_secs_f64() * share,
            }
        })
    }
}
