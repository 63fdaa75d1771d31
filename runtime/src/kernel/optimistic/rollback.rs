//! Undoing events.

use super::log::{EntryNumber, Saved};
use super::selection::UNLOGGED;
use super::{History, Parts, may_straggle};
use crate::event::digest;
use crate::event::message::{Body, EventId, Message};
use crate::event::order::Key;
use crate::lp::handler;
use crate::lp::shard::Shard;
use crate::model::Model;
use crate::model::context::Exit;
use crate::output::record::Recording;
use crate::transport::KernelCost;

pub struct Undone {
    entries: usize,
    coasted: usize,
}

impl<M: Model> History<M> {
    /// Moves the inbox to the pending set, rolling back each object that a message is late for.
    /// The anti-messages of a rollback join the inbox, so a cascade needs no recursion.
    pub fn deliver(&mut self, gvt: Key, parts: &mut Parts<M>) {
        let mut next = 0;
        while let Some(message) = parts.inbox.get_mut(next).map(Message::take) {
            next += 1;
            assert!(
                !message.key.is_before(&gvt),
                "GVT has passed a live message"
            );
            if M::SHARES_STATE && self.take_notice(&message, parts) {
                continue;
            }
            if message.is_anti() {
                let retracted = self.retracted.take_at(message.event_id());
                for message in retracted {
                    parts.shard.pending.insert(message);
                }
            }
            if { message.key.time } <= self.high_water {
                self.log.mark_unsorted();
                if may_straggle(parts.shard, &message) {
                    self.roll_back_for(message.event_id(), parts);
                }
                // The recovery will drop all that the worker has, and an anti-message might not find its event.
                if parts.unlogged.violation().is_some()
                    || self.has_passed_unlogged(&message, parts.shard)
                {
                    parts.unlogged.note_violation(message.event_id());
                    continue;
                }
            }
            parts.shard.pending.push(message);
        }
        parts.inbox.clear();
    }

    /// Whether a message's object may have run a later event with no log. Its own messages follow all of those.
    fn has_passed_unlogged(&self, message: &Message<M::Event>, shard: &Shard<M>) -> bool {
        message.key < self.selection.frontier()
            && message.key.sender != message.target
            && may_straggle(shard, message)
            && shard.objects[shard.share.slot_of(message.target)].latest == UNLOGGED
    }

    /// Rolls back for a message that came late, and counts that.
    pub fn roll_back_for(&mut self, straggler: EventId, parts: &mut Parts<M>) {
        if self.roll_back(straggler, parts) {
            parts.shard.totals.stats.rollbacks += 1;
            parts.metrics.count_rollback(straggler.key.sender);
            self.selection.rolled_back(straggler.object);
        }
    }

    /// Undoes all that one object did from `to` on, at a cost linear in what that is. False if that
    /// was no event.
    pub fn roll_back(&mut self, to: EventId, parts: &mut Parts<M>) -> bool {
        let is_timed = !Self::SAVES_ALWAYS || parts.metrics.has_breakdown();
        let began = is_timed.then(|| parts.outbox.transport.now());
        let Some(Undone { entries, coasted }) = self.undo(to, parts) else {
            return false;
        };
        if !Self::SAVES_ALWAYS {
            let interval = self
                .saving
                .interval_mut(parts.shard.share.slot_of(to.object));
            interval.rolled_back(coasted, parts.metrics.event_cost());
        }
        let time = began.map(|began| parts.outbox.transport.now() - began);
        parts.metrics.rolled_back(entries, time.unwrap_or_default());
        true
    }

    /// The same, and no policy hears of it. An event that waits for a copy has not run too far ahead.
    pub fn undo(&mut self, to: EventId, parts: &mut Parts<M>) -> Option<Undone> {
        let slot = parts.shard.share.slot_of(to.object);
        self.log.mark_unsorted();
        let recalled = usize::from(!self.owners.is_empty() && self.recall(to, parts.shard));
        let (mut position, mut undone, mut saved) = (parts.shard.objects[slot].latest, 0, None);
        while let Some(entry) = self
            .log
            .get_mut(position)
            .filter(|entry| entry.message.key >= to.key)
        {
            let (message, previous, save) = (entry.message.take(), entry.previous, entry.save);
            entry.is_undone = true;
            undone += 1;
            saved = match Self::SAVES_ALWAYS {
                true => self.log.copied(save),
                false => self.saving.unsave(slot, save, &mut self.log),
            };
            if M::SHARES_STATE {
                self.invalidate(message.event_id(), parts.shard, parts.inbox, parts.outbox);
            }
            if !M::SHARES_STATE || message.is_event() {
                let term = digest::term(message.key, message.target);
                parts.shard.totals.digest = parts.shard.totals.digest.wrapping_sub(term);
            }
            self.cancel_sends(position, message.key, parts);
            self.undone.push(message);
            position = previous;
        }
        while let Some(message) = self.undone.pop() {
            parts.shard.pending.insert(message);
        }
        parts.shard.objects[slot].latest = position;
        if undone == 0 {
            return (recalled > 0).then_some(Undone {
                entries: recalled,
                coasted: 0,
            });
        }
        parts
            .outbox
            .transport
            .charge(KernelCost::Rollback { undone });
        parts.shard.effects.undo(to);
        parts.cx.recorder.forget_unread();
        // The undone state goes first, so that a large one is not held twice.
        parts.shard.objects[slot].state = None;
        let (Saved { state, meta }, coasted) = match saved {
            Some(saved) => (saved, 0),
            None => self.coast_forward(to.object, parts),
        };
        let object = &mut parts.shard.objects[slot];
        (object.state, object.meta) = (Some(state), meta);
        Some(Undone {
            entries: undone + recalled,
            coasted,
        })
    }

