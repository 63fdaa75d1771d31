//! The optimistic and the shared mode: what a worker keeps of its events, so that it can undo them.

mod accesses;
mod interval;
mod log;
mod owners;
mod retracted;
mod ring;
mod rollback;
mod saving;
mod selection;
mod taking;

pub use self::accesses::Accesses;
use self::log::{Log, SaveNumber};
pub use self::owners::Owners;
use self::retracted::Retracted;
pub use self::saving::SLOW_SAVE;
use self::saving::Saving;
use self::selection::{Selection, UNLOGGED};
pub use self::taking::TakenEvent;
use super::metrics::Metrics;
use super::migration::BySlot;
use super::outbox::Outbox;
use super::outbox::cancellation::Review;
use super::throttle::Uncommitted;
use super::unlogged::Unlogged;
use crate::codec::is_plain;
use crate::control::tuning::Tuning;
use crate::error::Method;
use crate::event::digest;
use crate::event::message::{Body, EventId, Header, Message};
use crate::event::order::{Key, Time};
use crate::lp::lending::Loan;
use crate::lp::shard::{AT_REST, Object, Shard};
use crate::model::Model;
use crate::model::context::Context;
use crate::model::meta::ObjectMeta;
use crate::os::memory::Pressure;

/// An event to run, with all that its handler may borrow.
pub struct RunningEvent<M: Model> {
    pub object: Loan<Object<M::State>>,
    pub event: M::Event,
}

/// The other parts of the worker that running or undoing an event touches.
pub struct Parts<'a, M: Model> {
    pub shard: &'a mut Shard<M>,
    /// Messages that may be stragglers, from other workers or from this one.
    pub inbox: &'a mut Vec<Message<M::Event>>,
    pub outbox: &'a mut Outbox<M>,
    pub metrics: &'a mut Metrics,
    pub unlogged: &'a mut Unlogged<M>,
    pub cx: &'a mut Context<M>,
}

/// What a worker keeps of the events that it has run, so that it can undo them.
pub struct History<M: Model> {
    log: Log<M>,
    saving: Saving,
    pub selection: Selection,
    /// The latest time that any object has reached. A message beyond it is no straggler.
    high_water: Time,
    retracted: Retracted<M::Event>,
    /// The retractions that the last purge had to leave.
    unpurged: usize,
    pub accesses: Accesses<M>,
    /// It is empty but in the shared mode.
    pub owners: Owners<M::Event>,
    /// Of the latest send. It is always odd.
    serial: u32,
    /// Room for the messages of one retraction, and of one rollback.
    met: Vec<Message<M::Event>>,
    undone: Vec<Message<M::Event>>,
}

impl<M: Model> History<M> {
    /// A plain state is saved before every event, which costs less than deciding whether to.
    const SAVES_ALWAYS: bool = is_plain::<M::State>();

    pub fn new(tuning: Tuning) -> Self {
        Self {
            log: Log::new(),
            saving: Saving::new(tuning.interval),
            selection: Selection::new(),
            high_water: Time::ZERO,
            retracted: Retracted::new(),
            unpurged: 0,
            accesses: Accesses::new(),
            owners: Owners::new(),
            serial: 1,
            met: Vec::new(),
            undone: Vec::new(),
        }
    }

    /// Starts on objects that have no past in the log, and none of which is beyond `time`.
    pub fn start(&mut self, objects: usize, time: Time) {
        self.high_water = self.high_water.max(time);
        self.extend_to(objects);
    }

    /// With everything committed, frees all. Coasting across an event that was not logged would
    /// rebuild a wrong state, so no interval may outlast this.
    pub fn stop(&mut self) {
        self.log.free_prefix();
        self.saving.clear();
    }

    /// With everything committed, frees every saved state.
    pub fn free_saves(&mut self) {
        self.log.free_prefix();
        self.saving.end_intervals();
    }

    pub fn set_pressure(&mut self, pressure: Pressure) {
        self.saving.set_pressure(pressure);
    }

    /// The number of entries that are not committed.
    #[inline]
    pub fn len(&self) -> usize {
        self.log.len()
    }

    pub fn uncommitted(&self) -> Uncommitted {
        Uncommitted {
            entries: self.log.len(),
            oldest: self
                .log
                .oldest()
                .map_or(Key::NEVER, |entry| entry.message.key),
        }
    }

    /// How many entries there have ever been, and a constant more.
    pub fn logged(&self) -> u64 {
        self.log.end()
    }

