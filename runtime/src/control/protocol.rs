//! What the workers tell the coordinator in each round, and what it answers.
//!
//! A run is a series of segments. In each, the workers `Run` up to a horizon, `Quiesce` at a cut, and
//! answer a `Collect`. The first segment holds only `init`; a sample or an ending closes each later one.

use std::num::NonZero;
use std::ops::{AddAssign, Range};
use std::path::PathBuf;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::codec::Payload;
use crate::error::Failure;
use crate::event::message::EventId;
use crate::event::order::{Key, Time};
use crate::model::meta::ObjectMeta;
use crate::os::memory::Bytes;
use crate::outcome::breakdown::Breakdown;
use crate::outcome::mode::Mode;
use crate::outcome::{Ended, Stats, Summary};
use crate::output::record::{Record, Recording};
use crate::output::trace::TraceFilter;
use crate::placement::{Bounds, Layout, Map, WorkerId};
use crate::snapshot::node_files::Bookmarks;
use crate::snapshot::part::{Part, Source};

/// One worker's answer in a round, or several merged.
#[derive(Serialize, Deserialize)]
pub struct Report {
    /// The one that sends it.
    pub worker: WorkerId,
    pub gvt: GvtReport,
    /// The earliest event that would end the run.
    pub halt: Option<Halt>,
    pub totals: Totals,
    /// Records committed since the last round, in no order.
    pub records: Vec<Record>,
    /// One for each worker, if the command asked for them.
    pub states: Vec<States>,
    /// In the answer to `Init`, the least that the states would take on node 0, if they are to travel there.
    pub state_bytes: Bytes,
    pub end_request: Option<EndRequest>,
    /// A worker wants the segment ended early, to free memory.
    pub wants_pause: bool,
    /// The same for its retracted events, which can wait.
    pub wants_purge: bool,
    /// The answer to `Verify`.
    pub has_damage: bool,
    /// A worker has run less far ahead than it would, to stay within the memory budget.
    pub was_short_of_memory: bool,
    pub unlogged: UnloggedReport,
    /// The most bytes that rounds have so far taken to and from one worker, between nodes.
    pub round_bytes: u64,
    /// One for each worker, if the broadcast asked for them.
    pub loads: Vec<Load>,
    /// Once, after the last event, if `Init` asked for it.
    pub breakdown: Option<Box<Breakdown>>,
    /// One for each worker, if the command was to save.
    pub parts: Vec<Part>,
    /// With those, one for each node that writes its own records.
    pub bookmarks: Bookmarks,
}

/// The sums over a worker's events so far.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Totals {
    pub stats: Stats,
    /// The sum of the digest's terms.
    pub digest: u64,
    /// The time of the latest committed event.
    pub latest: Time,
}

impl AddAssign for Totals {
    fn add_assign(&mut self, other: Self) {
        self.stats += other.stats;
        self.digest = self.digest.wrapping_add(other.digest);
        self.latest = self.latest.max(other.latest);
    }
}

/// One worker's states, in the order of their `ids`.
#[derive(Serialize, Deserialize)]
pub struct States {
    pub ids: Vec<u32>,
    pub values: Payload,
}

/// Objects and their pending events, on their way to another worker.
#[derive(Serialize, Deserialize)]
pub struct MigrationBatch {
    pub states: States,
    /// One for each state.
    pub metas: Vec<ObjectMeta>,
    /// One for each of the `events`.
    pub event_ids: Vec<EventId>,
    pub events: Payload,
}

/// A state on its way between an event and another worker's object that it touches.
#[derive(Serialize, Deserialize)]
pub struct Lent<S> {
    pub access: Access,
    pub is_written: bool,
    pub state: S,
}

/// The event at `key`, of the object `by`, touches the object `of`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Access {
    pub key: Key,
    pub by: u32,
    pub of: u32,
}

/// What the coordinator must know of workers that keep no log.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct UnloggedReport {
    /// The place after the latest event that has begun. No pause can be before it.
    pub frontier: Option<Key>,
    /// An event has run that should not have, or was stopped.
    pub needs_recovery: bool,
    pub lacks_recovery_point: bool,
    /// A window has emitted far more records than their reader can soon take.
    pub has_backlog: bool,
}

/// Objects are logged up to so many sends from any that stragglers reach, at least.
pub const LEAST_MARGIN: u8 = 3;