    fn cancel_sends(&mut self, position: EntryNumber, cause: Key, parts: &mut Parts<M>) {
        let (share, stats) = (&parts.shard.share, &mut parts.shard.totals.stats);
        for (send, content) in self.log.sends(position) {
            let anti = send.anti::<()>();
            if !share.owns(anti.target) {
                let goes_now = parts.outbox.cancel(&share.map, anti, content, cause);
                stats.revoked += u64::from(goes_now);
                continue;
            }
            stats.revoked += 1;
            // An object's next event is often its own, and need not go back only to be cancelled.
            let is_cancelled = |last: &mut Message<_>| {
                last.event_id() == anti.event_id() && last.serial == anti.serial
            };
            if self.undone.pop_if(is_cancelled).is_none() {
                // Behind its message, which may still be in the inbox.
                parts.inbox.push(anti.anti());
            }
        }
    }

    /// Rebuilds an object's state after its latest entry: runs again, to no other effect, the events
    /// since its last saved state. Also gives their number.
    #[inline(never)]
    fn coast_forward(&self, object: u32, parts: &mut Parts<M>) -> (Saved<M::State>, usize) {
        let Parts {
            shard, outbox, cx, ..
        } = parts;
        let slot = shard.share.slot_of(object);
        let entries = self.log.chain(shard.objects[slot].latest);
        let (mut events, mut start) = (Vec::with_capacity(64), None);
        for entry in entries {
            let Body::Event(event) = &entry.message.body else {
                unreachable!("an event is kept as long as its saved state")
            };
            events.push((entry.message.key, event));
            if let Some(periodic_save) = self.log.periodic_save(entry.save) {
                start = Some(periodic_save.saved.clone());
                break;
            }
        }
        let Saved {
            mut state,
            mut meta,
        } = start.expect("a saved state precedes every event");
        let count = events.len();
        outbox.transport.charge(KernelCost::Coast { events: count });
        let (probe, lender) = (cx.probe.take(), cx.others.lender.take());
        let recording = std::mem::replace(&mut cx.recorder.recording, Recording::Nothing);
        for (key, event) in events.into_iter().rev() {
            cx.enter(object, key, &meta);
            handler::handle_bare(&*shard.model, &mut state, event, cx);
            meta = cx.meta();
            cx.sends.clear();
            cx.recorder.records.clear();
            let exit = std::mem::take(&mut cx.exit);
            assert!(
                matches!(exit, Exit::Done | Exit::Stop),
                "the event of object {object} at time {} failed only when it was run again, so the \
                 model does not repeat itself (`verify` finds the cause): {exit:?}",
                key.time.get()
            );
        }
        (cx.probe, cx.others.lender, cx.recorder.recording) = (probe, lender, recording);
        (Saved { state, meta }, count)
    }

    /// Undoes every event from `cut` on.
    pub fn roll_back_all(&mut self, cut: Key, gvt: Key, parts: &mut Parts<M>) {
        self.accesses.wake_all(parts.inbox);
        for position in self.log.positions() {
            let entry = self.log.get(position).expect("a rollback removes no entry");
            if !entry.is_undone && entry.message.key >= cut {
                self.roll_back(entry.message.event_id(), parts);
            }
        }
        self.deliver(gvt, parts);
        self.retracted.commit(gvt);
    }

    /// Leaves the retracted events that are not committed in the pending set, where a pause looks for them. At any other
    /// time one could come before its object's running event, and GVT would overlook it.
    pub fn return_retracted(&mut self, shard: &mut Shard<M>) {
        for message in self.retracted.take_all() {
            shard.pending.insert(message);
        }
    }
}
