//! Events that run side by side on one history, in the shared mode.
//!
//! A handler gets a copy of its object's state, and its event is logged only once it has returned. So to
//! *recall* a running event is only to put it back, and its object is free for the next thread at once.

use std::time::Duration;

use super::log::Saved;
use super::owners::Taken;
use super::{History, Parts, may_straggle};
use crate::event::digest;
use crate::event::message::{Body, EventId, Message};
use crate::event::order::Key;
use crate::kernel::metrics::Metrics;
use crate::lp::shard::{AT_REST, Shard};
use crate::model::Model;
use crate::transport::KernelCost;

/// An event that a thread has taken, with its own copy of the state.
pub struct TakenEvent<M: Model> {
    pub state: M::State,
    pub event: M::Event,
}

impl<M: Model> History<M> {
    /// The earliest event of a free object, if that may run.
    pub fn next_free_event(
        &mut self,
        gvt: Key,
        limit: Key,
        parts: &mut Parts<M>,
    ) -> Option<Message<M::Event>> {
        loop {
            let key = self.owners.next_free(&mut parts.shard.pending);
            if key >= limit.min(self.accesses.limit()) {
                return None;
            }
            let message = parts.shard.pending.pop()?;
            let object = message.target;
            if !message.is_event() {
                self.skip(message, parts);
            } else if let Some(message) = self.accesses.admit(message) {
                return Some(message);
            }
            self.owners.release_next(object, &mut parts.shard.pending);
            self.deliver(gvt, parts);
        }
    }

    /// Gives an event to a `thread`, and enters it in `cx`.
    pub fn take(
        &mut self,
        thread: u32,
        message: Message<M::Event>,
        parts: &mut Parts<M>,
    ) -> TakenEvent<M> {
        let Body::Event(event) = &message.body else {
            unreachable!("only events run")
        };
        let (event, key, shard) = (event.clone(), message.key, &mut *parts.shard);
        shard.totals.stats.executed += 1;
        let object = &mut shard.objects[shard.share.slot_of(message.target)];
        parts.cx.enter(message.target, key, &object.meta);
        let meta = object.meta.clone();
        // These tell which messages are stragglers.
        (object.meta.clock, self.high_water) = (key.time, self.high_water.max(key.time));
        self.owners.add(Taken {
            thread,
            message,
            meta,
        });

        let transport = &mut parts.outbox.transport;
        let began = (!Self::SAVES_ALWAYS).then(|| transport.now());
        let state = object.state.clone().expect(AT_REST);
        if let Some(began) = began {
            transport.charge(KernelCost::Save { states: 1 });
            parts.metrics.saved(transport.now() - began);
        }
        TakenEvent { state, event }
    }

    /// Logs a thread's event, which has left its object in this `state`. The one before it is the saved state.
    pub fn log_taken(
        &mut self,
        Taken { message, meta, .. }: Taken<M::Event>,
        state: M::State,
        parts: Parts<M>,
    ) {
        let (event_id, shard) = (message.event_id(), &mut *parts.shard);
        let term = digest::term(event_id.key, event_id.object);
        shard.totals.digest = shard.totals.digest.wrapping_add(term);
        if M::SHARES_STATE {
            self.invalidate(event_id, shard, parts.inbox, parts.outbox);
        }
        let slot = shard.share.slot_of(event_id.object);
        let object = &mut shard.objects[slot];
        object.meta = parts.cx.meta();
        let state = object.state.replace(state).expect(AT_REST);
        let save = match Self::SAVES_ALWAYS {
            true => self.log.copy(&state, &meta),
            false => self.saving.keep(slot, Saved { state, meta }, &mut self.log),
        };
        object.latest = self.log.push(message, object.latest, save);
        // Events return in any order.
        self.log.mark_unsorted();
        self.owners
            .release_next(event_id.object, &mut shard.pending);
        self.send_all(parts);
    }

    /// Puts back an object's running event, if it is one from `from` on.
    #[cold]
    pub fn recall(&mut self, from: EventId, shard: &mut Shard<M>) -> bool {
        let Some(Taken { message, meta, .. }) = self.owners.recall(from) else {
            return false;
        };
        let slot = shard.share.slot_of(from.object);
        shard.objects[slot].meta = meta;
        shard.pending.insert(message);
        true
    }

    /// The same for a straggler that is not yet delivered. If that will undo more, it counts the rollback then.
    pub fn recall_for(
        &mut self,
        straggler: &Message<M::Event>,
        shard: &mut Shard<M>,
        metrics: &mut Metrics,
    ) {
        if self.recall(straggler.event_id(), shard) {
            if !may_straggle(shard, straggler) {
                shard.totals.stats.rollbacks += 1;
                metrics.count_rollback(straggler.key.sender);
            }
            metrics.rolled_back(1, Duration::ZERO);
        }
    }

    /// Puts back every running event from `cut` on.
    pub fn recall_from(&mut self, cut: Key, shard: &mut Shard<M>, metrics: &mut Metrics) {
        loop {
            let Some((late, _)) = self
                .owners
                .running()
                .find(|(running, _)| running.key >= cut)
            else {
                return;
            };
            self.recall(late, shard);
            metrics.rolled_back(1, Duration::ZERO);
        }
    }
}
