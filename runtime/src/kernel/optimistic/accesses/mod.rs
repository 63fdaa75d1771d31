//! Events that touch other objects' states, in the optimistic mode.
//!
//! A handler only ever has copies, so one that fails, is stopped or never returns has changed nothing.
//!
//! - To lend a copy is to note a *reader*. When a change before it is made or undone, the reader gets a
//!   `Stale` message, which rolls it back. A change at its own place is its own write, and does not.
//! - If the copy is not at hand, the event is undone and *waiting*, and a `Read` asks for it. The answer is kept
//!   until GVT passes or it is stale, so the event can run any number of times. Nothing cancels a `Read`.
//! - A written copy goes back with a `Write`. That is logged for its target, and cancelled, as an event is.
//!
//! So only an earlier event can undo an event, and the earliest of all always gets through.

mod readers;
mod waiting;

use std::collections::{BTreeMap, BTreeSet};

use self::readers::Readers;
use self::waiting::WaitingEvents;
use super::{History, Parts};
use crate::control::protocol::{Access, Lent};
use crate::event::message::{Body, EventId, Message};
use crate::event::order::Key;
use crate::kernel::outbox::Outbox;
use crate::lp::shard::{AT_REST, Shard};
use crate::model::Model;
use crate::model::meta::ObjectMeta;

pub struct Accesses<M: Model> {
    readers: Readers,
    /// The `Read`s for this worker's objects, until it has come to their places.
    asked: BTreeSet<Access>,
    /// The copies that this worker's events have asked for. `None` is on its way.
    copies: BTreeMap<Access, Option<M::State>>,
    /// What each `Write` puts in its target's place. The latest is right for all but cancelled ones.
    written: BTreeMap<Access, M::State>,
    waiting: WaitingEvents<M::Event>,
    gvt: Key,
}

impl<M: Model> Accesses<M> {
    pub fn new() -> Self {
        Self {
            readers: Readers::default(),
            asked: BTreeSet::new(),
            copies: BTreeMap::new(),
            written: BTreeMap::new(),
            waiting: WaitingEvents::new(),
            gvt: Key::FIRST,
        }
    }

    pub(super) fn commit(&mut self, gvt: Key) {
        self.gvt = gvt;
        remove_before(&mut self.copies, gvt);
        remove_before(&mut self.written, gvt);
    }

    /// What GVT must not pass: a waiting event, or a `Read` whose answer may take a rollback.
    pub fn earliest(&self) -> EventId {
        let asked = self.asked.first().map(|access| EventId {
            key: access.key,
            object: access.by,
        });
        self.waiting.earliest().min(asked.unwrap_or(EventId::NEVER))
    }

    /// A burst must stop here: to answer a `Read`, or because too many events are waiting.
    pub fn limit(&self) -> Key {
        self.waiting
            .limit()
            .min(self.asked.first().map_or(Key::NEVER, |access| access.key))
    }

    /// Keeps an event back if its copy has not come, or its object has an earlier one waiting. Else gives it back.
    #[inline]
    pub fn admit(&mut self, message: Message<M::Event>) -> Option<Message<M::Event>> {
        let EventId { key, object: by } = message.event_id();
        let awaits_copy = || {
            self.copies
                .range(
                    Access { key, by, of: 0 }..=Access {
                        key,
                        by,
                        of: u32::MAX,
                    },
                )
                .any(|(_, copy)| copy.is_none())
        };
        if !self.waiting.has_earlier(message.event_id())
            && (self.copies.is_empty() || !awaits_copy())
        {
            return Some(message);
        }
        self.waiting.push(message);
        None
    }

    /// Takes in a state that was lent or written. Events that may now run go to the `inbox`.
    pub fn receive(
        &mut self,
        Lent {
            access,
            is_written,
            state,
        }: Lent<M::State>,
        inbox: &mut Vec<Message<M::Event>>,
    ) {
        if is_written {
            self.written.insert(access, state);
        } else {
            self.copies.insert(access, Some(state));
            inbox.extend(self.waiting.take(|waiting| waiting.object == access.by));
        }
    }

    /// For a pause.
    pub fn wake_all(&mut self, inbox: &mut Vec<Message<M::Event>>) {
        inbox.extend(self.waiting.take(|_| true));
    }
}

fn remove_before<T>(states: &mut BTreeMap<Access, T>, gvt: Key) {
    while let Some(first) = states.first_entry().filter(|first| first.key().key < gvt) {
        first.remove();
    }
}

