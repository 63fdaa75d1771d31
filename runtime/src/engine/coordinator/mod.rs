//! Decides, round by round, what a run does next. Both engines obey it, so they end alike.

mod ending;
mod pause;

use std::sync::Arc;
use std::time::Duration;

use super::balance::Balancer;
use super::console::Console;
use super::shard::Plan;
use crate::account::{Account, Moment};
use crate::api::model::Model;
use crate::failure::{Failure, RunError};
use crate::message::Mark;
use crate::order::{Key, Time};
use crate::outcome::{Ended, Outcome, Progress, Stats};
use crate::placement::Bounds;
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
    /// Whether objects may move between a node's workers.
    pub rebalances: bool,
    /// How many threads of a node can run at once.
    pub cores: u32,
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
    balancer: Option<Balancer>,
    /// The bounds that the next pause is to bring in, and when they were chosen.
    planned_move: Option<(Bounds, Duration)>,
    keeper: Option<Keeper>,
    /// What was done before this run, if it goes on from a snapshot.
    resumed: Option<Position>,
    started: Option<Duration>,
    seconds: f64,
    account: Option<Box<Account>>,
    outcome: Option<Outcome<M>>,
}

/// The order that the workers are answering.
enum Phase {
    Run { horizon: Key },
    Settle(Stop),
    Survey(Stop),
    Save { cut: Key, end: Option<End> },
    Move { since: Duration },
    Finish { next: u32, end: End },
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
    pub fn new(plan: &Plan<M>, brief: Brief) -> Self {
        Self {
            model: plan.model.clone(),
            console: plan.console.clone(),
            balancer: (brief.rebalances && plan.layout.workers_per_node > 1)
                .then(|| Balancer::new(plan.layout, plan.map.bounds.clone(), brief.cores)),
            planned_move: None,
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
            outcome: None,
        }
    }

    pub fn first_verdict(&mut self) -> Result<Verdict, RunError> {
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
        if let Some(earlier) = &self.resumed {
            report.stats += earlier.stats;
            report.digest = report.digest.wrapping_add(earlier.digest);
            report.latest = report.latest.max(earlier.latest);
        }
        let mut records = std::mem::take(&mut report.records);
        let finish_failure = match self.phase {
            Phase::Finish { .. } => report.halt.take(),
            _ => None,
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
                self.go_on(end, &report, now)
            }
            &Phase::Move { since } => {
                self.measure_anew(now, now - since, &report);
                self.next_leg()
            }
            &Phase::Finish { next, end } => self.finish(next, end),
            &Phase::Gather(end) => self.exit(end, report)?,
        };
        Ok(Verdict { gvt: None, order })
    }

    /// Advances GVT, and ends the leg if it has reached its horizon or must end early.
    fn steer(&mut self, mut horizon: Key, mut report: Report<M::State>, now: Duration) -> Verdict {
        let (loads, committed) = (std::mem::take(&mut report.loads), report.stats.committed);
        if let Some(balancer) = self.balancer.as_mut().filter(|_| !loads.is_empty()) {
            self.planned_move = balancer
                .judge(loads, now, committed)
                .map(|bounds| (bounds, now));
        }
        let asks_loads = self.planned_move.is_none()
            && self
                .balancer
                .as_ref()
                .is_some_and(|balancer| balancer.is_due(now, committed));
        let Some(gvt) = report.cut.gvt() else {
            return Verdict {
                gvt: None,
                order: Order::Run {
                    horizon,
                    asks_loads,
                },
            };
        };
        assert!(
            gvt.key >= self.gvt.key.min(horizon),
            "GVT went back from {:?} to {gvt:?}",
            self.gvt
        );
        if let Some(ending) = report.ending {
            // Ending between two times makes the run equal to one that was given that end.
            let cut = if ending.at_once {
                gvt.key
            } else {
                Key::at(gvt.key.time.next())
            };
            let cut = self.wished_end.map_or(cut, |(earlier, _)| earlier.min(cut));
            let cut = cut.min(horizon.max(Key::START)).max(Key::START);
            self.wished_end = Some((cut, ending.why));
            horizon = horizon.min(cut);
        }
        let reached = gvt.key.min(horizon);
        let halt = report.halt.filter(|halt| halt.mark.key < reached);
        let cut = match &halt {
            Some(Halt {
                mark,
                failure: None,
            }) => mark.key.next(),
            Some(Halt { mark, .. }) => mark.key,
            None => reached,
        };
        if let Some(started) = self.started {
            let earlier = self.resumed.map_or(0.0, |earlier| earlier.stats.seconds);
            self.seconds = earlier + now.saturating_sub(started).as_secs_f64();
        }
        if let Some(account) = &mut self.account {
            account.timeline.note(Moment {
                seconds: self.seconds,
                gvt: cut.time.get(),
                committed,
            });
        }
        self.beat += u64::from(gvt != self.gvt);
        self.gvt = Mark { key: cut, ..gvt };
        self.console.show(Progress {
            time: cut.time.get(),
            end: (self.brief.end < Time::NEVER).then(|| self.brief.end.get()),
            stats: Stats {
                seconds: self.seconds,
                ..report.stats
            },
        });
        let order = if halt.is_some()
            || cut == horizon
            || report.wants_pause
            || self.planned_move.is_some()
            || self
                .keeper
                .as_mut()
                .is_some_and(|keeper| keeper.is_due(cut, now))
        {
            self.console.pulses[0].rest();
            self.phase = Phase::Settle(Stop { cut, halt });
            Order::Settle(cut)
        } else {
            self.console.pulses[0].beat(self.beat, gvt);
            self.phase = Phase::Run { horizon };
            Order::Run {
                horizon,
                asks_loads,
            }
        };
        Verdict {
            gvt: Some(cut),
            order,
        }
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
