//! A worker's part in a GVT round.

use std::time::Duration;

use super::{Stage, Worker};
use crate::codec::Values;
use crate::control::protocol::Load;
use crate::error::RunError;
use crate::event::message::{EventId, Message};
use crate::event::order::Key;
use crate::kernel::conservative::Windows;
use crate::model::Model;

use crate::outcome::mode::Mode;

impl<M: Model> Worker<M> {
    pub(super) fn is_report_late(&self, now: Duration) -> bool {
        now > self.rounds.reported_at() + self.throttle.report_within()
    }

    pub(super) fn is_report_due(&mut self, is_ready: bool, now: Duration) -> bool {
        let is_in_step = self.state.windows().is_some_and(Windows::is_in_step)
            && self.unlogged.violation().is_none()
            && !self.shard.effects.has_halt()
            && self.stage == Stage::Running;
        let is_due = !is_ready && !is_in_step
            || self.is_report_late(now)
            || match self.mode() {
                Mode::Optimistic | Mode::Shared => self.throttle.is_report_due(),
                _ => self.rounds.has_child_reports() || self.throttle.is_over_budget(),
            };
        let holds_block =
            is_ready && self.state.windows().is_some() && self.stage != Stage::Running;
        is_due && !holds_block && !self.migration.is_under_way() && self.conclusion.is_none()
    }

    /// Does this worker's part of the round. `running` is the event in a handler now, if any.
    pub(super) fn report(&mut self, running: EventId, now: Duration) -> Result<(), RunError> {
        self.throttle.reported();
        let (gvt, worker) = (self.rounds.gvt(), self.shard.share.worker);
        let mut unfinished = self
            .unlogged
            .violation()
            .unwrap_or(EventId::NEVER)
            .min(running)
            .min(self.history.owners.earliest())
            .min(self.earliest_in_blocks());
        if self.state.windows().is_some() {
            // A window's start stands for the events in it, and GVT may be within that window.
            unfinished.key = unfinished.key.max(gvt);
        }
        let earliest = self.shard.earliest().min(unfinished);
        self.release_held(earliest.key);
        let undelivered = self.inbox.iter().map(Message::event_id);
        let earliest =
            undelivered.fold(earliest.min(self.history.accesses.earliest()), EventId::min);
        let local = self.outbox.gvt_report(earliest, self.received.counts)?;
        let mut report = self.shard.report(local, gvt);
        report.round_bytes = self.received.round_bytes + self.outbox.transport.round_bytes();
        report.wants_pause |= self
            .throttle
            .wants_pause(gvt, self.unlogged.can_recover(), now);
        report.wants_purge |= self.history.needs_purge();
        match self.mode().is_logged() {
            true if self.margin().is_some() && !self.rounds.is_resting() => {
                self.unlogged.pass(self.history.selection.frontier());
                report.unlogged = self.unlogged.report(EventId::NEVER, false);
                // Over the budget it runs nothing, so it would never reach a pause.
                report.unlogged.needs_recovery |= self.throttle.is_over_budget();
            }
            true => report.was_short_of_memory = self.throttle.was_short_of_memory(),
            // It is not told to keep a recovery point, and needs none.
            false if self.rounds.is_resting() => {}
            false => {
                let has_backlog = self.shard.effects.is_far_ahead_of_reader();
                report.unlogged = self.unlogged.report(running, has_backlog);
            }
        }
        if self.metrics.is_load_asked() {
            report.loads.push(self.load(
                running == EventId::NEVER && self.mode() != Mode::Shared,
                now,
            ));
        }
        let preempted = self.shard.totals.stats.preempted;
        if gvt == Key::NEVER
            && let Some(breakdown) = self.metrics.take_breakdown(worker, preempted)
        {
            report.breakdown.get_or_insert_default().merge(*breakdown);
        }
        let take_back = &mut |states: Box<dyn Values>| match self.state.windows() {
            Some(windows) => windows.node.take_back(states.into_vec()),
            None => self.shard.take_back(states),
        };
        (self.rounds).report(report, take_back, &mut *self.outbox.transport, now)
    }

    /// During an event or in the shared mode this may be another thread, whose time on a core is no use.
    fn load(&mut self, is_own_thread: bool, now: Duration) -> Load {
        let on_core = is_own_thread.then(|| self.outbox.transport.time_on_core());
        Load {
            near_stragglers: self.history.selection.count_near(),
            speed: self.outbox.transport.speed(),
            resident: self.shard.memory.latest(),
            room: self.shard.memory.room(),
            ..self.metrics.answer(self.shard.share.worker, now, on_core)
        }
    }
}
