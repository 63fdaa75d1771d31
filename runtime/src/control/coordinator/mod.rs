//! Decides, round by round, what a run does next. Both engines follow it, so they end alike.

mod ending;
mod gathering;
mod modes;
mod pause;
mod round_times;
mod steering;
mod writer;

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use self::gathering::Gathering;
use self::modes::Modes;
use self::round_times::RoundTimes;
pub use self::writer::Writer;
use super::config::{CoordinatorConfig, NodeConfig, Origin};
use super::policy::Policy;
use super::protocol::{Broadcast, Command, FinishCut, Halt, Report, States, Totals};
use super::status::NodeStatus;
use crate::codec::Values;
use crate::error::{Failure, RunError};
use crate::event::message::EventId;
use crate::event::order::{Key, Time};
use crate::model::AnyModel;
use crate::model::sample_times::SampleTimes;
use crate::os::memory::Bytes;
use crate::outcome::breakdown::Breakdown;
use crate::outcome::mode::Rounds;
use crate::outcome::{AnyOutcome, Ended};
use crate::output::record::Record;
use crate::snapshot::manifest::SnapshotPosition;
use crate::snapshot::snapshotter::{SnapshotConfig, Snapshotter};
use crate::toolkit::statistics::{self, Statistics};

pub struct Coordinator {
    model: Arc<dyn AnyModel>,
    status: Arc<NodeStatus>,
    config: CoordinatorConfig,
    start: Time,
    warm_up: f64,
    statistics: Statistics,
    pub writer: Writer,
    phase: Phase,
    gvt: EventId,
    /// Counts the changes of GVT.
    beat: u64,
    samples: SampleTimes,
    /// Where a request from outside ends the run, once one has come.
    requested_end: Option<(Key, Ended)>,
    modes: Modes,
    /// The records before this were written before a recovery.
    written: Key,
    /// Whether the other nodes write their own records.
    is_by_node: bool,
    recoveries: u64,
    rounds: Rounds,
    was_short_of_memory: bool,

    /// When the present segment began.
    segment_since: Duration,
    snapshotter: Option<Snapshotter>,
    /// What was done before this run, if it goes on from a snapshot.
    resumed: Option<SnapshotPosition>,
    started: Option<Duration>,
    seconds: f64,
    breakdown: Option<Box<Breakdown>>,
    sampled: Option<Box<dyn Values>>,
    /// That of node 0.
    budget: Bytes,
    gathering: Option<Gathering>,
    outcome: Option<AnyOutcome>,
}

/// The command that the workers are answering.
enum Phase {
    /// The snapshot in this folder.
    Verify(PathBuf),
    Run {
        horizon: Key,
    },
    Quiesce(Stop),
    Collect(Stop),
    Save {
        cut: Key,
        end: Option<End>,
    },
    /// Waiting until nothing is in flight, to go back to the recovery point.
    Recover {
        cut: Key,
        /// With none, the run goes back to `init`.
        point: Option<Key>,
    },
    Discard,
    /// Waiting for what `init` has sent again.
    InitAgain,
    /// Going back to this point, after which the nodes must hear what has been written.
    Restore(Key),
    /// A step of a recovery or of a change, after which the run is at this cut.
    Change(Key),
    /// Collecting the states for a sample that only rounding puts after the end.
    LastSample(End),
    Finish {
        objects: Range<u32>,
        end: End,
    },
    /// The nodes are writing the records from before this failure of `finish`.
    Fail(Box<Failure>),
    Gather(End),
    Suspend(End),
}

/// Where a segment stopped, and the event that stopped it, if one did.
#[derive(Clone)]
struct Stop {
    cut: Key,
    halt: Option<Halt>,
}

#[derive(Clone, Copy)]
struct End {
    why: Ended,
    time: Time,
    owes_sample: bool,
}

