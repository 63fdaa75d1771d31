//! What a run gives back.

// Only the command line reads it.
#[cfg_attr(not(feature = "cli"), allow(dead_code))]
pub mod breakdown;
pub mod mode;

use std::collections::BTreeMap;
use std::fmt;
use std::ops::AddAssign;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use self::breakdown::Breakdown;
use self::mode::Diagnosis;

use crate::codec::Values;
use crate::error::RunError;
use crate::event::digest::Digest;
use crate::model::Model;
use crate::os::memory::Bytes;
use crate::toolkit::statistics::{Statistic, Statistics};

/// A finished run.
pub struct Outcome<M: Model> {
    summary: Summary,
    states: Vec<M::State>,
    results: Value,
    statistics: Statistics,
    peekers: Peekers,
}

/// The same for any model.
pub struct AnyOutcome {
    pub summary: Summary,
    pub states: Box<dyn Values>,
    pub results: Value,
    pub statistics: Statistics,
    pub peekers: Peekers,

    /// Where the time went, on node 0, if that was asked for.
    #[cfg_attr(not(feature = "cli"), allow(dead_code))]
    pub breakdown: Option<Box<Breakdown>>,
    /// The files that the model read, if it read any.
    #[cfg_attr(not(feature = "cli"), allow(dead_code))]
    pub inputs: Option<InputFiles>,
}

#[cfg_attr(not(feature = "cli"), allow(dead_code))]
pub struct InputFiles {
    pub directory: PathBuf,
    pub checksum: u64,
}

impl AnyOutcome {
    pub fn new(summary: Summary, states: Box<dyn Values>) -> Self {
        Self {
            summary,
            states,
            results: Value::Null,
            statistics: Statistics::new(),
            peekers: Peekers::default(),
            breakdown: None,
            inputs: None,
        }
    }

    /// An outcome with no results is an error, which keeps its statistics.
    pub fn whole(self) -> Result<Self, RunError> {
        match self.summary.shortfall {
            Some(shortfall) => Err(RunError::Ungathered {
                why: shortfall.to_string(),
                statistics: serde_json::json!(self.statistics),
            }),
            None => Ok(self),
        }
    }
}

/// How a worker's run ended. Only each node's first worker has an outcome.
pub type Conclusion = Result<Option<AnyOutcome>, RunError>;

/// The part of an outcome that every node of a cluster gets.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Summary {
    pub stats: Stats,
    pub digest: Digest,
    pub ended: Ended,
    pub time: f64,
    /// The end time that the run was given.
    pub end: f64,
    /// Where its statistics begin, if that is after its start.
    pub warm_up: Option<f64>,
    pub diagnosis: Diagnosis,
    /// With this there are no results, and the digest means nothing.
    pub shortfall: Option<Shortfall>,
}

/// Node 0 ran out of memory for the final states.
#[derive(Clone, Copy, Debug, Serialize, Deserialize, thiserror::Error)]
#[error(
    "the run has ended and its output is whole, but it has no results: `results` needs all states on node 0, \
     whose memory budget of {budget} was full with {gathered} of the {objects}"
)]
pub struct Shortfall {
    pub budget: Bytes,
    pub gathered: u32,
    pub objects: u32,
}

impl<M: Model> Outcome<M> {
    pub(crate) fn new(
        AnyOutcome {
            summary,
            states,
            results,
            statistics,
            peekers,
            ..
        }: AnyOutcome,
    ) -> Self {
        Self {
            summary,
            states: states.into_vec(),
            results,
            statistics,
            peekers,
        }
    }

    /// The final states, by id. In a cluster only node 0 has them, and only if the model has
    /// [`results`](Model::results).
    pub fn states(&self) -> &[M::State] {
        &self.states
    }

    /// The model's [`results`](Model::results): null if it has none, and on nodes other than 0.
    pub fn results(&self) -> &Value {
        &self.results
    }

    /// What the objects have [published](crate::Context::publish), by name. In a cluster only node 0 has it.
    pub fn statistics(&self) -> &BTreeMap<String, Statistic> {
        &self.statistics
    }

    /// What the run did, over all nodes.
    pub fn stats(&self) -> &Stats {
        &self.summary.stats
    }

    /// What looked for stragglers on the nodes of its cluster.
    pub fn peekers(&self) -> Peekers {
        self.peekers
    }

    /// The checksum of the committed events, the results and the statistics.
    pub fn digest(&self) -> Digest {
        self.summary.digest
    }

    /// Why the run ended.
    pub fn ended(&self) -> Ended {
        self.summary.ended
    }

    /// The simulated time at which it ended.
    pub fn time(&self) -> f64 {
        self.summary.time
    }
}

