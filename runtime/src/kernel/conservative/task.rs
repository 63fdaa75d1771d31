//! A thread's part in a step: it claims blocks, and runs each one's events group by group.

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use super::calendar::{Calendar, Row};
use super::node::{Block, Claims, Delivery, Finished, Node};
use super::progress::{Limits, Standing, Step};
use crate::control::protocol::SampledEvent;
use crate::event::message::{Body, EventId, Message};
use crate::event::order::{Key, Time};
use crate::event::queue::{ByGroup, Extent};
use crate::lp::event_loop::{EventList, EventLoop, Running, prefetch_object};
use crate::model::Model;
use crate::model::access::Group;
use crate::model::context::Context;
use crate::model::object::Object;
use crate::os::prefetch;

/// All that running a block needs. It belongs to the thread, so a handler that never returns holds nothing else.
pub struct Task<M: Model> {
    node: Arc<Node<M::State, M::Event>>,
    port: u32,
    step: Step,
    claims: Claims,
    calendar: Calendar<M::Event>,
    finished: Finished<M::Event>,
    /// The block that it has, if any: its number and its first index.
    number: Option<usize>,
    first: u32,
    block: Block<M::State, M::Event>,
    /// What has come for the block, until it is sorted into `due`.
    deliveries: Vec<Delivery<M::Event>>,
    is_sorted: bool,
    due: ByGroup<M::Event>,
    /// The indices of the group that is running, once that has been asked.
    group: Range<u32>,
    has_late: bool,
    /// Whether most events are for another object than the one before.
    prefetches: bool,
    /// By thread, the events that it is to drop.
    spent: Vec<Vec<M::Event>>,
    /// Messages for another group within their own window, until they are taken.
    pub short: Vec<SampledEvent>,
    /// Since they were last taken: the messages from or for other threads.
    pub crossed: u64,
    /// The messages that the block's groups have sent themselves for this step.
    pub inserted: u64,
    /// For how long it has run since those were many.
    pub age: Duration,
    /// A message that has come after its object had passed it.
    pub straggler: Option<EventId>,
}

impl<M: Model> Task<M> {
    pub fn new(node: Arc<Node<M::State, M::Event>>, port: u32) -> Box<Self> {
        Box::new(Self {
            spent: node.calendars.iter().map(|_| Vec::new()).collect(),
            step: Step {
                number: 0,
                ..node.look(&Limits::NONE).step
            },
            node,
            port,
            claims: Claims::default(),
            calendar: Calendar::default(),
            finished: Finished::default(),
            number: None,
            first: 0,
            block: Block::default(),
            deliveries: Vec::new(),
            is_sorted: false,
            due: ByGroup::default(),
            group: 0..0,
            has_late: false,
            prefetches: false,
            short: Vec::new(),
            age: Duration::ZERO,
            crossed: 0,
            inserted: 0,
            straggler: None,
        })
    }

    /// No event of its step is before this.
    pub fn start(&self) -> Key {
        self.step.earliest
    }

    /// Whether its block has an event left.
    pub fn has_events(&self) -> bool {
        self.number.is_some() && !(self.is_sorted && self.due.is_empty())
    }

    /// Whether the event after the one at `key` is of the same generation.
    pub fn is_next_tied(&self, key: &Key) -> bool {
        self.due.peek().is_some_and(|next| next.key.is_in(key))
    }

    /// Those that wait to be sorted.
    pub fn messages_from_others(&self) -> usize {
        let threads = self.spent.len() as u32 - 1;
        let foreign = (self.deliveries.iter())
            .filter(|delivery| delivery.from != self.port && delivery.from < threads);
        foreign.map(|delivery| delivery.chunk.len()).sum()
    }

    /// Takes part in the `step`, unless it has already or is not to.
    pub fn begin(&mut self, step: Step) -> bool {
        let takes_part = step.number > self.step.number && self.port < step.threads;
        if takes_part {
            (self.step, self.claims) = (step, Claims::default());
        }
        takes_part
    }