/// A `Write`'s serial names its writer, and is even. So it differs from any other message's at its place,
/// whichever workers sent them.
fn serial_of(writer: u32) -> u32 {
    writer.wrapping_add(1).wrapping_mul(2)
}

fn writer_of(serial: u32) -> u32 {
    (serial / 2).wrapping_sub(1)
}

/// Sends a message that is never cancelled.
fn post<M: Model>(
    message: Message<M::Event>,
    shard: &Shard<M>,
    inbox: &mut Vec<Message<M::Event>>,
    outbox: &mut Outbox<M>,
) {
    match shard.share.owns(message.target) {
        true => inbox.push(message),
        false => outbox.send_urgently(&shard.share.map, message),
    }
}

impl<M: Model> History<M> {
    /// A copy for the running event, unless it must first be asked for.
    pub fn lend(
        &mut self,
        access: Access,
        shard: &Shard<M>,
        outbox: &mut Outbox<M>,
    ) -> Option<M::State> {
        let is_own = shard.share.owns(access.of);
        if is_own && let Some(state) = self.copy_at(access, shard) {
            return Some(state);
        }
        let mut is_new = false;
        let copy = self
            .accesses
            .copies
            .entry(access)
            .or_insert_with(|| {
                is_new = true;
                None
            })
            .clone();
        if is_new && is_own {
            self.accesses.asked.insert(access);
        } else if is_new {
            outbox.send_urgently(
                &shard.share.map,
                Message {
                    serial: access.by,
                    ..Message::new(access.key, access.of, Body::Read)
                },
            );
        }
        copy
    }

    /// Lends one of this worker's states as it was at a place, if it still is so or was saved there.
    fn copy_at(&mut self, access: Access, shard: &Shard<M>) -> Option<M::State> {
        let slot = shard.share.slot_of(access.of);
        let object = shard.objects.other(slot);
        let later = self
            .log
            .chain(object.latest)
            .take_while(|entry| entry.message.key >= access.key);
        let state = match later.last() {
            None => object.state.clone().expect(AT_REST),
            Some(entry) if Self::SAVES_ALWAYS => self.log.copied(entry.save)?.state,
            Some(entry) => self.log.periodic_save(entry.save)?.saved.state.clone(),
        };
        self.accesses.readers.add(slot, access, self.accesses.gvt);
        Some(state)
    }

    /// Answers the `Read`s before the `horizon` that this worker has come to.
    pub fn answer_reads(&mut self, horizon: Key, gvt: Key, parts: &mut Parts<M>) {
        while let Some(&access) = self.accesses.asked.first()
            && access.key < horizon
            && access.key <= parts.shard.earliest().key
        {
            self.accesses.asked.pop_first();
            let state = self.copy_at(access, parts.shard).or_else(|| {
                self.roll_back_for(
                    EventId {
                        key: access.key,
                        object: access.of,
                    },
                    parts,
                );
                self.copy_at(access, parts.shard)
            });
            let state = state.expect("no later change is left");
            self.send_state(
                access.by,
                Lent {
                    access,
                    is_written: false,
                    state,
                },
                parts,
            );
            self.deliver(gvt, parts);
        }
    }

    fn send_state(&mut self, to: u32, lent: Lent<M::State>, parts: &mut Parts<M>) {
        let worker = parts.shard.share.map.worker_of(to);
        match parts.shard.share.owns(to) {
            true => self.accesses.receive(lent, parts.inbox),
            false => parts
                .outbox
                .send_state(worker, parts.shard.is_on_node_of(worker), lent),
        }
    }

    /// The event in `cx` has returned. If it `stands`, what it has written goes back.
    pub(super) fn return_copies(&mut self, stands: bool, parts: &mut Parts<M>) {
        let (key, by, others) = (parts.cx.key, parts.cx.id, &mut parts.cx.others);
        if others.touched.is_empty() {
            return;
        }
        self.end_interval(parts.shard.share.slot_of(by));
        if stands {
            parts.shard.count_accesses(&others.touched);
            let crossed = others
                .touched
                .iter()
                .filter(|object| !parts.shard.share.owns(**object));
            parts.shard.totals.stats.crossed_accesses += crossed.count() as u64;
            parts.metrics.sampler.add_accesses(by, &others.touched);
        }
        while let Some(copy) = parts.cx.others.copies.pop() {
            if stands && copy.is_written {
                let lent = Lent {
                    access: Access {
                        key,
                        by,
                        of: copy.object,
                    },
                    is_written: true,
                    state: copy.state,
                };
                self.send_state(copy.object, lent, parts);
                let write = Message {
                    serial: serial_of(by),
                    ..Message::new(key, copy.object, Body::Write)
                };
                self.log.note_send(&write);
                post(write, parts.shard, parts.inbox, parts.outbox);
            }
        }
    }

