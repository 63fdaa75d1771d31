//! How a worker carries out the coordinator's orders.

use std::time::Duration;

use super::{Parts, Worker, parts};
use crate::api::context::Context;
use crate::api::model::Model;
use crate::failure::RunError;
use crate::kernel::conservative::Windows;
use crate::kernel::unlogged::Unlogged;
use crate::link::{Chore, Claim, Control};
use crate::memory::Pressure;
use crate::mode::Mode;
use crate::order::{Key, Time};
use crate::outcome::{Outcome, Summary};
use crate::placement::Map;
use crate::protocol::{Order, Switch};

/// A worker that has been idle for this long sleeps, and leaves its core to others.
const ASLEEP: Duration = Duration::from_millis(20);

impl<M: Model> Worker<M> {
    /// Carries out the verdict, if there is one. True if it ordered more than to go on as before.
    pub(super) fn obey(&mut self, cx: &mut Context<M>) -> Result<bool, RunError> {
        let Some(order) = self.take_order() else {
            return Ok(false);
        };
        self.rest = Duration::ZERO;
        match order {
            Order::Run { .. } => return Ok(false),
            Order::Init {
                recording,
                maths,
                snapshot,
                accounts,
            } => {
                if accounts {
                    self.metrics.open_account();
                }
                if self.shard.is_first_on_node() {
                    crate::maths::warn_unless(maths, "node 0");
                }
                (cx.recorder.recording, self.recording) = (recording, recording);
                match snapshot {
                    Some(source) => self.shard.restore(&source)?,
                    None => self.init(cx)?,
                }
                self.history.start(self.shard.objects.len(), Time::ZERO);
                self.take_core();
            }
            Order::Settle(cut) => self.settle(cut, cx),
            Order::Survey { with_states } => {
                self.all_arrived()?;
                self.throttle.paused(self.rounds.gvt());
                self.shard
                    .survey(with_states, || self.unlogged.drop_recovery_point())?;
            }
            Order::Save(folder) => self.shard.save(&folder)?,
            Order::Move(map) => self.emigrate(*map)?,
            Order::Switch(switch) => self.switch(switch),
            Order::Copy => {
                self.unlogged.copy(&mut self.shard, self.rounds.gvt());
                self.charge_copy();
            }
            Order::Restore => self.restore()?,
            Order::Finish { objects, time } => {
                self.history.stop();
                self.unlogged.drop_recovery_point();
                self.outbox.link.take_core(None);
                // Their records are keyed by id, and are final at once.
                self.rounds.set_gvt(Key::NEVER);
                without_probe(cx, |cx| self.shard.finish(objects, time, cx));
            }
            Order::Gather => self.shard.gather(),
            Order::Exit(summary) => self.exit(*summary),
        }
        Ok(true)
    }

    /// Takes the verdict's order, having done what needs no context: GVT and the horizon.
    pub(super) fn take_order(&mut self) -> Option<Order> {
        let verdict = self.rounds.take_verdict(self.outbox.tally())?;
        if let Some(gvt) = verdict.gvt.filter(|_| self.mode.is_logged()) {
            self.history.commit(gvt, &mut self.shard, &mut self.metrics);
        }
        if let Order::Run {
            horizon,
            asks_loads,
            holds,
        } = verdict.order
        {
            self.throttle.set_horizon(horizon, holds);
            self.metrics.ask_load(asks_loads);
        }
        Some(verdict.order)
    }

    fn init(&mut self, cx: &mut Context<M>) -> Result<(), RunError> {
        while without_probe(cx, |cx| self.shard.init_next(cx))? {
            cx.take_sends(|message| self.send_for_good(message, Time::ZERO));
            if let Some(pressure) = self.shard.gauge.poll(self.outbox.link.now()) {
                if pressure == Pressure::Over {
                    self.shard.gauge.reclaim().map_err(RunError::Input)?;
                }
                self.outbox.flush()?;
            }
        }
        // Nothing runs before these have arrived, so their delays say nothing of the lookahead.
        self.outbox.take_sent().map(drop)
    }

