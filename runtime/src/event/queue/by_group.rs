//! A window's messages for some objects, in the order in which they run: group by group, and each group's by key.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;

use super::sort::{Entry, Sorter, index};
use crate::event::message::{EventId, Message};
use crate::event::order::Time;

/// A message that belongs further from the front than this goes to a heap.
const LONGEST_SEARCH: usize = 24;
/// How many pops ahead a prefetch must be to hide a cache miss.
const AHEAD: usize = 6;
/// Inserting leaves no more popped messages than this, unless as many are still to come.
const MOST_SPENT: usize = 4096;
const NONE: usize = usize::MAX;

pub struct ByGroup<E> {
    messages: Vec<Message<E>>,
    /// An entry for each message not yet popped, the last to run first.
    order: Vec<Entry>,
    /// The index of the message that was popped last, until another takes its room.
    spent: usize,
    /// Inserted messages of the running group.
    heap: BinaryHeap<Reverse<Message<E>>>,
    sorter: Sorter,
}

/// What the messages that are sorted lie within.
pub struct Extent {
    pub objects: u32,
    pub first: Time,
    pub last: Time,
}

impl<E> Default for ByGroup<E> {
    fn default() -> Self {
        Self {
            messages: Vec::new(),
            order: Vec::new(),
            spent: NONE,
            heap: BinaryHeap::new(),
            sorter: Sorter::default(),
        }
    }
}

impl<E> ByGroup<E> {
    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.order.is_empty() && self.heap.is_empty()
    }

    /// Room for the next messages, once all have been popped.
    pub fn refill(&mut self) -> &mut Vec<Message<E>> {
        self.messages.clear();
        self.spent = NONE;
        &mut self.messages
    }

    /// `group_of` gives the objects of a message's group, counted from 0.
    #[inline]
    pub fn sort(&mut self, extent: Extent, group_of: impl Fn(&Message<E>) -> Range<u32>) {
        // Each object has an equal stretch of the ranks, and a group's times are spread over those of its objects.
        let (stretch, span) = (
            u64::from(u32::MAX / extent.objects),
            extent.last.bits() - extent.first.bits(),
        );
        let shift = (span | 1).ilog2().saturating_sub(30);
        let scale = (stretch << 32) / ((span >> shift) + 1);
        let rank = |message: &Message<E>| {
            let within = (((message.key.time.bits() - extent.first.bits()) >> shift) * scale) >> 32;
            let group = group_of(message);
            !(u64::from(group.start) * stretch + within * u64::from(group.end - group.start)) as u32
        };
        self.sorter.sort_by(&self.messages, &mut self.order, rank);
    }

    /// The next message, which stays until the next is popped or one is inserted. The running group is the one for which
    /// `is_running` holds.
    #[inline(always)]
    pub fn pop(&mut self, is_running: impl Fn(&Message<E>) -> bool) -> Option<&mut Message<E>> {
        if !self.heap.is_empty() {
            self.sort_in_heaps_first(is_running);
        }
        self.spent = index(self.order.pop()?);
        self.messages.get_mut(self.spent)
    }

    #[inline(never)]
    fn sort_in_heaps_first(&mut self, is_running: impl Fn(&Message<E>) -> bool) {
        let sorted = self.peek().filter(|next| is_running(next));
        if (self.heap.peek()).is_some_and(|first| sorted.is_none_or(|next| first.0.is_before(next)))
            && let Some(Reverse(first)) = self.heap.pop()
        {
            let entry = self.store(first);
            self.order.push(entry);
        }
    }

    #[inline(always)]
    fn ahead(&self, pops: usize) -> Option<&Message<E>> {
        let entry = self.order.get(self.order.len().wrapping_sub(pops))?;
        self.messages.get(index(*entry))
    }

    /// The next of the messages that were sorted.
    pub fn peek(&self) -> Option<&Message<E>> {
        self.ahead(1)
    }

    /// A message that is a few pops away.
    #[inline(always)]
    pub fn upcoming(&self) -> Option<&Message<E>> {
        self.ahead(AHEAD)
    }

    /// Drops the event that a retraction, just popped, has taken back.
    #[inline(never)]
    pub fn discard(&mut self, retracted: EventId) {
        while (self.ahead(1)).is_some_and(|next| next.event_id() == retracted) {
            self.order.pop();
        }
        while (self.heap.peek()).is_some_and(|next| next.0.event_id() == retracted) {
            self.heap.pop();
        }
    }

    /// Moves in a message for the running group, with this `serial`.
    #[inline(always)]
    pub fn insert(
        &mut self,
        message: &mut Message<E>,
        serial: u32,
        is_running: impl Fn(&Message<E>) -> bool,
    ) {
        if self
            .peek()
            .is_some_and(|next| is_running(next) && next.is_before(message))
        {
            message.serial = serial;
            return self.insert_later(message, is_running);
        }
        let entry = self.store(Message {
            serial,
            ..message.take()
        });
        self.order.push(entry);
    }

    #[inline(never)]
    fn insert_later(&mut self, message: &mut Message<E>, is_running: impl Fn(&Message<E>) -> bool) {
        let is_earlier = |entry: &Entry| {
            let other = &self.messages[index(*entry)];
            is_running(other) && other.is_before(message)
        };
        let len = self.order.len();
        let earlier = self.order.iter().rev().skip(1).take(LONGEST_SEARCH);
        let earlier = 1 + earlier.take_while(|entry| is_earlier(entry)).count();
        if earlier > LONGEST_SEARCH {
            return self.heap.push(Reverse(message.take()));
        }
        let mut entry = self.store(message.take());
        for later in &mut self.order[len - earlier..] {
            std::mem::swap(later, &mut entry);
        }
        self.order.push(entry);
    }

    #[inline(always)]
    fn store(&mut self, message: Message<E>) -> Entry {
        let room = std::mem::replace(&mut self.spent, NONE);
        if let Some(spent) = self.messages.get_mut(room) {
            *spent = message;
            return room as Entry;
        }
        // A loop, which shows the compiler that the push cannot allocate.
        while self.messages.len() == self.messages.capacity() {
            self.make_room();
        }
        self.messages.push(message);
        self.messages.len() as Entry - 1
    }

    /// Drops what is left of the messages that were popped, if that is much.
    #[cold]
    fn make_room(&mut self) {
        if self.messages.len() < MOST_SPENT + 2 * self.order.len() {
            return self.messages.reserve(1);
        }
        let take = |entry: &Entry| self.messages[index(*entry)].take();
        let mut left: Vec<_> = self.order.iter().map(take).collect();
        self.messages.clear();
        self.messages.append(&mut left);
        for (index, entry) in (0..).zip(&mut self.order) {
            *entry = index;
        }
    }
}