    /// Coasting could not repeat an access or a write, so the object's next entry must be saved.
    fn end_interval(&mut self, slot: usize) {
        if !Self::SAVES_ALWAYS {
            self.saving.interval_mut(slot).end();
        }
    }

    /// A change of one of this worker's objects is being made or undone. Its later readers are stale.
    #[inline]
    pub(super) fn invalidate(
        &mut self,
        change: EventId,
        shard: &Shard<M>,
        inbox: &mut Vec<Message<M::Event>>,
        outbox: &mut Outbox<M>,
    ) {
        let slot = shard.share.slot_of(change.object);
        while let Some(Access { key, by, of }) = self.accesses.readers.pop_after(slot, change.key) {
            post(
                Message {
                    serial: of,
                    ..Message::new(key, by, Body::Stale)
                },
                shard,
                inbox,
                outbox,
            );
        }
    }

    /// Acts on a `Read` or a `Stale`, neither of which enters the pending set. False for any other message.
    #[inline]
    pub(super) fn take_notice(
        &mut self,
        message: &Message<M::Event>,
        parts: &mut Parts<M>,
    ) -> bool {
        let (key, target, serial) = (message.key, message.target, message.serial);
        match message.body {
            Body::Read => {
                _ = self.accesses.asked.insert(Access {
                    key,
                    by: serial,
                    of: target,
                })
            }
            Body::Stale => {
                let access = Access {
                    key,
                    by: target,
                    of: serial,
                };
                // One that is on its way is newer.
                if self
                    .accesses
                    .copies
                    .get(&access)
                    .is_some_and(Option::is_some)
                {
                    self.accesses.copies.remove(&access);
                }
                let latest = parts.shard.objects[parts.shard.share.slot_of(target)].latest;
                if self
                    .log
                    .chain(latest)
                    .map(|entry| entry.message.key)
                    .find(|other| *other <= key)
                    == Some(key)
                    || self.owners.is_running(message.event_id())
                {
                    self.roll_back_for(message.event_id(), parts);
                }
            }
            _ => return false,
        }
        true
    }

    /// As [`skip`](Self::skip), where the messages at a place may be waiting, or be writes.
    pub(super) fn skip_access(&mut self, first: Message<M::Event>, parts: &mut Parts<M>) {
        let event_id = first.event_id();
        let mut was_waiting = false;
        for message in self.accesses.waiting.take(|waiting| waiting == event_id) {
            parts.shard.pending.insert(message);
            was_waiting = true;
        }
        parts.shard.pending.resolve(first, &mut self.met);
        let is_retracted = self
            .met
            .iter()
            .any(|message| matches!(message.body, Body::Retraction));
        while let Some(message) = self.met.pop() {
            match message.body {
                Body::Write => self.apply(message, parts),
                _ if is_retracted => self.retracted.keep(message),
                _ => parts.shard.pending.insert(message),
            }
        }
        if was_waiting {
            parts.inbox.extend(
                self.accesses
                    .waiting
                    .take(|waiting| waiting.object == event_id.object),
            );
        }
    }

    fn apply(&mut self, write: Message<M::Event>, parts: &mut Parts<M>) {
        let Parts {
            shard,
            inbox,
            outbox,
            metrics,
            ..
        } = parts;
        let (event_id, slot) = (write.event_id(), shard.share.slot_of(write.target));
        let (time, access) = (
            event_id.key.time,
            Access {
                key: event_id.key,
                by: writer_of(write.serial),
                of: write.target,
            },
        );
        self.invalidate(event_id, shard, inbox, outbox);
        self.high_water = self.high_water.max(time);
        let object = &mut shard.objects[slot];
        let (save, _) = self.save(slot, object, outbox, metrics);
        self.end_interval(slot);
        object
            .state
            .as_mut()
            .expect(AT_REST)
            .clone_from(&self.accesses.written[&access]);
        // Its clock tells which messages are stragglers.
        object.meta = ObjectMeta::at(time, &object.meta.rng(), object.meta.sent_at(time));
        object.latest = self.log.push(write, object.latest, save);
    }
}
