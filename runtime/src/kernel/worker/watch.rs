//! What a worker does while a handler runs: finds out whether the event is doomed, and keeps the
//! rest of the run going if it lasts.

use super::{Worker, parts};
use crate::control::protocol::Command;
use crate::error::RunError;
use crate::error::panics;
use crate::event::message::{Body, EventId, Message};
use crate::event::order::Time;
use crate::kernel::optimistic::Parts;
use crate::kernel::preemption::{EventStatus, Observations};
use crate::model::Model;
use crate::model::context::{Answer, Context};
use crate::outcome::mode::Mode;

impl<M: Model> Worker<M> {
    /// Answers the running handler's `check`.
    pub fn check(&mut self) -> Answer {
        let (event_id, status) = self.watch().expect("an event is running");
        self.preemption.count_ask();
        if status != EventStatus::Open {
            return Answer::Doomed;
        }
        if self.preemption.is_allowed() && self.outbox.transport.is_flagged(event_id) {
            self.outbox.transport.stop_checking();
            self.guarded(&Self::receive);
            if self.is_doomed(event_id) {
                self.preemption.set_status(EventStatus::Doomed);
            }
        } else if self.preemption.is_poll_due(|| self.outbox.transport.now()) {
            self.poll_in_event(event_id);
        }
        self.preemption.answer()
    }

    /// The timer's check, made in the handler's place. True if the event must be stopped by force.
    pub fn is_overdue(&mut self, outgrows: bool) -> bool {
        let Some((event_id, status)) = self
            .watch()
            .filter(|(_, status)| *status != EventStatus::Abandoned)
        else {
            return false;
        };
        if self.outbox.transport.is_flagged(event_id) {
            self.outbox.transport.stop_checking();
        }
        if outgrows {
            self.preemption.note_growth();
        }
        self.poll_in_event(event_id);
        self.preemption.must_force(status)
    }

    /// Whether the running event has lasted far longer than any before it.
    pub fn is_stuck(&self) -> bool {
        self.preemption.is_stuck(self.outbox.transport.now())
    }

    /// Gives up the running event, whose handler will never be heard again.
    pub fn abandon(&mut self) {
        self.preemption.set_status(EventStatus::Abandoned);
    }

    /// Readies a new thread's context, and undoes the event that the last thread was left in.
    pub(in crate::kernel) fn resume(&mut self, cx: &mut Context<M>) {
        self.configure(cx);
        if self.preemption.watched().is_some() {
            self.take_core();
        }
        self.history.abandon_loan(&mut self.shard);
        self.unlogged.end();
        self.after_unusual_event(true, cx);
    }

    /// The running event and its status. It is watched from the first time that anybody asks.
    pub(super) fn watch(&mut self) -> Option<(EventId, EventStatus)> {
        if self.preemption.watched().is_none() {
            let running = match self.mode {
                Mode::Optimistic => self.history.running(&self.shard),
                mode => self.unlogged.watch(mode == Mode::Sequential),
            };
            self.preemption.watch(running?);
        }
        self.preemption.watched()
    }

    /// Sends, receives and reports on behalf of an event that lasts, and judges it anew.
    fn poll_in_event(&mut self, running: EventId) {
        let now = self.outbox.transport.now();
        self.preemption.polled(now);
        // The others may get far ahead during a long event.
        self.outbox.set_due(Time::NEVER);
        self.guarded(&|worker| {
            worker.receive()?;
            worker.follow_while_running();
            if worker.rounds.is_report_awaited() && worker.is_report_late(now) {
                worker.report(running, now)?;
                worker.follow_while_running();
            }
            worker.outbox.flush()
        });
        let observations = Observations {
            pressure: self.shard.memory.poll(now),
            is_doomed: self.is_doomed(running)
                || self
                    .preemption
                    .watched()
                    .is_some_and(|(_, status)| status == EventStatus::Waiting),
            blocks_earlier_event: self.inbox.iter().any(|message| message.key <= running.key),
            is_speculative: match self.mode {
                Mode::Sequential => false,
                Mode::Conservative => true,
                _ => running.key > self.rounds.gvt(),
            },
            is_out_of_order: self.mode == Mode::Conservative,
        };
        self.preemption.judge(&observations, now);
    }

    /// Any other command has to wait, and dooms the event.
    pub(super) fn follow_while_running(&mut self) {
        if matches!(self.rounds.command(), Some(Command::Run { .. })) {
            self.take_command();
        }
    }

    pub(super) fn is_pause_commanded(&self) -> bool {
        !matches!(self.rounds.command(), None | Some(Command::Run { .. }))
    }

    /// What has arrived for this worker from before the running event, but for `Read`s, which change nothing.
    fn stragglers(&self, running: EventId) -> impl Iterator<Item = EventId> {
        let changes = self
            .inbox
            .iter()
            .filter(|message| !matches!(message.body, Body::Read));
        let event_ids = changes.map(Message::event_id);
        event_ids.filter(move |event_id| event_id.key <= running.key)
    }

    fn is_doomed(&self, running: EventId) -> bool {
        // In a window only its block knows whether a message is a straggler.
        let dooms =
            |straggler: EventId| straggler.object == running.object && self.mode.is_logged();
        self.stragglers(running).any(dooms)
            || self.is_pause_commanded()
            || running.key >= self.throttle.horizon()
            || self.conclusion.is_some()
            || self.shard.status.is_aborted()
    }

    /// An error cannot leave through the handler, so it waits until that has returned. Nor may a
    /// panic, as of an output callback: it would be taken for the model's, and forgotten.
    pub(super) fn guarded(&mut self, step: &dyn Fn(&mut Self) -> Result<(), RunError>) {
        if self.conclusion.is_none() {
            self.conclusion = panics::outside_model(|| step(self))
                .flatten()
                .err()
                .map(Err);
        }
    }

    /// After an event: learns from its length, or undoes it if it was stopped.
    pub(super) fn stop_watching(&mut self, was_stopped: bool, cx: &mut Context<M>) {
        let Some((event_id, status)) = self.preemption.watched() else {
            return;
        };
        self.outbox.transport.stop_checking();
        let is_paused = self.is_pause_commanded() || event_id.key >= self.throttle.horizon();
        if self
            .preemption
            .end(was_stopped, is_paused, || self.outbox.transport.now())
        {
            self.throttle.burst.cut_short();
        }
        if !was_stopped {
            return;
        }
        self.count_stop(status);
        if !self.mode.is_logged() || self.history.selection.newest_unlogged().is_some() {
            return self.unlogged.note_violation(event_id);
        }
        // Straight to the earliest straggler, so that this counts as one rollback.
        let own = self
            .stragglers(event_id)
            .filter(|late| late.object == event_id.object);
        match own.min() {
            Some(straggler) => self.history.roll_back_for(straggler, &mut parts!(self, cx)),
            None if status == EventStatus::Waiting => {
                _ = self.history.undo(event_id, &mut parts!(self, cx))
            }
            None => _ = self.history.roll_back(event_id, &mut parts!(self, cx)),
        }
    }
}