/// What a worker has measured since it was last asked.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Load {
    pub worker: WorkerId,
    /// The seconds that it has spent for the events that it has committed.
    pub useful: f64,
    /// Their number.
    pub committed: u64,
    /// The seconds of those events alone: without saving, committing and messages.
    pub work: f64,
    /// Its seconds of saving and rolling back.
    pub speculation: f64,
    /// The share of the time for which it lately had its core.
    pub presence: f64,
    /// How many of its objects are within the least margin.
    pub near_stragglers: u32,
    /// That of its host.
    pub speed: f64,
    /// What its node holds, and how much more it could.
    pub resident: Bytes,
    pub room: Bytes,
    pub events: Vec<SampledEvent>,
    /// Some of the messages that it has sent to another group within their own window.
    pub short: Vec<SampledEvent>,
}

/// An event that was picked at random.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct SampledEvent {
    pub sender: u32,
    pub target: u32,
    pub delay: f32,
    /// What it took, if it was timed.
    pub nanoseconds: Option<NonZero<u32>>,
    /// Whether its worker's next event was of the same generation.
    pub is_tied: bool,
    /// It is no event, but one access that the `sender`'s event made to the `target`.
    pub is_access: bool,
}

/// What GVT is computed from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct GvtReport {
    /// The earliest event that may still run. It is GVT if `old_in_flight` is 0.
    pub earliest: EventId,
    /// Messages of the old colour that were sent, less those that were received.
    pub old_in_flight: i64,
    /// The same for both colours.
    pub in_flight: i64,
}

impl GvtReport {
    pub fn at(earliest: EventId) -> Self {
        Self {
            earliest,
            old_in_flight: 0,
            in_flight: 0,
        }
    }

    pub fn merge(&mut self, other: Self) {
        self.earliest = self.earliest.min(other.earliest);
        self.old_in_flight += other.old_in_flight;
        self.in_flight += other.in_flight;
    }

    pub fn found(&self) -> Option<EventId> {
        (self.old_in_flight == 0).then_some(self.earliest)
    }
}

impl Report {
    pub fn merge(&mut self, mut other: Self) {
        self.gvt.merge(other.gvt);
        self.halt = self
            .halt
            .take()
            .into_iter()
            .chain(other.halt)
            .min_by_key(|halt| halt.event_id);
        self.totals += other.totals;
        self.records.append(&mut other.records);
        self.states.append(&mut other.states);
        self.state_bytes.0 = self.state_bytes.0.saturating_add(other.state_bytes.0);
        self.end_request = self
            .end_request
            .into_iter()
            .chain(other.end_request)
            .max_by_key(|end| end.at_once);
        self.round_bytes = self.round_bytes.max(other.round_bytes);
        self.wants_pause |= other.wants_pause;
        self.wants_purge |= other.wants_purge;
        self.has_damage |= other.has_damage;
        self.was_short_of_memory |= other.was_short_of_memory;
        let (ours, theirs) = (&mut self.unlogged, other.unlogged);
        ours.frontier = ours.frontier.max(theirs.frontier);
        ours.needs_recovery |= theirs.needs_recovery;
        ours.lacks_recovery_point |= theirs.lacks_recovery_point;
        ours.has_backlog |= theirs.has_backlog;
        self.loads.append(&mut other.loads);
        if let Some(breakdown) = other.breakdown {
            self.breakdown.get_or_insert_default().merge(*breakdown);
        }
        self.parts.append(&mut other.parts);
        self.bookmarks.append(&mut other.bookmarks);
    }
}

/// An event that stopped the run or failed. It is provisional until GVT passes it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Halt {
    pub event_id: EventId,
    pub failure: Option<Box<Failure>>,
}

/// A request from outside the model that the run should end.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct EndRequest {
    pub why: Ended,
    /// Do not first finish the events that share GVT's time: they are taking too long.
    pub at_once: bool,
}

