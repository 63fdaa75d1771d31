//! Messages that are not due for a long time. Most such are timers, and most timers are retracted.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::live::FEW_RETRACTIONS;
use super::retractions::drop_retracted;
use crate::event::message::Message;
use crate::event::order::Key;

/// A push only appends. A message is ordered only if it is still there when an earlier one is due. Every
/// retraction in it must be final.
pub struct FarSet<E> {
    unordered: Vec<Message<E>>,
    /// The earliest of those.
    earliest: Key,
    ordered: BinaryHeap<Reverse<Message<E>>>,
    /// Those that have come since the last purge.
    retractions: usize,
}

impl<E> Default for FarSet<E> {
    fn default() -> Self {
        Self {
            unordered: Vec::new(),
            earliest: Key::NEVER,
            ordered: BinaryHeap::new(),
            retractions: 0,
        }
    }
}

impl<E> FarSet<E> {
    #[inline]
    pub fn push(&mut self, message: Message<E>) {
        if message.key.is_before(&self.earliest) {
            self.earliest = message.key.rebuilt();
        }
        self.retractions += usize::from(!message.is_event());
        self.unordered.push(message.rebuilt());
    }

    pub fn earliest(&self) -> Key {
        let ordered = self.ordered.peek().map_or(Key::NEVER, |first| first.0.key);
        ordered.min(self.earliest)
    }

    /// Moves the messages from before `bound` to `due`, in no order.
    pub fn take_before(&mut self, bound: &Key, due: &mut Vec<Message<E>>) {
        if self.earliest.is_before(bound) {
            due.extend((self.unordered).extract_if(.., |message| message.key.is_before(bound)));
            self.ordered.extend(self.unordered.drain(..).map(Reverse));
            self.earliest = Key::NEVER;
        }
        while (self.ordered.peek()).is_some_and(|first| first.0.key.is_before(bound)) {
            due.extend(self.ordered.pop().map(|first| first.0));
        }
    }

    /// Drops retractions with their events, if they are much of the set.
    pub fn purge(&mut self) {
        if self.retractions <= FEW_RETRACTIONS + (self.unordered.len() + self.ordered.len()) / 3 {
            return;
        }
        self.unordered
            .extend(self.ordered.drain().map(|message| message.0));
        drop_retracted(&mut self.unordered);
        let keys = self.unordered.iter().map(|message| message.key);
        (self.earliest, self.retractions) = (keys.min().unwrap_or(Key::NEVER), 0);
    }

    pub fn messages(&self) -> impl Iterator<Item = &Message<E>> {
        let ordered = self.ordered.iter().map(|message| &message.0);
        self.unordered.iter().chain(ordered)
    }

    pub fn into_messages(self) -> [Vec<Message<E>>; 2] {
        let ordered = self.ordered.into_iter().map(|message| message.0);
        [self.unordered, ordered.collect()]
    }
}
