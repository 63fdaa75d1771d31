//! The kernel's ways of running events, and why a run took the one that it did.

use std::fmt;
use std::time::Duration;

use serde::{Deserialize, Serialize};

/// How all workers run events between two pauses.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Mode {
    /// The first worker has all objects, and runs each event once.
    Sequential,
    /// Time goes by in windows, in which no straggler is expected. Each runs object by object, with no log.
    Conservative,
    /// Time Warp: each worker runs ahead, and logs what it may have to undo.
    Optimistic,
    /// Time Warp on one pending set for each node. Any thread takes the earliest event of a free object.
    Shared,
}

impl Mode {
    pub(crate) fn is_logged(self) -> bool {
        matches!(self, Self::Optimistic | Self::Shared)
    }

    /// Whether a node's first worker has all its objects.
    pub(crate) fn gathers_objects(self) -> bool {
        matches!(self, Self::Sequential | Self::Shared)
    }
}

/// What the kernel has found out about a run.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Diagnosis {
    /// Why the run was last in each mode.
    pub sequential: Option<Reason>,
    pub conservative: Option<Reason>,
    pub optimistic: Option<Reason>,
    pub shared: Option<Reason>,
    /// While several workers ran: their rate over that of one, judged by the time that events took.
    pub speed_up: Option<f64>,
    pub bottleneck: Option<Bottleneck>,
    /// Whether a worker had to run less far ahead, to stay within the memory budget.
    pub was_short_of_memory: bool,
    pub crowding: Option<Crowding>,
    pub rounds: Rounds,
}

/// The rounds in which workers ran events, and the pauses between them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Rounds {
    pub count: u64,
    /// What they took to and from the busiest node.
    pub bytes: u64,
    /// When the last ended.
    pub last: Duration,
    pub pauses: u64,
    pub paused: Duration,
}

impl Diagnosis {
    /// Whether the run would have gone otherwise with a larger memory budget.
    #[cfg(feature = "cli")]
    pub fn is_held_back_by_memory(&self) -> bool {
        self.was_short_of_memory || self.optimistic == Some(Reason::NoRoom)
    }

    pub fn note(&mut self, mode: Mode, reason: Reason) {
        *self.reason_mut(mode) = Some(reason);
    }

    /// A trial of the mode `loser` has lost against the `winner`.
    pub fn note_loss(&mut self, loser: Mode, winner: Mode) {
        if loser != winner {
            self.reason_mut(loser).get_or_insert(Reason::Trial);
        }
        if let Some(reason @ Reason::Start) = self.reason_mut(winner) {
            *reason = Reason::Faster;
        }
    }

    fn reason_mut(&mut self, mode: Mode) -> &mut Option<Reason> {
        match mode {
            Mode::Sequential => &mut self.sequential,
            Mode::Conservative => &mut self.conservative,
            Mode::Optimistic => &mut self.optimistic,
            Mode::Shared => &mut self.shared,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Reason {
    Pinned,
    /// There is only one worker, or one core.
    OneWorker,
    /// A run begins so, until it has been measured.
    Start,
    /// It was tried, and lost.
    Trial,
    /// It was tried, and won.
    Faster,
    /// No message between groups had a shorter delay.
    Lookahead(f64),
    /// Hardly any message has gone from one group to another.
    Apart,
    /// Many events share a time and a depth.
    Generations,
    LongEvents,
    /// Beside them, a shared pending set costs nothing.
    VeryLongEvents,
    /// Events are too short or states too large for one.
    DearToShare,
    NoLookahead,
    /// Events touch other objects' states, across which no window holds.
    Accesses,
    /// The memory budget has no room for a recovery point.
    NoRoom,
    /// The conservative mode met what it cannot undo.
    Recovery,
}

/// An object whose events take more than one worker's share of the time.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Bottleneck {
    pub object: u32,
    pub share: f64,
}

/// A host with more workers than cores.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Crowding {
    pub workers: u32,
    pub cores: u32,
}

impl fmt::Display for Crowding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { workers, cores } = self;
        let plural = if *cores == 1 { "" } else { "s" };
        write!(
            f,
            "{workers} workers share {cores} core{plural}, and wait for each other's turns"
        )
    }
}
