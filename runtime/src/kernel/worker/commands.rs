//! How a worker carries out the coordinator's commands.

use std::time::Duration;

use super::mode::{Conservative, ModeState};
use super::{Stage, Worker};
use crate::control::protocol::{Command, Switch};
use crate::error::RunError;
use crate::event::order::Key;

use crate::kernel::gvt::ColourCounts;
use crate::kernel::optimistic::Accesses;
use crate::kernel::unlogged::Unlogged;
use crate::model::Model;
use crate::model::context::Context;
use crate::os::memory::Pressure;
use crate::outcome::mode::Mode;
use crate::outcome::{AnyOutcome, Summary};
use crate::placement::Map;
use crate::transport::{Claim, Control};

/// A worker that has been idle for this long sleeps, and leaves its core to others.
pub(super) const ASLEEP: Duration = Duration::from_millis(20);

impl<M: Model> Worker<M> {
    /// Carries out the broadcast, if there is one. True if it asked for more than to go on as before.
    pub(super) fn follow_command(&mut self, cx: &mut Context<M>) -> Result<bool, RunError> {
        let Some(command) = self.take_command() else {
            return Ok(false);
        };
        self.idle_offset = Duration::ZERO;
        if self.state.windows().is_none() {
            self.shard.reclaim_states();
        }
        // Whether any event is left shows only where a retraction and its withheld event meet.
        if command.needs_shard()
            || matches!(command, Command::Collect { .. })
                && self
                    .state
                    .conservative()
                    .is_some_and(|state| state.plan.width == 0.0)
        {
            self.close_windows(&command);
        }
        match command {
            Command::Run { threads, .. } => {
                self.open_windows(threads);
                return Ok(false);
            }
            Command::Init {
                recording,
                trace,
                maths,
                snapshot,
                wants_breakdown,
                ..
            } => {
                if wants_breakdown {
                    self.metrics.start_breakdown();
                    self.shard.touches = Some(Default::default());
                }
                if self.shard.is_first_on_node() {
                    crate::model::maths::warn_unless(maths, "node 0");
                }
                (self.recording, self.shard.constants.trace) = (recording, *trace);
                self.configure(cx);
                match snapshot {
                    Some(source) => self.shard.restore(&source)?,
                    None if self.shard.take_over() => {}
                    None => self.init(cx)?,
                }
                if self.layout.nodes > 1 {
                    self.shard.measure_states();
                }
                self.history
                    .start(self.shard.objects.len(), self.shard.start);
                self.history.selection.adopt(&self.shard.share);
                let at_start = self.shard.pending.count_at(self.shard.start);
                self.throttle.start(self.shard.pending.count(), at_start);
                self.take_core();
            }
            Command::Verify(source) => self.shard.verify(&source),
            Command::Quiesce(cut) => self.quiesce(cut, cx),
            Command::Collect { with_states } => {
                self.all_arrived()?;
                self.throttle.paused(self.rounds.gvt());
                if M::SHARES_STATE {
                    self.history.accesses = Accesses::new();
                }
                self.stage = Stage::Collected;
                let from_shard = with_states && self.state.windows().is_none();
                self.shard
                    .collect(from_shard, &mut || self.unlogged.drop_recovery_point())?;
                if with_states {
                    self.report_blocks()?;
                }
            }
            Command::Save(folder) => self.shard.save(&folder)?,
            Command::Move(map) => self.emigrate(*map)?,
            Command::Shift(bounds) => self.emigrate(self.shard.share.map.with_bounds(bounds))?,
            Command::Switch(switch) => self.switch(switch),
            Command::Copy => self.take_recovery_point(),
            Command::Restore => {
                cx.recorder.forget_unread();
                self.restore()?;
            }
            Command::Discard => {
                cx.recorder.forget_unread();
                self.discard();
            }
            Command::InitAgain => self.init_again(cx)?,
            Command::Suspend => {
                self.stop_running();
                self.shard.hand_over();
            }
            Command::Finish { objects, time, end } => {
                self.stop_running();
                // Their records are keyed by id, and are final at once.
                self.rounds.set_gvt(Key::NEVER);
                without_probe(cx, |cx| self.shard.finish(objects, time, end, cx));
            }
            // The rounds have passed these to the node's writer.
            Command::SkipRecords(_) | Command::DropRecords(_) => {}
            Command::Gather => self.shard.gather()?,
            Command::Exit(summary) => self.exit(*summary),
        }
        Ok(true)
    }

    /// Takes the broadcast's command, having done what needs no context: GVT and the horizon.
    pub(super) fn take_command(&mut self) -> Option<Command> {
        let was_at_start = { self.rounds.gvt().time } == self.shard.start;
        let broadcast = self.rounds.take_broadcast(self.outbox.counts())?;
        if was_at_start && { self.rounds.gvt().time } > self.shard.start {
            // What objects tell each other at the start time is seldom like the rest of a run.
            self.metrics.sampler.forget();
        }
        if let Some(gvt) = broadcast.gvt.filter(|_| self.mode().is_logged()) {
            self.history.commit(gvt, &mut self.shard, &mut self.metrics);
        }
        if let Command::Run {
            horizon,
            load_request,
            holds,
            record_allowance,
            spacing,
            ..
        } = broadcast.command
        {
            self.stage = Stage::Running;
            self.shard.effects.allow(record_allowance);
            self.throttle.set_horizon(horizon, holds);
            self.throttle.set_spacing(spacing);
            self.metrics.request_load(load_request);
        }
        Some(broadcast.command)
    }

