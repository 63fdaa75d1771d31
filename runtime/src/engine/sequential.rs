//! The sequential engine: one thread, each event once, in order. It is the kernel's oracle.

use std::time::{Duration, Instant};

use super::coordinator::{Brief, Coordinator};
use super::pace::Pace;
use super::shard::{Plan, Shard};
use crate::api::context::Context;
use crate::api::model::Model;
use crate::failure::{Method, RunError};
use crate::memory::Pressure;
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
            coordinator: Coordinator::new(plan, brief, None),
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
        let mut order = self.coordinator.first_verdict(Duration::ZERO)?.order;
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
                // It has no policy, so it keeps its one mode.
                Order::Settle(_) | Order::Move(_) | Order::Switch(_) => {}
                Order::Copy | Order::Restore => {}
                Order::Survey { with_states } => self.shard.survey(with_states, || ())?,
                Order::Finish { objects, time } => self.shard.finish(objects, time, &mut cx),
                Order::Save(folder) => self.shard.save(&folder)?,
                Order::Gather => self.shard.gather(),
                Order::Exit(_) => break,
            }
            let cut = Cut::at(self.shard.earliest());
            let report = self.shard.report(cut, Key::NEVER);
            order = self.coordinator.decide(report, self.clock.elapsed())?.order;
            self.shard.take_back(self.coordinator.take_sampled());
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
        let shard = &mut self.shard;
        let (console, model) = (shard.console.clone(), shard.model.clone());
        let mut objects = std::mem::take(&mut *shard.objects);
        let pulse = &console.pulses[0];
        self.pace.start(self.clock.elapsed(), PERIOD);
        cx.sent_bytes = 0;
        while !self.pace.is_over() && shard.halts.is_empty() && !cx.has_sent_much() {
            let Some((mark, event)) = shard.next_event(&horizon) else {
                break;
            };
            shard.prefetch(&objects);
            self.pace.count();
            shard.stats.executed += 1;
            shard.latest = mark.key.time;
            pulse.beat(shard.stats.executed, mark);
            objects[mark.object as usize].execute(&*model, mark, &event, cx);
            shard.conclude(Method::Handle, cx);
            cx.take_sends(|message| shard.pending.push(message));
        }
        *shard.objects = objects;
        shard.stats.committed = shard.stats.executed;
        shard.stats.sequential = shard.stats.executed;
        self.pace.finish(self.clock.elapsed());
    }

    fn mind_memory(&mut self) -> Result<(), String> {
        match self.shard.gauge.poll(self.clock.elapsed()) {
            Some(Pressure::Over) => self.shard.gauge.reclaim(),
            _ => Ok(()),
        }
    }
}
