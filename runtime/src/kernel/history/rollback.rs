//! Undoing events.

use super::log::{Position, Saved, Sent};
use super::{History, Parts, may_straggle};
use crate::api::context::Exit;
use crate::api::model::Model;
use crate::digest;
use crate::engine::guard;
use crate::link::Chore;
use crate::message::{Body, Mark, Message};
use crate::order::Key;
use crate::record::Recording;

impl<M: Model> History<M> {
    /// Moves the inbox to the pending set, rolling back each object that a message is late for.
    /// The anti-messages of a rollback join the inbox, so a cascade needs no recursion.
    pub fn deliver(&mut self, gvt: Key, parts: &mut Parts<M>) {
        while let Some(message) = parts.inbox.pop_front() {
            assert!(
                !message.key.is_before(&gvt),
                "GVT has passed a live message"
            );
            if message.is_anti() {
                let retracted = self.retracted.take_at(message.mark());
                retracted.for_each(|message| parts.shard.pending.push(message));
            }
            if { message.key.time } <= self.high_water {
                self.log.disturb();
                if may_straggle(parts.shard, &message) {
                    self.roll_back_for(message.mark(), parts);
                }
            }
            parts.shard.pending.push(message);
        }
    }

    /// Rolls back for a message that came late, and blames its sender.
    pub fn roll_back_for(&mut self, straggler: Mark, parts: &mut Parts<M>) {
        if self.roll_back(straggler, parts) {
            parts.metrics.blame(straggler.key.sender);
        }
    }

    /// Undoes all that one object did from `to` on, at a cost linear in what that is. False if that
    /// was no event.
    pub fn roll_back(&mut self, to: Mark, parts: &mut Parts<M>) -> bool {
        let is_timed = !Self::SAVES_ALWAYS || parts.metrics.keeps_account();
        let began = is_timed.then(|| parts.outbox.link.now());
        let slot = parts.shard.share.slot_of(to.object);
        self.log.disturb();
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
            let term = digest::term(message.key, message.target);
            parts.shard.digest = parts.shard.digest.wrapping_sub(term);
            self.cancel_sends(position, message.key, parts);
            self.undone.push(message);
            position = previous;
        }
        while let Some(message) = self.undone.pop() {
            parts.shard.pending.push(message);
        }
        parts.shard.objects[slot].latest = position;
        if undone == 0 {
            return false;
        }
        parts.shard.stats.rollbacks += 1;
        parts.outbox.link.charge(Chore::Rollback { undone });
        parts.shard.undo_effects(to);
        // The undone state goes first, so that a large one is not held twice.
        parts.shard.objects[slot].state = None;
        let (Saved { state, ledger }, coasted) = match saved {
            Some(saved) => (saved, 0),
            None => self.coast_forward(to.object, parts),
        };
        let object = &mut parts.shard.objects[slot];
        (object.state, object.ledger) = (Some(state), ledger);
        if !Self::SAVES_ALWAYS {
            let interval = self.saving.interval_mut(slot);
            interval.rolled_back(coasted, parts.metrics.event_cost());
        }
        let time = began.map(|began| parts.outbox.link.now() - began);
        parts.metrics.rolled_back(undone, time.unwrap_or_default());
        true
    }

    fn cancel_sends(&mut self, position: Position, cause: Key, parts: &mut Parts<M>) {
        let (share, stats) = (&parts.shard.share, &mut parts.shard.stats);
        for Sent { anti, content } in self.log.sends(position) {
            if !share.owns(anti.target) {
                let goes_now = parts
                    .outbox
                    .cancel(&share.map, anti.anti(), *content, cause);
                stats.revoked += u64::from(goes_now);
                continue;
            }
            stats.revoked += 1;
            // An object's next event is often its own, and need not go back only to be cancelled.
            let is_victim =
                |last: &mut Message<_>| last.mark() == anti.mark() && last.serial == anti.serial;
            if self.undone.pop_if(is_victim).is_none() {
                // Behind its message, which may still be in the inbox.
                parts.inbox.push_back(anti.anti());
            }
        }
    }

    /// Rebuilds an object's state after its latest entry: runs again, to no other effect, the events
    /// since its last checkpoint. Also gives their number.
    #[inline(never)]
    fn coast_forward(&self, object: u32, parts: &mut Parts<M>) -> (Saved<M::State>, usize) {
        let Parts {
            shard, outbox, cx, ..
        } = parts;
        let slot = shard.share.slot_of(object);
        let first = self.log.get(shard.objects[slot].latest);
        let entries = std::iter::successors(first, |entry| self.log.get(entry.previous));
        let (mut events, mut start) = (Vec::with_capacity(64), None);
        for entry in entries {
            let Body::Event(event) = &entry.message.body else {
                unreachable!("an event is kept as long as its checkpoint")
            };
            events.push((entry.message.key, event));
            if let Some(checkpoint) = self.log.checkpoint(entry.save) {
                start = Some(checkpoint.saved.clone());
                break;
            }
        }
        let Saved {
            mut state,
            mut ledger,
        } = start.expect("a checkpoint precedes every event");
        let count = events.len();
        outbox.link.charge(Chore::Coast { events: count });
        let probe = cx.probe.take();
        let recording = std::mem::replace(&mut cx.recorder.recording, Recording::Nothing);
        for (key, event) in events.into_iter().rev() {
            cx.enter(object, key, &ledger);
            guard::handle(&*shard.model, &mut state, event, cx);
            ledger = cx.ledger();
            cx.sends.clear();
            let exit = std::mem::take(&mut cx.exit);
            assert!(
                matches!(exit, Exit::Done | Exit::Stop),
                "the event of object {object} at time {} failed only when it was run again, so the \
                 model does not repeat itself (`verify` finds the cause): {exit:?}",
                key.time.get()
            );
        }
        (cx.probe, cx.recorder.recording) = (probe, recording);
        (Saved { state, ledger }, count)
    }

    /// Undoes every event from `cut` on.
    pub fn roll_back_all(&mut self, cut: Key, gvt: Key, parts: &mut Parts<M>) {
        for position in self.log.positions() {
            let entry = self.log.get(position).expect("a rollback removes no entry");
            if !entry.is_undone && entry.message.key >= cut {
                self.roll_back(entry.message.mark(), parts);
            }
        }
        self.deliver(gvt, parts);
        self.retracted.commit(gvt);
        let retracted = self.retracted.take_all();
        retracted.for_each(|message| parts.shard.pending.push(message));
    }

    /// Makes room in a full window of this `width`. If its oldest entry is later than the next event,
    /// GVT cannot pass that entry until more has run, so it is given up.
    pub fn make_room(&mut self, width: usize, gvt: Key, parts: &mut Parts<M>) {
        self.commit(gvt, parts.shard, parts.metrics);
        while self.log.len() >= width {
            let oldest = self
                .log
                .oldest()
                .expect("no window is empty")
                .message
                .mark();
            if oldest.key < parts.shard.earliest().key {
                return;
            }
            // A cancelled message for another object may share the oldest entry's place. It sorts
            // behind that entry, so giving the entry up would never uncover it.
            let pending = &mut parts.shard.pending;
            if pending
                .peek()
                .is_some_and(|next| { next.key } == oldest.key && !next.is_event())
            {
                let next = pending.pop_before(&Key::NEVER).expect("it was just seen");
                self.skip(next, parts.shard);
                continue;
            }
            self.roll_back(oldest, parts);
            self.deliver(gvt, parts);
            self.commit(gvt, parts.shard, parts.metrics);
        }
    }
}
