//! Undoing events, and committing those that can no longer be undone.

use super::Worker;
use super::log::{Entry, Kind, Position};
use super::saving::Checkpoint;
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
            if { message.key.time } <= self.high_water && self.may_straggle(&message) {
                self.roll_back_for(message.mark(), cx);
            }
            self.shard.pending.push(message);
        }
    }

    /// Undoes all that one object did from `to` on, at a cost linear in what that is.
    pub(super) fn roll_back(&mut self, to: Mark, cx: &mut Context<M>) {
        let began = self.accountant.is_some().then(|| self.post.link.now());
        let slot = self.shard.share.slot_of(to.object);
        let (mut position, mut undone, mut saved) = (self.shard.objects[slot].latest, 0, None);
        while let Some(entry) = self
            .log
            .get_mut(position)
            .filter(|entry| entry.message.key >= to.key)
        {
            let (message, previous) = (entry.message.take(), entry.previous);
            self.shard.objects[slot].ledger = entry.ledger.clone();
            if std::mem::replace(&mut entry.kind, Kind::Undone).ran() {
                undone += 1;
                saved = entry.saved.take();
                let term = digest::term(message.key, message.target);
                self.shard.digest = self.shard.digest.wrapping_sub(term);
                self.cancel_sends(position, message.key);
            }
            self.shard.pending.push(message);
            position = previous;
        }
        self.shard.objects[slot].latest = position;
        if undone == 0 {
            return;
        }
        self.shard.stats.rollbacks += 1;
        self.post.link.charge(Chore::Rollback { undone });
        self.window.undone(undone);
        self.load.undone(undone);
        self.shard.undo_effects(to);
        // The undone state goes first, so that a large one is not held twice.
        self.shard.objects[slot].state = None;
        self.shard.objects[slot].state =
            Some(saved.unwrap_or_else(|| self.coast_forward(to.object, cx)));
        if !Self::SAVES_ALWAYS {
            self.histories[slot].interval.rolled_back();
        }
        if let Some((accountant, began)) = self.accountant.as_mut().zip(began) {
            accountant.rolled_back(undone, self.post.link.now() - began);
        }
    }

    fn cancel_sends(&mut self, position: Position, cause: Key) {
        for sent in self.log.sends(position) {
            if self.shard.share.owns(sent.anti.target) {
                self.shard.stats.revoked += 1;
                // Behind its message, which may still be in the inbox.
                self.post.inbox.messages.push_back(sent.anti.anti());
            } else if let Some(anti) = self.laziness.hold(sent, cause) {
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
        for entry in entries.filter(|entry| entry.kind.ran()) {
            if let Body::Event(event) = &entry.message.body {
                events.push((entry.message.key, event));
            }
            if let Some(state) = &entry.saved {
                start = Some((state, &entry.ledger));
                break;
            }
        }
        let (state, ledger) = start.unwrap_or_else(|| {
            let history = &self.histories[slot];
            events.extend(history.since.iter().rev().map(|(key, event)| (*key, event)));
            let base = history
                .base
                .as_ref()
                .expect("a checkpoint precedes every event");
            (&base.state, &base.ledger)
        });
        let (mut state, mut ledger) = (state.clone(), ledger.clone());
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
        while self.log.len() >= self.window.width() {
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
                let next = pending.pop_before(Key::NEVER).expect("it was just seen");
                self.skip(next);
                continue;
            }
            self.roll_back(oldest, cx);
            self.deliver(cx);
            self.collect_fossils();
        }
    }

    /// Commits the entries before GVT, as far as they lie at the start of the log.
    pub(super) fn collect_fossils(&mut self) {
        let (shard, gvt) = (&mut self.shard, self.gvt);
        let (mut committed, mut latest) = (0, shard.latest);
        self.log.trim(|entry| {
            let key = entry.message.key;
            if key >= gvt {
                return entry.kind == Kind::Undone;
            }
            if entry.kind.ran() {
                committed += 1;
                latest = latest.max(key.time);
                // An entry that is a whole interval leaves nothing to keep.
                if !Self::SAVES_ALWAYS && (entry.kind == Kind::Ran || entry.saved.is_none()) {
                    let slot = shard.share.slot_of(entry.message.target);
                    keep_for_coasting(entry, &mut self.histories[slot]);
                }
            }
            true
        });
        shard.stats.committed += committed;
        shard.latest = latest;
    }
}

/// Moves what a later rollback may need of a committed entry to its object's history.
fn keep_for_coasting<M: Model>(entry: &mut Entry<M>, history: &mut super::saving::History<M>) {
    if entry.kind == Kind::RanLast {
        return history.forget();
    }
    if let Some(state) = entry.saved.take() {
        history.forget();
        history.base = Some(Checkpoint {
            state,
            ledger: entry.ledger.clone(),
        });
    }
    if let Body::Event(event) = entry.message.take().body {
        history.since.push((entry.message.key.rebuilt(), event));
    }
}