    fn settle(&mut self, cut: Key, cx: &mut Context<M>) {
        self.throttle.set_horizon(cut, true);
        if !self.mode.is_logged() {
            return;
        }
        let gvt = self.rounds.gvt();
        self.history.roll_back_all(cut, gvt, &mut parts!(self, cx));
        self.release_held(Key::NEVER);
        // What a pause undoes says nothing of the window.
        self.metrics.take_waste();
        self.throttle.count_anew();
        self.history.commit(gvt, &mut self.shard, &mut self.metrics);
        if self.shard.gauge.read() > Pressure::Low {
            self.history.shed_checkpoints();
        }
    }

    /// The workers have settled, so no message or marker is in flight.
    fn all_arrived(&mut self) -> Result<(), RunError> {
        self.take_sent()?;
        self.outbox.tally().forget_sent();
        if let Some(windows) = &mut self.windows {
            windows.restart(self.rounds.gvt());
        }
        Ok(())
    }

    fn emigrate(&mut self, map: Map) -> Result<(), RunError> {
        self.unlogged.drop_recovery_point();
        self.metrics.moved();
        for (to, parcel) in self
            .migration
            .emigrate(map, &mut self.shard, &mut self.history)
        {
            self.outbox
                .link
                .signal(to, Control::Parcel(Box::new(parcel)))?;
        }
        self.take_core();
        Ok(())
    }

    /// Every move is followed by a switch, if only to the same mode.
    fn switch(
        &mut self,
        Switch {
            mode,
            cut,
            lookahead,
        }: Switch,
    ) {
        let share = &self.shard.share;
        let has_objects = share.len() > 0;
        match mode {
            Mode::Optimistic => self.history.start(share.len(), cut.time),
            _ => self.history.stop(),
        }
        // A recovery point outlasts a change of lookahead, so that the next can count on its room.
        if (self.mode, mode) != (Mode::Conservative, Mode::Conservative)
            || !self.unlogged.can_recover()
        {
            self.unlogged = Unlogged::new(cut);
        }
        self.windows = (mode == Mode::Conservative && has_objects).then(|| {
            let peers = share.map.active().filter(|peer| *peer != share.worker);
            Windows::new(peers.collect(), lookahead, cut)
        });
        if mode == Mode::Sequential && !has_objects {
            self.rest = ASLEEP;
        }
        self.mode = mode;
        self.rounds.set_gvt(cut);
        self.throttle.set_horizon(cut, true);
        self.throttle.switch_mode();
        self.metrics.restart();
    }

    fn restore(&mut self) -> Result<(), RunError> {
        let committed = self.shard.stats.committed;
        let cut = self.unlogged.restore(&mut self.shard);
        self.charge_copy();
        self.metrics
            .recovered(committed - self.shard.stats.committed);
        self.rounds.set_gvt(cut);
        self.all_arrived()
    }

    fn charge_copy(&mut self) {
        let states = self.shard.objects.len();
        self.outbox.link.charge(Chore::Save { states });
    }

    /// Tells the link this worker's place among those of its node that have objects.
    pub(super) fn take_core(&mut self) {
        let (share, layout) = (&self.shard.share, self.layout);
        let ports = 0..layout.workers_per_node;
        let active: Vec<_> = ports
            .map(|port| layout.worker_at(layout.node_of(share.worker), port))
            .filter(|worker| !share.map.ranks_of(*worker).is_empty())
            .collect();
        let nth = active.iter().position(|worker| *worker == share.worker);
        let of = active.len();
        self.outbox.link.take_core(nth.map(|nth| Claim { nth, of }));
    }

    fn exit(&mut self, summary: Summary) {
        let outcome = self
            .coordinator
            .as_mut()
            .and_then(|root| root.take_outcome());
        let outcome = outcome.unwrap_or(Outcome {
            summary,
            states: Vec::new(),
            results: ().into(),
            account: None,
        });
        self.conclusion = Some(Ok(self.shard.is_first_on_node().then_some(outcome)));
    }
}

/// Runs a method of the model inside the worker, where a check has nobody to ask.
fn without_probe<M: Model, T>(cx: &mut Context<M>, method: impl FnOnce(&mut Context<M>) -> T) -> T {
    let probe = cx.probe.take();
    let result = method(cx);
    cx.probe = probe;
    result
}
