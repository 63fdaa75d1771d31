//! The loop for events that are not logged. The sequential engine, the sequential mode and windows all run it.

use super::handler;
use super::touches::Touches;
use crate::control::protocol::Totals;
use crate::control::status::Heartbeat;
use crate::event::digest;
use crate::event::message::{Body, EventId, Message};
use crate::event::order::{Key, Time};
use crate::event::queue::PendingSet;
use crate::model::Model;
use crate::model::context::Context;
use crate::model::object::Object;
use crate::{codec, os::prefetch};

/// So many checks of an event pass unasked. With no log there is no work to save by stopping one early.
const GRACE: u32 = 1024;
/// Objects of so many bytes in all are not prefetched.
const CACHED: usize = 64 << 10;

/// Where the loop gets its events, and leaves what they send.
pub trait EventList<M: Model> {
    /// Takes the next event for good, has it run, and takes its sends. False if there is none.
    fn run_next(&mut self, objects: &mut Vec<Object<M::State>>, running: &mut Running<M>) -> bool;
}

/// What the events of a burst add up to.
#[derive(Default)]
pub struct Executed {
    pub events: u32,
    digest: u64,
    latest: Time,
    accesses: u64,
}

impl Executed {
    pub fn add_to(&self, totals: &mut Totals) {
        totals.stats.executed += u64::from(self.events);
        totals.stats.committed += u64::from(self.events);
        totals.stats.accesses += self.accesses;
        totals.digest = totals.digest.wrapping_add(self.digest);
        totals.latest = totals.latest.max(self.latest);
    }
}

pub struct EventLoop<'a, M: Model> {
    pub model: &'a M,
    /// It shows each event, and another thread can end the burst through it.
    pub heartbeat: &'a Heartbeat,
    /// The heartbeat's number before any event was `executed`.
    pub first: u64,
    /// The loop ends once so many are.
    pub most: u32,
    pub executed: &'a mut Executed,
    pub touches: &'a mut Touches,
    /// Takes over the records and the exit of the event with this number. False if the burst must end.
    pub conclude: &'a mut dyn FnMut(&mut Context<M>, u64) -> bool,
}

impl<M: Model> EventLoop<'_, M> {
    #[inline(never)]
    pub fn run(
        self,
        objects: &mut Vec<Object<M::State>>,
        list: &mut impl EventList<M>,
        cx: &mut Context<M>,
    ) {
        let [number, last] = [self.executed.events, self.most].map(|n| self.first + u64::from(n));
        let running = &mut Running {
            event_loop: self,
            cx,
            number,
            last,
        };
        while running.number < running.last
            && !running.event_loop.heartbeat.is_interrupted()
            && !running.cx.has_sent_much()
            && list.run_next(objects, running)
        {}
        running.event_loop.executed.events = (running.number - running.event_loop.first) as u32;
    }
}

/// The loop, as its list sees it.
pub struct Running<'a, 'c, M: Model> {
    event_loop: EventLoop<'a, M>,
    pub cx: &'c mut Context<M>,
    /// The heartbeat's number, and that of the burst's last event.
    number: u64,
    last: u64,
}

impl<M: Model> Running<'_, '_, M> {
    /// Runs an event on the object in `slot`, and leaves its sends in the context.
    #[inline(always)]
    pub fn execute<List>(
        &mut self,
        objects: &mut Vec<Object<M::State>>,
        slot: usize,
        event_id: EventId,
        event: &M::Event,
    ) {
        let (event_loop, cx) = (&mut self.event_loop, &mut *self.cx);
        let executed = &mut *event_loop.executed;
        self.number += 1;
        executed.digest =
            (executed.digest).wrapping_add(digest::term(event_id.key, event_id.object));
        executed.latest = executed.latest.max(event_id.key.time);
        event_loop.heartbeat.beat(self.number, event_id);
        cx.grace = GRACE;
        handler::execute::<M, List>(event_loop.model, objects, slot, event_id, event, cx);
        if M::SHARES_STATE {
            executed.accesses += super::touches::count(event_loop.touches, &cx.others.touched);
        }
        if cx.has_effects() && !(event_loop.conclude)(cx, self.number) {
            self.last = 0;
        }
    }
}

/// All objects' events, in the one order.
pub struct InOrder<'a, E> {
    pub pending: &'a mut PendingSet<E>,
    pub limit: Key,
}

impl<M: Model> EventList<M> for InOrder<'_, M::Event> {
    #[inline(always)]
    fn run_next(&mut self, objects: &mut Vec<Object<M::State>>, running: &mut Running<M>) -> bool {
        let Some(message): Option<Message<_>> = self.pending.pop_before(&self.limit) else {
            return false;
        };
        let Body::Event(event) = &message.body else {
            self.pending.discard(message.rebuilt());
            return true;
        };
        prefetch_object(objects, || Some(self.pending.upcoming()? as usize));
        running.execute::<Self>(objects, message.target as usize, message.event_id(), event);
        (running.cx).take_sends(|message| self.pending.push_final(message));
        true
    }
}

/// Starts loading the object of an event that is a few places away, and gives its slot.
#[inline(always)]
pub fn prefetch_object<S>(
    objects: &[Object<S>],
    upcoming: impl FnOnce() -> Option<usize>,
) -> Option<usize> {
    // So few stay in the cache.
    if codec::is_plain::<S>() && size_of_val(objects) <= CACHED {
        return None;
    }
    let slot = upcoming()?;
    prefetch::whole(objects.get(slot)?);
    Some(slot)
}