    /// The event that a handler has now.
    pub fn running(&self, shard: &Shard<M>) -> Option<EventId> {
        let logged = || Some(self.log.get(self.log.end() - 1)?.message.event_id());
        let newest = self.selection.newest_unlogged().or_else(logged);
        newest.filter(|_| shard.objects.is_lending())
    }

    /// Gives up the object that a stuck handler has, if one does. A rollback must follow.
    pub fn abandon_loan(&mut self, shard: &mut Shard<M>) {
        let substitute = Object {
            meta: ObjectMeta::new(0, 0),
            latest: self
                .selection
                .newest_unlogged()
                .map_or(self.log.end() - 1, |_| UNLOGGED),
            state: None,
        };
        shard.objects.abandon_loan(substitute);
    }

    /// Whether a purge would free much memory.
    pub fn needs_purge(&self) -> bool {
        self.retracted.needs_purge()
    }

    /// Drops the events that this worker's committed events have retracted, if retractions are many. Whether
    /// another worker's are final is known only at a pause.
    pub fn purge(&mut self, shard: &mut Shard<M>) {
        let count = shard.pending.cancellers() + self.retracted.len();
        self.unpurged = self.unpurged.min(count);
        if !(self.needs_purge() || shard.pending.needs_purge()) || 4 * count < 5 * self.unpurged {
            return;
        }
        // Serials follow the log.
        let age = |serial: u32| self.serial.wrapping_sub(serial);
        let oldest = self
            .log
            .oldest_send()
            .map(|send| age(send.anti::<()>().serial));
        let is_final = |retraction: &Header| {
            shard.share.owns(retraction.key.sender) && Some(age(retraction.serial)) > oldest
        };
        shard.pending.purge_final(&is_final);
        self.retracted.purge_final(&is_final);
        self.unpurged = shard.pending.cancellers() + self.retracted.len();
    }

    /// Whether undoing an event of this object would cost more than waiting for GVT does.
    #[inline(always)]
    pub fn is_expensive(&self, slot: usize) -> bool {
        !Self::SAVES_ALWAYS && self.saving.interval(slot).is_expensive()
    }

    /// Logs an event of the object in `slot` if that is selected, and enters it in `cx`. Also says whether the burst
    /// should end with it, since saving has taken long.
    #[inline(always)]
    pub fn begin(
        &mut self,
        message: Message<M::Event>,
        slot: usize,
        parts: Parts<M>,
    ) -> (RunningEvent<M>, bool) {
        let Parts {
            shard,
            inbox,
            outbox,
            metrics,
            cx,
            ..
        } = parts;
        let (key, target) = (message.key.rebuilt(), message.target);
        if let Some(slot) = shard.prefetch()
            && !Self::SAVES_ALWAYS
        {
            crate::os::prefetch::whole(self.saving.interval(slot));
        }
        shard.totals.stats.executed += 1;
        shard.totals.digest = shard.totals.digest.wrapping_add(digest::term(key, target));
        self.high_water = self.high_water.max(key.time);
        if M::SHARES_STATE {
            self.invalidate(message.event_id(), shard, inbox, outbox);
        }

        let sender = shard.share.slot_of(key.sender);
        let object = &mut shard.objects[slot];
        if !M::SHARES_STATE
            && !self.selection.begin(
                EventId {
                    key,
                    object: target,
                },
                slot,
                sender,
            )
        {
            let Body::Event(event) = message.body else {
                unreachable!("only events run")
            };
            cx.enter(target, key, &object.meta);
            object.latest = UNLOGGED;
            shard.totals.stats.committed += 1;
            shard.totals.stats.unlogged += 1;
            shard.totals.latest = shard.totals.latest.max(key.time);
            metrics.committed(1);
            let object = shard.objects.lend(slot);
            return (RunningEvent { object, event }, false);
        }
        let Body::Event(event) = &message.body else {
            unreachable!("only events run")
        };
        let event = event.clone();
        let (save, is_slow) = self.save(slot, object, outbox, metrics);
        cx.enter(target, key, &object.meta);
        object.latest = self.log.push(message.rebuilt(), object.latest, save);
        let object = shard.objects.lend(slot);
        (RunningEvent { object, event }, is_slow)
    }

    /// Saves a state for the entry that is logged next, if that is due. Also says whether it was slow.
    #[inline(always)]
    fn save(
        &mut self,
        slot: usize,
        object: &Object<M::State>,
        outbox: &mut Outbox<M>,
        metrics: &mut Metrics,
    ) -> (SaveNumber, bool) {
        if Self::SAVES_ALWAYS {
            (
                self.log
                    .copy(object.state.as_ref().expect(AT_REST), &object.meta),
                false,
            )
        } else if self.saving.interval_mut(slot).count(self.log.end()) {
            (self.saving).save(slot, object, &mut self.log, &mut *outbox.transport, metrics)
        } else {
            (0, false)
        }
    }

