//! Decides, round by round, what a run does next. Both engines obey it, so they end alike.

mod ending;
mod modes;
mod pause;
mod steering;

use std::sync::Arc;
use std::time::Duration;

use self::modes::Modes;
use super::console::Console;
use super::policy::Policy;
use super::shard::Plan;
use crate::account::Account;
use crate::api::model::Model;
use crate::failure::{Failure, RunError};
use crate::message::Mark;
use crate::order::{Key, Time};
use crate::outcome::{Ended, Outcome};
use crate::protocol::{Halt, Order, Report, Verdict};
use crate::record::{Record, Recording, Sink};
use crate::snapshot::keeper::{Charge, Keeper};
use crate::snapshot::manifest::Position;

/// What only the coordinator needs to know of a run.
pub struct Brief {
    pub end: Time,
    pub sample_every: Option<f64>,
    pub sinks: Vec<Box<dyn Sink>>,
    pub recording: Recording,
    /// Whether the outcome has the states even if the model has no results.
    pub keeps_states: bool,
    /// Whether the outcome says where the time went.
    pub accounts: bool,
    pub snapshots: Option<Charge>,
}

pub struct Coordinator<M: Model> {
    model: Arc<M>,
    console: Arc<Console>,
    brief: Brief,
    phase: Phase,
    gvt: Mark,
    /// Counts the changes of GVT.
    beat: u64,
    samples_taken: u64,
    /// Where a wish from outside ends the run, once one has come.
    wished_end: Option<(Key, Ended)>,
    modes: Modes,
    /// The records before this were written before a recovery.
    written: Key,
    recoveries: u64,
    /// When the objects began to be made.
    made_since: Duration,
    keeper: Option<Keeper>,
    /// What was done before this run, if it goes on from a snapshot.
    resumed: Option<Position>,
    started: Option<Duration>,
    seconds: f64,
    account: Option<Box<Account>>,
    sampled: Vec<M::State>,
    outcome: Option<Outcome<M>>,
}

/// The order that the workers are answering.
enum Phase {
    Run {
        horizon: Key,
    },
    Settle(Stop),
    Survey(Stop),
    Save {
        cut: Key,
        end: Option<End>,
    },
    /// Waiting until nothing is in flight, to go back to the recovery point.
    Recover {
        cut: Key,
        point: Key,
    },
    /// A step of a recovery or of a change, after which the run is at this cut.
    Change(Key),
    Finish {
        next: u32,
        end: End,
    },
    Gather(End),
}

/// Where a leg stopped, and the event that stopped it, if one did.
#[derive(Clone)]
struct Stop {
    cut: Key,
    halt: Option<Halt>,
}

#[derive(Clone, Copy)]
struct End {
    why: Ended,
    time: Time,
}

impl<M: Model> Coordinator<M> {
    pub fn new(plan: &Plan<M>, brief: Brief, policy: Option<Box<dyn Policy>>) -> Self {
        Self {
            model: plan.model.clone(),
            console: plan.console.clone(),
            modes: Modes::new(policy, plan.map.clone()),
            written: Key::at(Time::ZERO),
            recoveries: 0,
            made_since: Duration::ZERO,
            account: brief.accounts.then(Box::default),
            brief,
            phase: Phase::Run {
                horizon: Key::START,
            },
            gvt: Mark {
                key: Key::at(Time::ZERO),
                object: 0,
            },
            beat: 0,
            samples_taken: 0,
            wished_end: None,
            keeper: None,
            resumed: None,
            started: None,
            seconds: 0.0,
            sampled: Vec::new(),
            outcome: None,
        }
    }

