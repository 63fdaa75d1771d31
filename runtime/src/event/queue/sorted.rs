//! The messages that are due next, in order.

use super::sort::{Entry, Sorter, index};
use crate::event::message::Message;
use crate::event::order::Key;

/// How many pops ahead a prefetch must be to hide a cache miss.
const AHEAD: usize = 6;

/// Inserting leaves no more popped messages than this.
const MOST_SPENT: usize = 256;

pub struct SortedBucket<E> {
    /// A bucket, and then perhaps a generation that was put before it.
    messages: Vec<Message<E>>,
    bucket_len: usize,
    /// An entry for each message not yet popped, latest first.
    order: Vec<Entry>,
    sorter: Sorter,
}

impl<E> SortedBucket<E> {
    pub fn new() -> Self {
        Self {
            messages: Vec::new(),
            bucket_len: 0,
            order: Vec::new(),
            sorter: Sorter::default(),
        }
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        self.order.len()
    }

    /// The length that is left once the messages at the front that are `is_early` have gone.
    #[inline]
    pub fn len_after(&self, is_early: impl Fn(&Message<E>) -> bool) -> usize {
        let is_late = |entry: &Entry| !is_early(&self.messages[index(*entry)]);
        // They are often few, so the search starts at the front and takes ever longer steps.
        let (mut end, mut step) = (self.order.len(), 1);
        while end >= step && !is_late(&self.order[end - step]) {
            (end, step) = (end - step, 2 * step);
        }
        let start = (end + 1).saturating_sub(step);
        start + self.order[start..end].partition_point(is_late)
    }

    #[inline]
    pub fn peek(&self) -> Option<&Message<E>> {
        self.order.last().map(|&entry| &self.messages[index(entry)])
    }

    /// A message that is a few pops away. It starts loading one that is twice as far.
    #[inline]
    pub fn upcoming(&self) -> Option<&Message<E>> {
        let ahead = |pops| {
            self.messages
                .get(index(*self.order.get(self.order.len().wrapping_sub(pops))?))
        };
        if let Some(later) = ahead(2 * AHEAD) {
            crate::os::prefetch::start_of(&later.target);
        }
        ahead(AHEAD)
    }

    #[inline(always)]
    pub fn pop_before(&mut self, horizon: &Key) -> Option<Message<E>> {
        let message = &mut self.messages[index(*self.order.last()?)];
        message.key.is_before(horizon).then(|| {
            self.order.pop();
            message.take()
        })
    }

    /// Replaces the used-up run by the bucket that `fill` gives.
    #[inline]
    pub fn load(&mut self, fill: impl FnOnce(&mut Vec<Message<E>>)) {
        self.messages.clear();
        fill(&mut self.messages);
        self.bucket_len = self.messages.len();
        self.sorter.sort(&self.messages, &mut self.order);
    }

    /// Puts one message in its place, in linear time.
    #[inline(always)]
    pub fn insert(&mut self, message: Message<E>) {
        if self.order.is_empty() {
            self.messages.clear();
        } else if self.messages.len() >= MOST_SPENT + self.order.len() {
            self.compact();
        }
        let (entry, mut at) = (self.messages.len() as Entry, self.order.len());
        self.messages.push(message.rebuilt());
        self.bucket_len = self.messages.len();
        self.order.push(entry);
        let message = &self.messages[index(entry)];
        while at > 0 && self.messages[index(self.order[at - 1])].is_before(message) {
            self.order[at] = self.order[at - 1];
            at -= 1;
        }
        self.order[at] = entry;
    }

    /// Drops what is left of the messages that were popped.
    #[cold]
    fn compact(&mut self) {
        let mut live = self.take_unpopped();
        self.messages.clear();
        self.messages.append(&mut live);
        (0..)
            .zip(&mut self.order)
            .for_each(|(index, entry)| *entry = index);
    }

    fn take_unpopped(&mut self) -> Vec<Message<E>> {
        let mut messages = Vec::with_capacity(self.order.len());
        for &entry in &self.order {
            messages.push(self.messages[index(entry)].take());
        }
        messages
    }

    /// Whether nothing is left of the last generation that was put in front.
    pub fn may_prepend(&self) -> bool {
        self.order
            .last()
            .is_none_or(|first| index(*first) < self.bucket_len)
    }

    /// Puts a generation in front that is earlier than all the rest, and leaves it empty.
    pub fn prepend(&mut self, generation: &mut Vec<Message<E>>) {
        let (rest, count) = (self.order.len(), generation.len());
        if rest == 0 {
            self.bucket_len = 0;
            self.messages.clear();
            std::mem::swap(&mut self.messages, generation);
        } else {
            self.messages.truncate(self.bucket_len);
            self.messages.append(generation);
        }
        self.order
            .extend(self.bucket_len as u64..self.messages.len() as u64);
        if count > 1 {
            self.sorter
                .sort_ties(&self.messages, &mut self.order[rest..]);
        }
    }

    /// Drops the message that `is_it`, if there is one.
    pub fn remove(&mut self, is_it: impl Fn(&Message<E>) -> bool) {
        if let Some(at) = (self.order.iter()).position(|entry| is_it(&self.messages[index(*entry)]))
        {
            self.messages[index(self.order.remove(at))].take();
        }
    }

    pub fn retain(&mut self, keep: &mut dyn FnMut(&mut Message<E>) -> bool) {
        self.order.retain(|&entry| {
            let message = &mut self.messages[index(entry)];
            let stays = keep(message);
            if !stays {
                message.take();
            }
            stays
        });
    }

    pub fn for_each_slice(&self, visit: &mut dyn FnMut(&[Message<E>])) {
        for &entry in &self.order {
            visit(std::slice::from_ref(&self.messages[index(entry)]));
        }
    }

    pub fn take_all(&mut self) -> Vec<Message<E>> {
        std::mem::replace(self, Self::new()).take_unpopped()
    }
}
