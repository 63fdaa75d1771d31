//! What a node's threads ask of its first worker in the shared mode, one at a time.

use std::time::Duration;

use super::poll::Caller;
use super::{Worker, parts};
use crate::error::RunError;
use crate::event::message::{Body, EventId};
use crate::event::order::Key;
use crate::kernel::metrics::Metrics;
use crate::kernel::optimistic::{Owners, Parts, TakenEvent};
use crate::kernel::preemption::{EventStatus, Preemption};
use crate::model::Model;
use crate::model::context::{Context, Exit};

/// An event whose handler has ended.
pub struct Returned<S> {
    pub event_id: EventId,
    /// What it has made of its copy. `None` if it was stopped.
    pub state: Option<S>,
    pub status: EventStatus,
    /// It was stopped by force, for what speculation has caused.
    pub is_misspeculation: bool,
    pub time: Duration,
    /// What its thread took to get it, apart from waiting for one.
    pub overhead: Duration,
}

/// What a thread gets that asks for an event.
pub enum Taking<M: Model> {
    Event(TakenEvent<M>),
    /// No free object has one.
    Starved,
    /// There is one, but it is too far ahead or memory is short.
    HeldBack,
    /// A command has come that is not for the shared mode, or the run is over.
    Closed,
}

impl<M: Model> Worker<M> {
    /// The first worker opens the set when it is told to run. The others follow it.
    pub(super) fn may_join(&self) -> bool {
        match self.port() {
            0 => !self.throttle.is_held() && !self.rounds.is_resting(),
            _ => self.has_turn() && self.signals.is_open(),
        }
    }

    /// What goes with a thread, whichever worker's events it runs.
    pub fn thread_parts(&mut self) -> (&mut Preemption, &mut Metrics) {
        (&mut self.preemption, &mut self.metrics)
    }

    pub fn owners(&mut self) -> &mut Owners<M::Event> {
        &mut self.history.owners
    }

    pub fn gvt(&self) -> Key {
        self.rounds.gvt()
    }

    /// Logs a thread's event, or drops all that it did if it was stopped or recalled.
    pub fn give_back(&mut self, thread: u32, returned: Returned<M::State>, cx: &mut Context<M>) {
        let Returned {
            event_id,
            state,
            status,
            is_misspeculation,
            time,
            overhead,
        } = returned;
        // All threads back off together. One that did so alone would never get the event at GVT.
        self.preemption.executed(1, time);
        if is_misspeculation {
            self.preemption.back_off();
        }
        if state.is_none() {
            self.count_stop(status);
        }
        let is_owner = self
            .history
            .owners
            .running()
            .any(|(_, owner)| owner == thread);
        match state {
            Some(state) if is_owner => {
                let taken = self
                    .history
                    .owners
                    .remove(thread)
                    .expect("it was just seen");
                self.history.log_taken(taken, state, parts!(self, cx));
            }
            _ if !is_owner => {}
            _ if status == EventStatus::Waiting => {
                _ = self.history.undo(event_id, &mut parts!(self, cx))
            }
            _ => _ = self.history.roll_back(event_id, &mut parts!(self, cx)),
        }
        forget_event(cx);
        self.metrics.sampler.add_ended(event_id, time);
        self.metrics
            .polled(overhead.saturating_sub(self.metrics.saving_time()));
        // As a burst does, it includes the clones of states.
        self.metrics.executed(1, time + self.metrics.saving_time());
        self.throttle.executed(1, time, self.metrics.take_waste());
    }

    /// Counts an event that was stopped part-way.
    pub(super) fn count_stop(&mut self, status: EventStatus) {
        let stats = &mut self.shard.totals.stats;
        stats.preempted += u64::from(status != EventStatus::Waiting);
        stats.forced += u64::from(!matches!(
            status,
            EventStatus::Doomed | EventStatus::Waiting
        ));
    }

    /// A thread has waited this long with [`Taking::HeldBack`].
    pub fn held_back(&mut self, time: Duration) {
        self.throttle.held_back(time);
    }