/// The coordinator's answer to a round.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Broadcast {
    /// Everything before this is committed. With a new GVT the colours also change.
    pub gvt: Option<Key>,
    pub command: Command,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Command {
    /// Check a share of these parts, before a run resumes from them.
    Verify(Arc<Source>),
    /// Make the objects, or read them from a snapshot. `maths` is node 0's probe of the standard functions.
    Init {
        recording: Recording,
        trace: Box<TraceFilter>,
        maths: u64,
        /// Whether to record where the time goes.
        wants_breakdown: bool,
        snapshot: Option<Arc<Source>>,
        /// The snapshot that output files are to be cut back to.
        rewinds_to: Option<PathBuf>,
    },
    /// Run events before this horizon.
    Run {
        horizon: Key,
        load_request: Option<LoadRequest>,
        /// Begin no event in this round, so that the frontier which is reported stays true.
        holds: bool,
        /// How many records a worker may hold before it waits for GVT.
        record_allowance: u32,
        /// The simulated time between two events of a worker.
        spacing: f64,
        /// In the conservative mode, how many of each node's threads take blocks.
        threads: u32,
    },
    /// Undo every event from this cut on, and run none.
    Quiesce(Key),
    /// Nothing is in flight and nothing can be undone: tidy up and name the next event.
    Collect {
        with_states: bool,
    },
    /// Write the objects and events to this folder, as a part of a snapshot.
    Save(PathBuf),
    /// Hand objects over, to fit this map.
    Move(Box<Map>),
    /// The same, for the present line with other bounds.
    Shift(Bounds),
    /// Run in another mode from this pause on.
    Switch(Switch),
    /// Replace the recovery point by this pause.
    Copy,
    /// Go back to the recovery point.
    Restore,
    /// Drop all objects and events, to go back to the start.
    Discard,
    /// Make them anew.
    InitAgain,
    /// Call `finish` on these objects.
    Finish {
        objects: Range<u32>,
        time: Time,
        /// Where statistics end.
        end: Time,
    },
    /// Leave the objects and events in the node's handover.
    Suspend,
    /// Hand over the states for good: on node 0 all, and elsewhere the next few.
    Gather,
    Exit(Box<Summary>),
    /// With output by node, after `Restore`: the records before this place have been written.
    SkipRecords(Key),
    /// With output by node, after a `Finish` that has failed: its records end here.
    DropRecords(Box<FinishCut>),
}

/// The first of the records of `finish` that a failure drops.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum FinishCut {
    /// Those of the object that failed.
    Object(Key),
    /// A statistic that could not be merged.
    Published(Record),
}

/// A request for the workers' loads.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct LoadRequest {
    /// Whether they are to sample many of their events from now on.
    pub is_dense: bool,
}

impl Command {
    /// Whether a worker must have its own objects and events for it, and so none in its node's blocks.
    pub fn needs_shard(&self) -> bool {
        matches!(
            self,
            Self::Save(_)
                | Self::Move(_)
                | Self::Shift(_)
                | Self::Switch(_)
                | Self::Copy
                | Self::Suspend
                | Self::Finish { .. }
                | Self::Gather
        )
    }

    /// Whether a worker that rests must hear of it.
    pub fn concerns_all(&self) -> bool {
        !matches!(
            self,
            Self::Run { .. } | Self::Quiesce(_) | Self::Collect { .. } | Self::Copy | Self::Restore
        )
    }
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Switch {
    pub mode: Mode,
    /// The place of the pause.
    pub cut: Key,
    pub plan: WindowPlan,
    /// In the optimistic mode: if not all objects are logged, those within so many sends of a straggler's way in.
    pub margin: Option<u8>,
    /// In the shared mode, how many of each node's threads run events.
    pub threads: u32,
    /// The workers that take part in every round: so many of each of the first nodes.
    pub active: Layout,
}

/// How the conservative mode divides time and objects. No plan can change a result.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct WindowPlan {
    /// With 0, nothing is known of the delays.
    pub width: f64,
    /// Whether the lookahead is two windows, so that no node waits unless another is a whole window behind.
    pub overlaps: bool,
    /// Whether groups often send each other events with no delay, so that a window must run generation by generation.
    pub has_zero_delays: bool,
    /// For each worker.
    pub blocks: u32,
}

impl WindowPlan {
    pub fn is_by_generation(&self) -> bool {
        self.has_zero_delays || self.width == 0.0
    }

    /// The least delay that is expected of a message between groups.
    pub fn lookahead(&self) -> f64 {
        match self.is_by_generation() {
            true => 0.0,
            false => self.width * (1.0 + f64::from(self.overlaps)),
        }
    }
}

/// Says that a node has run all that it may in the conservative mode. It follows the messages of those events.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Marker {
    pub number: u64,
    /// The earliest of the node's pending events, and of its messages that may be in flight.
    pub earliest: Key,
}