impl Coordinator {
    pub fn new(
        model: Arc<dyn AnyModel>,
        node: &NodeConfig,
        config: CoordinatorConfig,
        policy: Option<Box<dyn Policy>>,
    ) -> Self {
        Self {
            modes: Modes::new(policy, node.map.clone(), node.layout),
            model,
            status: node.status.clone(),
            start: node.start,
            warm_up: node.constants.warm_up,
            statistics: Statistics::new(),
            writer: Writer::new(&config, node),
            samples: SampleTimes::new(node.start, config.sample_every),
            written: Key::FIRST,
            is_by_node: node.own_sinks.is_some(),
            was_short_of_memory: false,
            recoveries: 0,
            rounds: Rounds::default(),

            segment_since: Duration::ZERO,
            breakdown: config.wants_breakdown.then(Box::default),
            config,
            phase: Phase::Run {
                horizon: Key::after_init(node.start),
            },
            gvt: EventId {
                key: Key::FIRST,
                object: 0,
            },
            beat: 0,

            requested_end: None,
            snapshotter: None,
            resumed: None,
            started: None,
            seconds: 0.0,
            sampled: None,
            budget: node.budget,
            gathering: None,
            outcome: None,
        }
    }

    pub fn first_broadcast(&mut self, now: Duration) -> Result<Broadcast, RunError> {
        let Some(source) = self
            .config
            .snapshots
            .as_ref()
            .and_then(SnapshotConfig::parts_to_verify)
        else {
            return self.init(None, now);
        };
        self.phase = Phase::Verify(source.folder.clone());
        Ok(Broadcast {
            gvt: None,
            command: Command::Verify(Arc::new(source)),
        })
    }

    /// Unless the workers have `verified` the newest snapshot, this node finds out what is wrong with it.
    fn init(&mut self, verified: Option<&Path>, now: Duration) -> Result<Broadcast, RunError> {
        self.phase = Phase::Run {
            horizon: Key::after_init(self.start),
        };
        self.modes.round_times = RoundTimes::since(now);
        let snapshots = self.config.snapshots.take();
        self.snapshotter = snapshots
            .map(|snapshots| {
                snapshots.open(
                    self.config.origin.is_some(),
                    verified,
                    &mut self.config.sinks.lock_intact().map_err(RunError::Output)?,
                )
            })
            .transpose()?;
        let (resumed, snapshot) = match self.config.origin.take() {
            Some(Origin { position, source }) => (Some(position), source),
            None => self
                .snapshotter
                .as_ref()
                .and_then(Snapshotter::latest)
                .unzip(),
        };
        if let Some(position) = resumed {
            // An empty segment leads to the very pause at which the snapshot was taken.
            self.phase = Phase::Run {
                horizon: position.cut,
            };
            (self.samples.taken, self.seconds) = (position.samples, position.stats.seconds);
        }
        self.resumed = resumed;
        let command = Command::Init {
            recording: self.config.recording,
            trace: Box::new(self.config.trace.clone()),
            maths: crate::model::maths::probe(),
            wants_breakdown: self.config.wants_breakdown,
            snapshot: snapshot.map(Arc::new),
            rewinds_to: self
                .snapshotter
                .as_ref()
                .and_then(Snapshotter::resumed_from),
        };
        Ok(Broadcast { gvt: None, command })
    }

    /// The states by id, if the last round took a sample. Their worker needs its own back.
    pub fn take_sampled(&mut self) -> Option<Box<dyn Values>> {
        self.sampled.take()
    }

    /// The outcome, once the command was `Exit`.
    pub fn take_outcome(&mut self) -> Option<AnyOutcome> {
        self.outcome.take()
    }

