//! Where a run's time went. Its size depends on the number of workers, and on nothing else.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::placement::WorkerId;

/// Rollbacks of 1 event, of 2 or 3, of 4 to 7, and so on. The last class has no upper end.
pub const LENGTH_CLASSES: usize = 12;
const MOST_SOURCES: usize = 4096;
const MOST_MOMENTS: usize = 512;

/// One worker's breakdown, or several merged.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Breakdown {
    /// The sequential engine has none.
    pub workers: Vec<WorkerTime>,
    pub lengths: [u64; LENGTH_CLASSES],
    /// The objects whose messages came late most often, and those that were most often read or written.
    pub sources: Ranking,
    pub touched: Ranking,
    /// The coordinator keeps it.
    #[serde(skip)]
    pub timeline: Timeline,
}

impl Breakdown {
    pub fn merge(&mut self, mut other: Self) {
        self.workers.append(&mut other.workers);
        for (ours, theirs) in self.lengths.iter_mut().zip(other.lengths) {
            *ours += theirs;
        }
        self.sources.merge(other.sources);
        self.touched.merge(other.touched);
    }
}

/// What a worker's clock measured. But for `pausing`, the times do not overlap.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct WorkerTime {
    pub worker: WorkerId,
    /// In events, whether or not they were undone later.
    pub running: Duration,
    pub saving: Duration,
    pub rolling_back: Duration,
    pub communicating: Duration,
    /// In what a run does seldom, such as to pause, move objects or plan. It is a part of `communicating`.
    pub pausing: Duration,
    /// With no event to run.
    pub starved: Duration,
    /// With events to run, but too far ahead of GVT or short of memory.
    pub held_back: Duration,
    pub executed: u64,
    /// The executed events that were undone, and those of them that were stopped part-way.
    pub undone: u64,
    pub preempted: u64,
}

/// The objects that were counted most often.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Ranking {
    counts: BTreeMap<u32, u64>,
    /// Whether minor ones were forgotten, which makes each count a lower bound.
    pub is_partial: bool,
}

impl Ranking {
    pub fn count(&mut self, object: u32, times: u64) {
        *self.counts.entry(object).or_default() += times;
        if self.counts.len() > MOST_SOURCES {
            self.counts = self.first(MOST_SOURCES / 2).into_iter().collect();
            self.is_partial = true;
        }
    }

    fn merge(&mut self, other: Self) {
        self.is_partial |= other.is_partial;
        for (object, times) in other.counts {
            self.count(object, times);
        }
    }

    /// Objects, each with its count.
    pub fn first(&self, count: usize) -> Vec<(u32, u64)> {
        let mut all: Vec<_> = self.counts.clone().into_iter().collect();
        all.sort_by_key(|(_, times)| Reverse(*times));
        all.truncate(count);
        all
    }
}

/// GVT over time, thinned as the run grows longer.
#[derive(Clone, Debug, Default)]
pub struct Timeline {
    pub moments: Vec<Moment>,
    /// The fewest seconds between two moments.
    spacing: f64,
}

#[derive(Clone, Copy, Debug)]
pub struct Moment {
    pub seconds: f64,
    pub gvt: f64,
    pub committed: u64,
}

impl Timeline {
    pub fn note(&mut self, moment: Moment) {
        let is_soon = |last: &Moment| moment.seconds <= last.seconds + self.spacing;
        if self.moments.last().is_some_and(is_soon) {
            return;
        }
        self.moments.push(moment);
        if self.moments.len() > MOST_MOMENTS {
            self.spacing = 2.0 * moment.seconds / MOST_MOMENTS as f64;
            let moments = std::mem::take(&mut self.moments);
            moments.into_iter().for_each(|moment| self.note(moment));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_timeline_stays_small_and_covers_the_whole_run() {
        let mut timeline = Timeline::default();
        for step in 0..200_000 {
            timeline.note(Moment {
                seconds: step as f64,
                gvt: 0.0,
                committed: step,
            });
        }
        let moments = &timeline.moments;
        assert!(moments.len() <= MOST_MOMENTS);
        assert!(moments[0].committed == 0 && moments[moments.len() - 1].committed > 198_000);
        let is_close = |pair: &[Moment]| pair[1].committed - pair[0].committed < 2_000;
        assert!(moments.windows(2).all(is_close));
    }

    #[test]
    fn a_frequent_source_stands_out_among_very_many() {
        let (mut ours, mut theirs) = (Breakdown::default(), Breakdown::default());
        for object in 0..20_000 {
            theirs.sources.count(object, 1);
            if object % 100 == 0 {
                theirs.sources.count(u32::MAX, 1);
            }
        }
        ours.sources.count(u32::MAX, 1);
        ours.merge(theirs);
        assert_eq!(ours.sources.first(1), [(u32::MAX, 201)]);
        assert!(ours.sources.is_partial && ours.sources.counts.len() <= MOST_SOURCES);
    }
}
