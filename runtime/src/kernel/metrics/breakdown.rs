//! The bookkeeping behind a report. A worker has an accountant only if one was asked for, and calls
//! it only between bursts, at timed saves and in rollbacks: never once an event.

use std::time::Duration;

use crate::outcome::breakdown::{Breakdown, LENGTH_CLASSES, WorkerTime};
use crate::placement::WorkerId;

/// A poll that takes longer has done more than to pass messages.
const LONGEST_POLL: Duration = Duration::from_micros(500);

#[derive(Debug, Default)]
pub struct BreakdownRecorder {
    breakdown: Breakdown,
    time: WorkerTime,
    /// Up to when the time is booked.
    recorded: Duration,
    /// What saves and rollbacks have taken since then.
    nested: Duration,
}

/// What a worker has done since it last read the clock.
#[derive(Clone, Copy, Debug)]
pub enum Activity {
    Running {
        events: u32,
    },
    Communicating,
    /// With no event to run.
    Starved,
    /// With events to run, but too far ahead or short of memory.
    HeldBack,
    /// Making the objects, which is no part of the run's seconds.
    Starting,
}

impl BreakdownRecorder {
    pub fn saved(&mut self, time: Duration) {
        self.time.saving += time;
        self.nested += time;
    }

    pub fn rolled_back(&mut self, undone: usize, time: Duration) {
        self.time.rolling_back += time;
        self.nested += time;
        self.time.undone += undone as u64;
        self.breakdown.lengths[(undone.ilog2() as usize).min(LENGTH_CLASSES - 1)] += 1;
    }

    pub fn count_rollback(&mut self, sender: u32) {
        self.breakdown.sources.count(sender, 1);
    }

    #[cold]
    pub fn record(&mut self, activity: Activity, now: Duration) {
        let since = std::mem::replace(&mut self.recorded, now) + std::mem::take(&mut self.nested);
        let total = match activity {
            Activity::Running { events } => {
                self.time.executed += u64::from(events);
                &mut self.time.running
            }
            Activity::Communicating => {
                if now > since + LONGEST_POLL {
                    self.time.pausing += now - since;
                }
                &mut self.time.communicating
            }
            Activity::HeldBack => &mut self.time.held_back,
            Activity::Starved => &mut self.time.starved,
            Activity::Starting => return,
        };
        *total += now.saturating_sub(since);
    }

    /// Events that a recovery has undone.
    pub fn recovered(&mut self, undone: u64) {
        self.time.undone += undone;
    }

    pub fn close(mut self, worker: WorkerId, preempted: u64) -> Breakdown {
        self.breakdown.workers.push(WorkerTime {
            worker,
            preempted,
            ..self.time
        });
        self.breakdown
    }
}