    /// Takes back the object after its handler has returned, and sends what that sent.
    #[inline(always)]
    pub fn complete(&mut self, mut object: Loan<Object<M::State>>, parts: Parts<M>) {
        object.get().meta = parts.cx.meta();
        parts.shard.objects.take_back(object);
        self.send_all(parts);
    }

    /// Takes over the effects of the newest event, and sends what it sent.
    #[inline(always)]
    fn send_all(&mut self, mut parts: Parts<M>) {
        let stands = parts.shard.conclude(Method::Handle, parts.cx);
        if M::SHARES_STATE {
            self.return_copies(stands, &mut parts);
        }
        let Parts {
            shard,
            inbox,
            outbox,
            cx,
            ..
        } = parts;
        let is_logged = self.selection.newest_unlogged().is_none();
        cx.take_sends(
            #[inline(always)]
            |message| {
                self.serial = self.serial.wrapping_add(2);
                let message = Message {
                    serial: self.serial,
                    ..message
                };
                if !shard.share.owns(message.target) {
                    return self.send_away(message, is_logged, shard, outbox);
                }
                if is_logged {
                    self.log.note_send(&message);
                } else if !message.is_event() && shard.pending.remove(message.event_id()) {
                    return;
                }
                if { message.key.time } > self.high_water || !may_straggle(shard, &message) {
                    // It comes after the event that sent it, so the log stays sorted.
                    shard.pending.push(message);
                } else {
                    inbox.push(message.rebuilt());
                }
            },
        );
    }

    #[inline(always)]
    fn send_away(
        &mut self,
        message: Message<M::Event>,
        is_logged: bool,
        shard: &mut Shard<M>,
        outbox: &mut Outbox<M>,
    ) {
        let (map, mut is_new_event) = (&shard.share.map, message.is_event());
        if !is_logged {
            outbox.send(map, message);
        } else if outbox.is_lazy() {
            let sent = outbox.send_lazily(map, message.rebuilt());
            self.log.note_send(&sent.anti);
            sent.content
                .inspect(|content| self.log.note_content(*content));
            is_new_event &= !matches!(sent.review, Review::Repeat(_));
            shard.totals.stats.revoked += u64::from(matches!(sent.review, Review::Replaces(_)));
        } else {
            self.log.note_send(&message);
            outbox.send(map, message);
        }
        shard.totals.stats.crossed += u64::from(is_new_event);
    }

    /// Lets a retraction or an anti-message meet its event.
    #[inline(never)]
    pub fn skip(&mut self, first: Message<M::Event>, parts: &mut Parts<M>) {
        if M::SHARES_STATE {
            return self.skip_access(first, parts);
        }
        parts.shard.pending.resolve(first, &mut self.met);
        while let Some(message) = self.met.pop() {
            self.retracted.keep(message);
        }
    }

    /// Fossil collection.
    pub fn commit(&mut self, gvt: Key, shard: &mut Shard<M>, metrics: &mut Metrics) {
        self.retracted.commit(gvt);
        if M::SHARES_STATE {
            self.accesses.commit(gvt);
        }
        let committed = self.log.commit(gvt);
        shard.totals.stats.committed += committed.events;
        shard.totals.latest = shard.totals.latest.max(committed.latest);
        metrics.committed(committed.events);
    }
}

/// Only for a time when everything is committed.
impl<M: Model> BySlot for History<M> {
    fn retain(&mut self, stays: &[bool]) {
        for periodic_save in self.saving.retain(stays) {
            self.log.take_periodic_save(periodic_save);
        }
        if !stays.contains(&true) {
            self.log.free_prefix();
        }
    }

    fn extend_to(&mut self, len: usize) {
        if !Self::SAVES_ALWAYS {
            self.saving.extend_to(len);
        }
    }

    fn swap(&mut self, one: usize, other: usize) {
        if !Self::SAVES_ALWAYS {
            self.saving.swap(one, other);
        }
    }
}

/// Whether a message's object has reached its time.
#[inline(always)]
fn may_straggle<M: Model>(shard: &Shard<M>, message: &Message<M::Event>) -> bool {
    let object = shard.objects.get(shard.share.slot_of(message.target));
    object.is_some_and(|object| object.meta.clock >= { message.key.time })
}