    /// Gives up the block that it has run, and takes the next that has anything due. False if there is none.
    pub fn take_next_block(&mut self) -> bool {
        if let Some(number) = self.number.take() {
            self.block.far.purge();
            self.finished.earliest = self.finished.earliest.min(self.block.far.earliest());
            self.node.put_block(number, &mut self.block);
        }
        while let Some(number) = self.node.claim(&self.step, self.port, &mut self.claims) {
            let (node, step) = (&self.node, &self.step);
            if self.finished.blocks == 0 {
                node.take_calendar(step, self.port, &mut self.calendar);
            }
            self.finished.blocks += 1;
            match node.take_block(step, number, &mut self.block, &mut self.deliveries) {
                Ok(()) => {
                    (self.number, self.first) = (Some(number), node.homes.indices_of(number).start);
                    (self.is_sorted, self.inserted, self.age) = (false, 0, Duration::ZERO);
                    return true;
                }
                Err(earliest) => self.finished.earliest = self.finished.earliest.min(earliest),
            }
        }
        false
    }

    /// Ends its part in the step, if it has had one.
    pub fn leave(&mut self, limits: &Limits) -> Option<Standing> {
        if self.finished.blocks == 0 {
            return None;
        }
        for (port, spent) in self.spent.iter_mut().enumerate() {
            if !spent.is_empty() {
                self.node.send_home(port, spent);
            }
        }
        let (calendar, finished) = (&mut self.calendar, &mut self.finished);
        let standing = (self.node).leave(&self.step, self.port, calendar, finished, limits);
        if std::mem::needs_drop::<M::Event>() {
            let own = &mut self.spent[self.port as usize];
            self.node.take_spent(self.port, own);
            own.clear();
        }
        Some(standing)
    }

    pub fn run(&mut self, event_loop: EventLoop<M>, cx: &mut Context<M>) {
        if !std::mem::replace(&mut self.is_sorted, true) {
            self.sort();
        }
        let mut objects = std::mem::take(&mut self.block.objects);
        if M::SHARES_STATE {
            let (node, first) = (self.node.clone(), self.first);
            cx.others.group = Some(Group {
                slot_of: Box::new(move |object| node.homes.index_of(object).wrapping_sub(first)),
                slots: 0..0,
            });
        }
        event_loop.run(&mut objects, self, cx);
        cx.others.group = None;
        self.block.objects = objects;
    }

    #[inline(never)]
    fn sort(&mut self) {
        let (step, far, due) = (&self.step, &mut self.block.far, self.due.refill());
        let mut deliveries = self.deliveries.drain(..);
        while let Some(mut delivery) = deliveries.next() {
            // Chunks lie scattered, and have mostly left the cache.
            if let Some(later) = deliveries.as_slice().get(1) {
                prefetch::slice(&later.chunk);
            }
            let chunk = &mut delivery.chunk;
            match delivery.row {
                Row::Far => chunk.drain(..).for_each(|message| far.push(message)),
                _ => due.append(chunk),
            }
            self.calendar.recycle(delivery.chunk);
        }
        drop(deliveries);
        if !step.is_whole {
            let later = due.extract_if(.., |message| !message.key.is_before(&step.bound));
            later.for_each(|message| far.push(message));
        }
        far.take_before(&step.bound, due);

        let (first, objects) = (self.first, self.block.objects.len() as u32);
        self.prefetches = due.len() < objects as usize;
        let extent = Extent {
            objects,
            first: step.earliest.time,
            last: step.bound.time,
        };
        let homes = &self.node.homes;
        match homes.has_groups() {
            false => self.due.sort(extent, |message| {
                message.serial - first..message.serial - first + 1
            }),
            true => self.due.sort(extent, |message| {
                let group = homes.group_of(message.serial);
                group.start - first..group.end - first
            }),
        }
        (self.group, self.has_late) = (0..0, step.earliest < step.passed);
    }