    pub(super) fn init(&mut self, cx: &mut Context<M>) -> Result<(), RunError> {
        while without_probe(cx, |cx| self.shard.init_next(cx))? {
            cx.take_sends(|message| self.send_final(message));
            if let Some(pressure) = self.shard.memory.poll(self.outbox.transport.now()) {
                if pressure == Pressure::Over {
                    self.shard.memory.reclaim().map_err(RunError::Input)?;
                }
                self.outbox.flush()?;
            }
        }
        self.outbox.send_all()
    }

    /// Gives a new context what is the same for all events.
    pub(in crate::kernel) fn configure(&self, cx: &mut Context<M>) {
        cx.set_recording(self.recording);
        cx.constants = self.shard.constants.clone();
    }

    fn stop_running(&mut self) {
        self.history.stop();
        self.unlogged.drop_recovery_point();
        self.outbox.transport.take_core(None);
    }

    fn quiesce(&mut self, cut: Key, cx: &mut Context<M>) {
        self.stage = Stage::Quiescing;
        self.throttle.set_horizon(cut, true);
        if self.mode().is_logged() {
            self.undo_from(cut, cx);
            self.history.return_retracted(&mut self.shard);
        }
    }

    /// The workers are quiescent, so no message or marker is in flight.
    pub(super) fn all_arrived(&mut self) -> Result<(), RunError> {
        self.outbox.send_all()?;
        self.outbox.counts().forget_sent();
        if let Some(Conservative {
            markers: Some(markers),
            windows,
            ..
        }) = self.state.conservative()
        {
            markers.restart(self.rounds.gvt());
            if let Some(windows) = windows {
                windows.node.set_bound(markers.bound());
            }
        }
        Ok(())
    }

    fn emigrate(&mut self, map: Map) -> Result<(), RunError> {
        self.unlogged.drop_recovery_point();
        for (to, batch) in self
            .migration
            .emigrate(map, &mut self.shard, &mut self.history)?
        {
            self.outbox
                .transport
                .send_control(to, Control::Migration(Box::new(batch)))?;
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
            plan,
            margin,
            threads,
            active,
        }: Switch,
    ) {
        let logs_all = mode.is_logged() && margin.is_none();
        if self.mode().is_logged() && !logs_all && self.shard.pending.cancellers() > 0 {
            // No anti-message is expected where an event has no log.
            self.shard.pending.retain_live(&mut |_| true);
        }
        let share = &self.shard.share;
        match mode {
            Mode::Optimistic => {
                self.history.start(share.len(), cut.time);
                self.history.selection.adopt(share);
                if margin.is_some() {
                    // No interval may reach across an event that is not logged.
                    self.history.free_saves();
                }
            }
            // It saves before every event, so no interval may reach into it.
            Mode::Shared => {
                self.history.stop();
                self.history.start(share.len(), cut.time);
            }
            _ => self.history.stop(),
        }
        // A recovery point outlasts a change of plan, so that the next can count on its room.
        let keeps_point = self.mode() == mode
            && (mode == Mode::Conservative || margin.and(self.margin()).is_some());
        self.history.selection.restart(margin);
        if !keeps_point || !self.unlogged.can_recover() {
            self.unlogged = Unlogged::new(cut);
        }
        let had_threads = self.state.threads().is_some();
        self.state = match mode {
            Mode::Sequential => ModeState::Sequential,
            Mode::Conservative => ModeState::Conservative(Box::new(Conservative {
                plan,
                threads,
                windows: None,
                markers: self.new_markers(active, plan, cut),
            })),
            Mode::Optimistic => ModeState::Optimistic,
            Mode::Shared => ModeState::Shared { threads },
        };
        if self.rounds.is_resting() && !(mode == Mode::Shared && self.has_turn()) {
            self.idle_offset = ASLEEP;
        }
        if had_threads || self.state.threads().is_some() {
            self.take_core();
        }
        self.restart_counts();
        self.rounds.set_gvt(cut);
        self.throttle.set_horizon(cut, true);
        let sharers = if mode == Mode::Shared { threads } else { 1 };
        self.throttle
            .switch_mode(sharers, self.rounds.is_lone_node());
        self.metrics.restart();
    }

    /// Only while nothing is in flight. A worker that is left out of rounds then counts for nothing, and
    /// the colours that it has missed do not matter.
    fn restart_counts(&mut self) {
        (*self.outbox.counts(), self.received.counts) = (ColourCounts::new(), [0; 2]);
    }

    /// Tells the transport this worker's place among those of its node that run events.
    pub(in crate::kernel) fn take_core(&mut self) {
        let nth = self.port() as usize;
        self.outbox.transport.take_core(match self.state.threads() {
            Some(threads) => self.has_turn().then_some(Claim {
                nth,
                of: threads as usize,
            }),
            None => Claim::of(&self.shard.share, self.layout),
        });
    }

    pub(super) fn port(&self) -> u32 {
        self.layout.port_of(self.shard.share.worker)
    }

    fn exit(&mut self, summary: Summary) {
        let outcome = self
            .rounds
            .take_outcome()
            .unwrap_or_else(|| AnyOutcome::new(summary, Box::new(Vec::<M::State>::new())));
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