    pub fn first_verdict(&mut self, now: Duration) -> Result<Verdict, RunError> {
        self.made_since = now;
        let charge = self.brief.snapshots.take();
        self.keeper = charge
            .map(|charge| charge.open(&mut self.brief.sinks))
            .transpose()?;
        let (resumed, snapshot) = self.keeper.as_ref().and_then(Keeper::latest).unzip();
        if let Some(position) = resumed {
            // An empty leg leads to the very pause at which the snapshot was taken.
            self.phase = Phase::Run {
                horizon: position.cut,
            };
            (self.samples_taken, self.seconds) = (position.samples, position.stats.seconds);
        }
        self.resumed = resumed;
        let order = Order::Init {
            recording: self.brief.recording,
            maths: crate::maths::probe(),
            accounts: self.brief.accounts,
            snapshot: snapshot.map(Box::new),
        };
        Ok(Verdict { gvt: None, order })
    }

    /// The states by id, if the last round took a sample. Their worker needs its own back.
    pub fn take_sampled(&mut self) -> Vec<M::State> {
        std::mem::take(&mut self.sampled)
    }

    /// The outcome, once the order was `Exit`.
    pub fn take_outcome(&mut self) -> Option<Outcome<M>> {
        self.outcome.take()
    }

    /// Answers a round to which every worker has reported.
    pub fn decide(
        &mut self,
        mut report: Report<M::State>,
        now: Duration,
    ) -> Result<Verdict, RunError> {
        if let Some((ours, theirs)) = self.account.as_mut().zip(report.account.take()) {
            ours.merge(*theirs);
        }
        report.stats.recoveries = self.recoveries;
        if let Some(earlier) = &self.resumed {
            report.stats += earlier.stats;
            report.digest = report.digest.wrapping_add(earlier.digest);
            report.latest = report.latest.max(earlier.latest);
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
            records.retain(|record| record.key < halt.mark.key);
        }
        self.write(records)?;
        if let Some(failure) = finish_failure.and_then(|halt| halt.failure) {
            return Err(self.fail(*failure));
        }
        let order = match &self.phase {
            &Phase::Run { horizon } => return Ok(self.steer(horizon, report, now)),
            Phase::Settle(stop) if report.cut.in_flight != 0 => Order::Settle(stop.cut),
            Phase::Settle(stop) => self.survey(stop.clone())?,
            Phase::Survey(stop) => self.pause(stop.clone(), report, now)?,
            &Phase::Save { cut, end } => {
                self.commit(cut, end, &mut report)?;
                self.go_on(cut, end, &report, now)
            }
            &Phase::Recover { cut, .. } if report.cut.in_flight != 0 => Order::Settle(cut),
            &Phase::Recover { cut, point } => {
                (self.written, self.gvt.key) = (self.written.max(cut), point);
                self.phase = Phase::Change(point);
                Order::Restore
            }
            &Phase::Change(cut) => self.go_on(cut, None, &report, now),
            &Phase::Finish { next, end } => self.finish(next, end),
            &Phase::Gather(end) => self.exit(end, report)?,
        };
        Ok(Verdict { gvt: None, order })
    }

    fn write(&mut self, mut records: Vec<Record>) -> Result<(), RunError> {
        if records.is_empty() {
            return Ok(());
        }
        // A slow reader is not a stalled model.
        self.console.pulses[0].rest();
        self.beat += 1;
        // Stable, so that one event's records keep their order.
        records.sort_by_key(|record| record.key);
        for sink in &mut self.brief.sinks {
            records
                .iter()
                .try_for_each(|record| sink.write(record))
                .map_err(RunError::Output)?;
        }
        Ok(())
    }

    fn close(&mut self) -> Result<(), RunError> {
        self.brief
            .sinks
            .drain(..)
            .try_for_each(|mut sink| sink.close())
            .map_err(RunError::Output)
    }

    fn fail(&mut self, failure: Failure) -> RunError {
        // The model's failure is the news, whether or not the output up to it can be kept.
        let _ = self.close();
        RunError::Model(Box::new(failure))
    }
}

fn by_id<S>(mut states: Vec<(u32, S)>) -> Vec<S> {
    states.sort_unstable_by_key(|(object, _)| *object);
    states.into_iter().map(|(_, state)| state).collect()
}