    /// The object at the index `running` has sent this.
    #[inline(always)]
    fn send(&mut self, message: &mut Message<M::Event>, running: u32, now: Time) {
        let homes = &self.node.homes;
        let index = homes.index_of(message.target);
        if let Some(window) = self.calendar.window_in_ring(&message.key) {
            if let Some(block) = homes.block_of(index) {
                return self
                    .calendar
                    .push(Row::Window(window), block, index, message);
            }
        } else {
            let group = homes.group_of(running);
            self.group = group.clone();
            if contains(&group, index) && message.key.is_before(&self.step.bound) {
                self.inserted += 1;
                return (self.due)
                    .insert(message, index, move |other| contains(&group, other.serial));
            }
        }
        message.serial = index;
        self.send_elsewhere(message, now);
    }

    #[inline(never)]
    fn send_elsewhere(&mut self, message: &mut Message<M::Event>, now: Time) {
        let row = self.calendar.row_of(&message.key);
        let block = self.node.homes.block_of(message.serial);
        if row == Row::Present && !contains(&self.group, message.serial) {
            self.short.push(SampledEvent {
                sender: message.key.sender,
                target: message.target,
                delay: (message.key.time.get() - now.get()) as f32,
                ..SampledEvent::default()
            });
        }
        match block {
            None => {
                self.crossed += u64::from(message.is_event());
                self.finished.outgoing.push(Message {
                    serial: 0,
                    ..message.take()
                });
            }
            _ if row == Row::Far && block == self.number => self.block.far.push(message.take()),
            Some(block) => self.calendar.push(row, block, message.serial, message),
        }
    }

    /// Leaves an event to the thread that has probably made it.
    #[inline(always)]
    fn dispose(&mut self, event: M::Event, sender: u32) {
        let homes = &self.node.homes;
        if let Some(block) = homes.block_of(homes.index_of(sender))
            && Some(block) != self.number
            && let owner = ((block + 1) * self.step.threads as usize - 1) / homes.blocks()
            && owner != self.port as usize
        {
            self.spent[owner].push(event);
        }
    }
}

#[inline(always)]
fn contains(indices: &Range<u32>, index: u32) -> bool {
    index.wrapping_sub(indices.start) < indices.end - indices.start
}

/// Whether the object has run an event that may be later than the place `key`, which earlier steps have passed.
#[cold]
fn has_passed<M: Model>(object: &Object<M::State>, key: &Key) -> bool {
    // Which objects an access has touched is not known.
    M::SHARES_STATE || Key::generation_of(object.meta.clock, object.latest) >= key.generation()
}

impl<M: Model> EventList<M> for Task<M> {
    #[inline(always)]
    fn run_next(&mut self, objects: &mut Vec<Object<M::State>>, running: &mut Running<M>) -> bool {
        if self.prefetches {
            prefetch_object(objects, || {
                Some((self.due.upcoming()?.serial - self.first) as usize)
            });
        }
        let group = &self.group;
        let Some(message) = self.due.pop(move |other| contains(group, other.serial)) else {
            return false;
        };
        let (index, slot) = (message.serial, (message.serial - self.first) as usize);
        if self.has_late
            && message.key < self.step.passed
            && has_passed::<M>(&objects[slot], &message.key)
        {
            self.straggler = Some(message.event_id());
            return false;
        }
        let Body::Event(event) = &message.body else {
            let retracted = message.event_id();
            self.due.discard(retracted);
            return true;
        };
        if M::SHARES_STATE
            && let Some(group) = &mut running.cx.others.group
        {
            self.group = self.node.homes.group_of(index);
            group.slots = self.group.start - self.first..self.group.end - self.first;
        }
        objects[slot].latest = message.key.tie_break();
        running.execute::<Self>(objects, slot, message.event_id(), event);

        let cx = &mut *running.cx;
        if std::mem::needs_drop::<M::Event>()
            && let Body::Event(event) = std::mem::replace(&mut message.body, Body::Anti)
        {
            self.dispose(event, cx.key.sender);
        }
        for message in &mut cx.sends {
            self.send(message, index, cx.key.time);
        }
        cx.sends.clear();
        true
    }
}