    /// Polls, and gives a thread its next event.
    pub fn take_event(&mut self, thread: u32, cx: &mut Context<M>) -> Taking<M> {
        self.poll_for_event(thread, cx).unwrap_or_else(|error| {
            self.conclusion = Some(Err(error));
            Taking::Closed
        })
    }

    fn poll_for_event(&mut self, thread: u32, cx: &mut Context<M>) -> Result<Taking<M>, RunError> {
        let (now, mut starved_at) = (self.outbox.transport.now(), None);
        let taking = loop {
            self.poll(
                Caller::Member {
                    cx,
                    is_starved: starved_at.is_some(),
                },
                now,
            )?;
            if self.must_close() {
                break Taking::Closed;
            }
            if let Some(event) = self.next_shared(thread, cx) {
                break Taking::Event(event);
            }
            // A round may let more run. On a lone node it is over at once.
            if starved_at.replace(self.gvt()) == Some(self.gvt()) {
                break if self.has_free_event() {
                    Taking::HeldBack
                } else {
                    Taking::Starved
                };
            }
        };
        self.outbox.flush()?;
        Ok(taking)
    }

    /// Takes back the running events that a message in the inbox dooms. Only a thread between two events can roll back.
    pub(super) fn recall_for_inbox(&mut self) {
        for message in self
            .inbox
            .iter()
            .filter(|message| !matches!(message.body, Body::Read))
        {
            self.history
                .recall_for(message, &mut self.shard, &mut self.metrics);
        }
    }

    /// Nothing runs beyond a halt, or it could read the state of an event that has failed.
    pub(super) fn recall_beyond_horizon(&mut self) {
        let cut = self.throttle.horizon().min(self.shard.effects.after_halt());
        self.history
            .recall_from(cut, &mut self.shard, &mut self.metrics);
    }

    fn next_shared(&mut self, thread: u32, cx: &mut Context<M>) -> Option<TakenEvent<M>> {
        self.answer_reads(cx);
        self.set_limit();
        let (gvt, limit) = (self.gvt(), *self.throttle.limit());
        let message = self
            .history
            .next_free_event(gvt, limit, &mut parts!(self, cx))?;
        Some(self.history.take(thread, message, &mut parts!(self, cx)))
    }

    /// The place of the earliest message that waits only for a thread.
    pub fn next_free(&mut self) -> Key {
        let undelivered = self.inbox.iter().map(|message| message.key);
        undelivered.fold(
            self.history.owners.next_free(&mut self.shard.pending),
            Key::min,
        )
    }

    /// Whether another thread might find something to do.
    pub fn has_free_event(&mut self) -> bool {
        self.next_free() < self.throttle.horizon()
    }

    pub fn must_close(&self) -> bool {
        self.is_pause_commanded() || self.has_failed()
    }

    pub fn has_failed(&self) -> bool {
        self.conclusion.is_some() || self.shard.status.is_aborted()
    }

    /// Leaves every message in the pending set, where a pause looks for it.
    pub fn recall_all(&mut self) {
        self.history
            .recall_from(Key::FIRST, &mut self.shard, &mut self.metrics);
        self.history.owners.release_all(&mut self.shard.pending);
    }

    pub fn stop_checking(&mut self) {
        self.outbox.transport.stop_checking();
    }

    /// A copy of an object's state for a thread's event, unless it must first be asked for.
    pub fn lend_to(&mut self, thread: u32, object: u32) -> Option<M::State> {
        let (running, _) = self
            .history
            .owners
            .running()
            .find(|(_, owner)| *owner == thread)?;
        self.copy_for(running, object)
    }
}

/// Clears what an event has left in the context.
fn forget_event<M: Model>(cx: &mut Context<M>) {
    (cx.exit, cx.sent_bytes) = (Exit::Done, 0);
    cx.sends.clear();
    cx.recorder.records.clear();
    cx.recorder.forget_unread();
    cx.others.copies.clear();
}