impl<M: Model> fmt::Debug for Outcome<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.summary.fmt(f)
    }
}

/// How many nodes had each kind of [`Peek`](crate::driver::Peek). Both are 0 with no cluster, and with real cards.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Peekers {
    /// Nodes on which the kernel peeked.
    pub kernel: u32,
    /// Nodes on which the card's thread did.
    pub thread: u32,
}

/// Why a run ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Ended {
    /// It reached its end time with events left.
    EndTime,
    /// No event was left.
    NoEvents,
    /// An event called [`Context::stop`](crate::Context::stop).
    Stop,
    /// A sample called [`Sample::stop`](crate::Sample::stop).
    Condition,
    /// It used up its wall time.
    MaxWall,
    /// It was interrupted, as by Ctrl-C.
    Interrupted,
}

/// Counts of what a run did.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)] // A snapshot may be older than a count.
#[non_exhaustive]
pub struct Stats {
    /// Events that stand.
    pub committed: u64,
    /// Events that were begun, not counting those run again to rebuild a state.
    pub executed: u64,
    /// Events that were scheduled, and then cancelled by a rollback.
    pub revoked: u64,
    /// Times that a straggler rolled an object back.
    pub rollbacks: u64,
    /// Events that were stopped part-way.
    pub preempted: u64,
    /// Those of them that the timer stopped.
    pub forced: u64,
    /// Events that were sent to another worker.
    pub crossed: u64,
    /// Reads and writes of other objects' states, by events that ran to their end, undone or not.
    pub accesses: u64,
    /// Those of them whose object was on another worker.
    pub crossed_accesses: u64,
    /// Objects that moved to another worker.
    pub moved: u64,
    /// Committed events that one worker ran alone, in order and with no log.
    pub sequential: u64,
    /// Committed events that several workers ran with no log, since no straggler was expected.
    pub conservative: u64,
    /// Committed events that a node's threads took from one pending set.
    pub shared: u64,
    /// Committed events of Time Warp that were not logged, since no rollback was expected to reach their objects.
    pub unlogged: u64,
    /// Times that a straggler, a `stop` or a failure sent such a run back to its recovery point.
    pub recoveries: u64,
    /// Seconds from the first event to the last commit.
    pub seconds: f64,
}

impl Stats {
    /// Committed events a second.
    pub fn event_rate(&self) -> f64 {
        ratio(self.committed, self.seconds)
    }

    /// Committed events that were run by Time Warp, with each object on its own worker.
    pub fn optimistic(&self) -> u64 {
        self.committed
            .saturating_sub(self.sequential + self.conservative + self.shared)
    }

    /// Committed over executed events; 1 if there were none.
    pub fn efficiency(&self) -> f64 {
        if self.executed == 0 {
            1.0
        } else {
            ratio(self.committed, self.executed as f64)
        }
    }

    /// Rollbacks for each executed event (RF).
    pub fn rollback_frequency(&self) -> f64 {
        ratio(self.rollbacks, self.executed as f64)
    }

    /// Revoked events for each committed one (RECE).
    pub fn revoked_per_committed(&self) -> f64 {
        ratio(self.revoked, self.committed as f64)
    }

    /// The share of rollbacks that began by stopping an event (F).
    pub fn preempted_share(&self) -> f64 {
        // A pause may stop an event too, with no straggler.
        ratio(self.preempted, self.rollbacks as f64).min(1.0)
    }
}

/// Adds the counts of two parts of a run that went on side by side.
impl AddAssign for Stats {
    fn add_assign(&mut self, other: Self) {
        self.committed += other.committed;
        self.executed += other.executed;
        self.revoked += other.revoked;
        self.rollbacks += other.rollbacks;
        self.preempted += other.preempted;
        self.forced += other.forced;
        self.crossed += other.crossed;
        self.accesses += other.accesses;
        self.crossed_accesses += other.crossed_accesses;
        self.moved += other.moved;
        self.sequential += other.sequential;
        self.conservative += other.conservative;
        self.shared += other.shared;
        self.unlogged += other.unlogged;
        self.recoveries += other.recoveries;
        self.seconds = self.seconds.max(other.seconds);
    }
}

fn ratio(count: u64, whole: f64) -> f64 {
    if whole > 0.0 {
        count as f64 / whole
    } else {
        0.0
    }
}

/// How far a run has come.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Progress {
    /// The simulated time at which the model starts.
    pub start: f64,
    /// The simulated time before which every event is committed.
    pub time: f64,
    /// The end time, if there is one.
    pub end: Option<f64>,
    /// The counts so far.
    pub stats: Stats,
}