    /// Answers a round to which every worker has reported.
    pub fn decide(&mut self, mut report: Report, now: Duration) -> Result<Broadcast, RunError> {
        if let Some((ours, theirs)) = self.breakdown.as_mut().zip(report.breakdown.take()) {
            ours.merge(*theirs);
        }
        self.admit_states(report.state_bytes)?;
        if let Some(snapshotter) = &mut self.snapshotter {
            // Every worker has read its share, so a resumed run can no longer be refused.
            snapshotter.rewind_output(&self.config.sinks)?;
        }
        self.modes.round_times.count(now);
        self.was_short_of_memory |= report.was_short_of_memory;
        report.totals.stats.recoveries = self.recoveries;
        report.totals.stats.shared = self.modes.count_shared(report.totals.stats.committed);
        if let Some(earlier) = &self.resumed {
            report.totals += Totals {
                stats: earlier.stats,
                digest: earlier.digest,
                latest: earlier.latest,
            };
        }
        let mut records = std::mem::take(&mut report.records);
        let finish_failure = match self.phase {
            Phase::Finish { .. } => report.halt.take(),
            _ => {
                records.retain(|record| record.key >= self.written);
                None
            }
        };
        if let Some(halt) = &finish_failure {
            records.retain(|record| record.key < halt.event_id.key);
        }
        // The records that other nodes keep are not seen here.
        let (mut gathered, is_silent) = (Ok(()), records.is_empty() && !self.is_by_node);
        if let Phase::Finish { .. } = self.phase {
            records.sort_by_key(|record| record.key);
            gathered = statistics::gather(&mut records, &mut self.statistics);
        }
        self.write(records, report.totals.stats.committed)?;
        if let Err(misfit) = gathered {
            return self.fail_to_finish(misfit.failure, FinishCut::Published(misfit.record));
        }
        if let Some(halt) = finish_failure
            && let Some(failure) = halt.failure
        {
            return self.fail_to_finish(failure, FinishCut::Object(halt.event_id.key));
        }
        let command = match &self.phase {
            Phase::Verify(folder) => {
                return self.init((!report.has_damage).then(|| folder.clone()).as_deref(), now);
            }
            &Phase::Run { horizon } => return Ok(self.steer(horizon, report, now)),
            Phase::Quiesce(stop) if report.gvt.in_flight != 0 => Command::Quiesce(stop.cut),
            Phase::Quiesce(stop) => self.collect(stop.clone())?,
            Phase::Collect(stop) => self.pause(stop.clone(), report, now)?,
            &Phase::Save { cut, end } => {
                self.commit(cut, end, &mut report)?;
                self.go_on(cut, end, &report, now)
            }
            &Phase::Recover { cut, .. } if report.gvt.in_flight != 0 => Command::Quiesce(cut),
            &Phase::Recover { cut, point } => {
                self.written = self.written.max(cut);
                match point {
                    Some(point) => self.go_back(point, Command::Restore),
                    None => {
                        self.phase = Phase::Discard;
                        Command::Discard
                    }
                }
            }
            // A round of its own, or a worker could drop what another's `init` has just sent it.
            Phase::Discard => {
                self.phase = Phase::InitAgain;
                Command::InitAgain
            }
            Phase::InitAgain => match (report.gvt.in_flight, Key::after_init(self.start)) {
                (0, start) => self.go_back(start, Command::Collect { with_states: false }),
                (_, start) => Command::Quiesce(start),
            },
            // A round of its own, since a node that rests now may get objects during the replay.
            &Phase::Restore(point) => {
                self.phase = Phase::Change(point);
                Command::SkipRecords(self.written)
            }
            &Phase::Change(cut) => self.go_on(cut, None, &report, now),
            &Phase::LastSample(end) => self.take_last_sample(end, report)?,
            Phase::Finish { objects, end } => self.finish_next(objects.clone(), *end, is_silent),
            Phase::Fail(failure) => return Err(RunError::Model(failure.clone())),
            &Phase::Gather(end) => self.gather(end, report)?,
            &Phase::Suspend(end) => self.exit_suspended(end, &report),
        };
        Ok(Broadcast { gvt: None, command })
    }

    /// After this `command` the workers are at the `point`.
    fn go_back(&mut self, point: Key, command: Command) -> Command {
        self.gvt.key = point;
        self.phase = match self.is_by_node {
            true => Phase::Restore(point),
            false => Phase::Change(point),
        };
        command
    }

    fn write(&mut self, records: Vec<Record>, events: u64) -> Result<(), RunError> {
        if records.is_empty() {
            return Ok(());
        }
        self.beat += 1;
        self.writer.write_round(records, events)
    }

    /// Joins the workers' states, in order of id.
    fn by_id(&self, parts: Vec<States>) -> Result<Box<dyn Values>, RunError> {
        let mut gathering = Gathering::new(self.model.no_states());
        gathering.add(parts).map(|()| gathering.by_id())
    }
}
