//! Undoing events, and committing those that can no longer be undone.

use super::Worker;
use super::log::{Kind, Position, Sent};
use crate::api::context::{Context, Exit};
use crate::api::model::Model;
use crate::digest;
use crate::engine::guard;
use crate::link::Chore;
use crate::message::{Body, Mark, Message};
use crate::order::Key;
use crate::record::Recording;

impl<M: Model> Worker<M> {
    /// Moves the inbox to the pending set, rolling back each object that a message is late for.
    /// The anti-messages of a rollback join the inbox, so a cascade needs no recursion.
    pub(super) fn deliver(&mut self, cx: &mut Context<M>) {
        while let Some(message) = self.post.inbox.messages.pop_front() {
            assert!(message.key >= self.gvt, "GVT has passed a live message");
            if { message.key.time } <= self.high_water {
                self.log.disturb();
                if self.may_straggle(&message) {
                    self.roll_back_for(message.mark(), cx);
                }
            }
            self.shard.pending.push(message);
        }
    }

    /// Undoes all that one object did from `to` on, at a cost linear in what that is.
    pub(super) fn roll_back(&mut self, to: Mark, cx: &mut Context<M>) {
        let began = self.accountant.is_some().then(|| self.post.link.now());
        let slot = self.shard.share.slot_of(to.object);
        self.log.disturb();
        let (mut position, mut undone, mut saved) = (self.shard.objects[slot].latest, 0, None);
        while let Some(entry) = self
            .log
            .get_mut(position)
            .filter(|entry| entry.message.key >= to.key)
        {
            let (message, previous, save) = (entry.message.take(), entry.previous, entry.save);
            self.shard.objects[slot].ledger = entry.ledger.clone();
            if std::mem::replace(&mut entry.kind, Kind::Undone) == Kind::Ran {
                undone += 1;
                saved = self.unsave(slot, save);
                let term = digest::term(message.key, message.target);
                self.shard.digest = self.shard.digest.wrapping_sub(term);
                self.cancel_sends(position, message.key);
            }
            self.undone.push(message);
            position = previous;
        }
        while let Some(message) = self.undone.pop() {
            self.shard.pending.push(message);
        }
        self.shard.objects[slot].latest = position;
        if undone == 0 {
            return;
        }
        self.shard.stats.rollbacks += 1;
        self.post.link.charge(Chore::Rollback { undone });
        self.window.undone(undone);
        self.shard.undo_effects(to);
        // The undone state goes first, so that a large one is not held twice.
        self.shard.objects[slot].state = None;
        self.shard.objects[slot].state =
            Some(saved.unwrap_or_else(|| self.coast_forward(to.object, cx)));
        if !Self::SAVES_ALWAYS {
            self.intervals[slot].rolled_back();
        }
        if let Some((accountant, began)) = self.accountant.as_mut().zip(began) {
            accountant.rolled_back(undone, self.post.link.now() - began);
        }
    }

    fn cancel_sends(&mut self, position: Position, cause: Key) {
        for Sent { anti, content } in self.log.sends(position) {
            if self.shard.share.owns(anti.target) {
                self.shard.stats.revoked += 1;
                // An object's next event is often its own, and need not go back only to be cancelled.
                let is_victim = |last: &mut Message<_>| {
                    last.mark() == anti.mark() && last.serial == anti.serial
                };
                if self.undone.pop_if(is_victim).is_none() {
                    // Behind its message, which may still be in the inbox.
                    self.post.inbox.messages.push_back(anti.anti());
                }
            } else if let Some(anti) = self.laziness.hold(anti.anti(), *content, cause) {
                self.shard.stats.revoked += 1;
                self.post
                    .send(self.shard.share.map.worker_of(anti.target), anti.anti());
                self.pace.cut_short();
            }
        }
    }

    /// Sends an anti-message that was held back.
    pub(super) fn revoke(&mut self, anti: &Message<()>) {
        self.shard.stats.revoked += 1;
        self.post
            .send(self.shard.share.map.worker_of(anti.target), anti.anti());
        self.pace.cut_short();
    }

    /// Sends the anti-messages held for events before `earliest`, which will not run again. Those
    /// that are left are later than `earliest`, so GVT need not know of them.
    pub(super) fn release_held(&mut self, earliest: Key) {
        while let Some(anti) = self.laziness.release(earliest) {
            self.revoke(&anti);
        }
    }

    /// Rebuilds an object's state after its latest entry: runs again, to no other effect, the events
    /// since its last checkpoint.
    #[inline(never)]
    fn coast_forward(&mut self, object: u32, cx: &mut Context<M>) -> M::State {
        let slot = self.shard.share.slot_of(object);
        let first = self.log.get(self.shard.objects[slot].latest);
        let entries = std::iter::successors(first, |entry| self.log.get(entry.previous));
        let (mut events, mut start) = (Vec::new(), None);
        for entry in entries.filter(|entry| entry.kind == Kind::Ran) {
            let Body::Event(event) = &entry.message.body else {
                unreachable!("an event is kept as long as its checkpoint")
            };
            events.push((entry.message.key, event));
            if let Some(checkpoint) = self.log.checkpoint(entry.save) {
                start = Some((checkpoint.state.clone(), entry.ledger.clone()));
                break;
            }
        }
        let (mut state, mut ledger) = start.expect("a checkpoint precedes every event");
        self.post.link.charge(Chore::Coast {
            events: events.len(),
        });
        let probe = cx.probe.take();
        let recording = std::mem::replace(&mut cx.recorder.recording, Recording::Nothing);
        for (key, event) in events.into_iter().rev() {
            cx.enter(object, key, &ledger);
            guard::handle(&*self.shard.model, &mut state, event, cx);
            ledger = cx.ledger.clone();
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
        state
    }

    /// Undoes every event from `cut` on.
    pub(super) fn roll_back_all(&mut self, cut: Key, cx: &mut Context<M>) {
        for position in self.log.positions() {
            let entry = self.log.get(position).expect("a rollback removes no entry");
            if entry.kind != Kind::Undone && entry.message.key >= cut {
                self.roll_back(entry.message.mark(), cx);
            }
        }
        self.deliver(cx);
        self.release_held(Key::NEVER);
    }

    /// Makes room in a full window. If its oldest entry is later than the next event, GVT cannot
    /// pass that entry until more has run, so it is given up.
    pub(super) fn make_room(&mut self, cx: &mut Context<M>) {
        self.collect_fossils();
        while self.room() == 0 {
            let oldest = self
                .log
                .oldest()
                .expect("no window is empty")
                .message
                .mark();
            if oldest.key < self.shard.earliest().key {
                return;
            }
            // A cancelled message for another object may share the oldest entry's place. It sorts
            // behind that entry, so giving the entry up would never uncover it.
            let pending = &mut self.shard.pending;
            if pending
                .peek()
                .is_some_and(|next| { next.key } == oldest.key && !next.is_event())
            {
                let next = pending.pop_before(&Key::NEVER).expect("it was just seen");
                self.skip(next);
                continue;
            }
            self.roll_back(oldest, cx);
            self.deliver(cx);
            self.collect_fossils();
        }
    }

    pub(super) fn collect_fossils(&mut self) {
        let committed = self.log.commit(self.gvt);
        self.shard.stats.committed += committed.events;
        self.load.committed(committed.events);
        self.shard.latest = self.shard.latest.max(committed.latest);
    }
}
