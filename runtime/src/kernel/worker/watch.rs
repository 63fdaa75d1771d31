//! How a worker watches the event that it has given its own thread.

use std::time::Duration;

use super::{Worker, parts};
use crate::control::protocol::Command;
use crate::error::RunError;
use crate::error::panics;
use crate::event::message::{Body, EventId, Message};
use crate::kernel::optimistic::Parts;
use crate::kernel::preemption::{EventStatus, Observations, Preemption, Watcher};
use crate::model::Model;
use crate::model::context::Context;
use crate::outcome::mode::Mode;

impl<M: Model> Watcher<M::State> for Worker<M> {
    fn preemption(&mut self) -> &mut Preemption {
        &mut self.preemption
    }

    fn now(&self) -> Duration {
        self.outbox.transport.now()
    }

    fn running(&self) -> Option<EventId> {
        match self.mode() {
            Mode::Optimistic => self.history.running(&self.shard),
            mode => self.unlogged.watch(mode == Mode::Sequential),
        }
    }

    fn is_known_doomed(&mut self, running: EventId) -> bool {
        if !self.takes_flag(running) {
            return false;
        }
        self.guarded(&Self::receive);
        self.is_doomed(running)
    }

    fn observe(&mut self, running: EventId, now: Duration) -> Observations {
        self.poll_in_event(running);
        Observations {
            pressure: self.shard.memory.poll(now),
            is_doomed: self.is_doomed(running),
            blocks_earlier_event: self.inbox.iter().any(|message| message.key <= running.key),
            is_speculative: match self.mode() {
                Mode::Sequential => false,
                Mode::Conservative => true,
                _ => running.key > self.rounds.gvt(),
            },
            is_out_of_order: self.mode() == Mode::Conservative,
        }
    }

    fn copy_of(&mut self, object: u32) -> Option<M::State> {
        let running = self.history.running(&self.shard);
        self.copy_for(running.expect("an event is running"), object)
    }
}

impl<M: Model> Worker<M> {
    /// Whether the card has seen a message that may doom this event. It then stops checking.
    pub fn takes_flag(&mut self, running: EventId) -> bool {
        let is_flagged = self.outbox.transport.is_flagged(running);
        if is_flagged {
            self.outbox.transport.stop_checking();
        }
        is_flagged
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
            |straggler: EventId| straggler.object == running.object && self.mode().is_logged();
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
        if !self.mode().is_logged() || self.history.selection.newest_unlogged().is_some() {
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
