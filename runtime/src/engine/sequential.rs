//! The sequential engine: one thread, each event once, in order. It is the kernel's oracle.

use std::time::{Duration, Instant};

use super::coordinator::{Brief, Coordinator};
use super::guard;
use super::pace::Pace;
use super::shard::{HEAVY_SENDS, Plan, Shard};
use crate::api::context::Context;
use crate::api::model::Model;
use crate::digest;
use crate::failure::{Method, RunError};
use crate::memory::Pressure;
use crate::message::Body;
use crate::order::Key;
use crate::outcome::Outcome;
use crate::protocol::{Cut, Order};

const PERIOD: Duration = Duration::from_micros(100);

pub struct Sequential<M: Model> {
    shard: Shard<M>,
    coordinator: Coordinator<M>,
    pace: Pace,
    clock: Instant,
}

impl<M: Model> Sequential<M> {
    pub fn new(plan: &Plan<M>, brief: Brief) -> Self {
        Self {
            shard: Shard::new(plan, 0),
            coordinator: Coordinator::new(plan, brief),
            pace: Pace::new(),
            clock: Instant::now(),
        }
    }

    /// Runs to the end. `None` if the supervisor gave the run up.
    pub fn run(self) -> Result<Option<Outcome<M>>, RunError> {
        let cx = Context::new(self.shard.model.objects());
        self.run_in(cx)
    }

    pub fn run_in(mut self, mut cx: Context<M>) -> Result<Option<Outcome<M>>, RunError> {
        let mut order = self.coordinator.first_verdict()?.order;
        while !self.shard.console.is_aborted() {
            match order {
                Order::Init {
                    recording,
                    snapshot,
                    ..
                } => {
                    cx.recorder.recording = recording;
                    match snapshot {
                        Some(source) => self.shard.restore(&source)?,
                        None => self.init(&mut cx)?,
                    }
                }
                Order::Run { horizon, .. } => {
                    self.burst(horizon, &mut cx);
                    self.mind_memory().map_err(RunError::Memory)?;
                }
                Order::Settle(_) | Order::Move(_) => {}
                Order::Survey { with_states } => self.shard.survey(with_states)?,
                Order::Finish { objects, time } => self.shard.finish(objects, time, &mut cx),
                Order::Save(folder) => self.shard.save(&folder)?,
                Order::Gather => self.shard.gather(),
                Order::Exit(_) => break,
            }
            let cut = Cut::at(self.shard.earliest());
            let report = self.shard.report(cut, Key::NEVER);
            order = self.coordinator.decide(report, self.clock.elapsed())?.order;
        }
        Ok(self.coordinator.take_outcome())
    }

    fn init(&mut self, cx: &mut Context<M>) -> Result<(), RunError> {
        while self.shard.init_next(cx)? {
            cx.sends
                .drain(..)
                .for_each(|message| self.shard.pending.push(message));
            self.mind_memory().map_err(RunError::Input)?;
        }
        Ok(())
    }

    fn burst(&mut self, horizon: Key, cx: &mut Context<M>) {
        let (shard, mut retracted) = (&mut self.shard, Vec::new());
        let console = shard.console.clone();
        let pulse = &console.pulses[0];
        self.pace.start(self.clock.elapsed(), PERIOD);
        cx.sent_bytes = 0;
        while !self.pace.is_over() && shard.halts.is_empty() && cx.sent_bytes < HEAVY_SENDS {
            let Some(message) = shard.pending.pop_before(&horizon) else {
                break;
            };
            let (mark, key, target) = (message.mark(), message.key, message.target);
            let Body::Event(event) = &message.body else {
                shard.pending.resolve(message.rebuilt(), &mut retracted);
                continue;
            };
            shard.prefetch();
            self.pace.count();
            shard.stats.executed += 1;
            pulse.beat(shard.stats.executed, mark);
            let object = &mut shard.objects[target as usize];
            cx.enter(target, key, &object.ledger);
            let state = object.state.as_mut().expect("every object has been made");
            guard::handle(&*shard.model, state, event, cx);
            object.ledger = cx.ledger.clone();
            shard.conclude(Method::Handle, cx);
            cx.take_sends(|message| shard.pending.push(message));
            shard.digest = shard.digest.wrapping_add(digest::term(key, target));
            shard.latest = key.time;
        }
        shard.stats.committed = shard.stats.executed;
        self.pace.finish(self.clock.elapsed());
    }

    fn mind_memory(&mut self) -> Result<(), String> {
        match self.shard.gauge.poll(self.clock.elapsed()) {
            Some(Pressure::Over) => self.shard.gauge.reclaim(),
            _ => Ok(()),
        }
    }
}
