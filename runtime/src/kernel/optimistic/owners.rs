//! Which thread owns which object in the shared mode, and the messages that wait for those objects.
//!
//! The pending set is the top tier. A message that reaches its front while its object is owned moves to
//! that object's own heap, the second tier. It comes back when it is its object's earliest, so however many
//! wait for one object, each moves twice.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::event::message::{EventId, Message};
use crate::event::order::Key;
use crate::event::queue::PendingSet;
use crate::model::meta::ObjectMeta;

pub struct Owners<E> {
    taken: Vec<Taken<E>>,
    /// In order of the objects. Few have any, and a `BTreeMap` would be compiled for each model.
    waiting: Vec<Waiting<E>>,
    /// The threads that have lost their events, and have not been told.
    recalled: Vec<u32>,
}

/// Unless its object is owned, the pending set has a message for it that is no later than these.
struct Waiting<E> {
    object: u32,
    messages: BinaryHeap<Reverse<Message<E>>>,
}

/// An event that a thread is running.
pub struct Taken<E> {
    pub thread: u32,
    pub message: Message<E>,
    /// Its object's, from before it.
    pub meta: ObjectMeta,
}

impl<E> Owners<E> {
    pub fn new() -> Self {
        Self {
            taken: Vec::new(),
            waiting: Vec::new(),
            recalled: Vec::new(),
        }
    }

    /// Whether no event is running.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.taken.is_empty()
    }

    /// The running events, with their threads.
    pub fn running(&self) -> impl Iterator<Item = (EventId, u32)> {
        self.taken
            .iter()
            .map(|taken| (taken.message.event_id(), taken.thread))
    }

    pub fn is_running(&self, event_id: EventId) -> bool {
        self.running().any(|(running, _)| running == event_id)
    }

    /// What GVT must not pass.
    pub fn earliest(&self) -> EventId {
        self.running()
            .map(|(event_id, _)| event_id)
            .fold(EventId::NEVER, EventId::min)
    }

    fn is_owned(&self, object: u32) -> bool {
        self.taken
            .iter()
            .any(|taken| taken.message.target == object)
    }

    /// Brings the earliest message of a free object to the front, and gives its place.
    pub fn next_free(&mut self, pending: &mut PendingSet<E>) -> Key {
        while let Some(next) = pending.peek() {
            if !self.is_owned(next.target) {
                return next.key;
            }
            let message = pending.pop().expect("it was just seen");
            let index = self.find_waiting(message.target).unwrap_or_else(|index| {
                let (object, messages) = (message.target, BinaryHeap::new());
                self.waiting.insert(index, Waiting { object, messages });
                index
            });
            self.waiting[index].messages.push(Reverse(message));
        }
        Key::NEVER
    }

    fn find_waiting(&self, object: u32) -> Result<usize, usize> {
        (self.waiting).binary_search_by_key(&object, |waiting| waiting.object)
    }

    pub fn add(&mut self, taken: Taken<E>) {
        self.taken.push(taken);
    }

    /// Ends a thread's ownership. `None` if its event was recalled.
    pub fn remove(&mut self, thread: u32) -> Option<Taken<E>> {
        let index = self.taken.iter().position(|taken| taken.thread == thread)?;
        Some(self.taken.swap_remove(index))
    }

    /// Takes an object from its thread, if that runs an event from `from` on.
    pub fn recall(&mut self, from: EventId) -> Option<Taken<E>> {
        let is_undone = |(running, _): &(EventId, u32)| {
            running.object == from.object && running.key >= from.key
        };
        let (_, thread) = self.running().find(is_undone)?;
        self.recalled.push(thread);
        self.remove(thread)
    }

    pub fn take_recalled(&mut self) -> impl Iterator<Item = u32> {
        self.recalled.drain(..)
    }

    /// A free object has used up a message. All at its next place go back together, so that an event
    /// meets whatever cancels it.
    pub fn release_next(&mut self, object: u32, pending: &mut PendingSet<E>) {
        let Ok(index) = self.find_waiting(object) else {
            return;
        };
        let waiting = &mut self.waiting[index].messages;
        let place =
            |waiting: &BinaryHeap<Reverse<Message<E>>>| waiting.peek().map(|first| first.0.key);
        let first = place(waiting);
        while place(waiting) == first
            && let Some(Reverse(message)) = waiting.pop()
        {
            pending.insert(message);
        }
        if waiting.is_empty() {
            self.waiting.remove(index);
        }
    }

    /// Only for a time when no object is owned.
    pub fn release_all(&mut self, pending: &mut PendingSet<E>) {
        while let Some(Waiting { messages, .. }) = self.waiting.pop() {
            for Reverse(message) in messages {
                pending.insert(message);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::event::message::Body;
    use crate::event::order::Time;

    #[test]
    fn messages_wait_for_an_owned_object_and_come_back_one_place_at_a_time() {
        let at = |time: f64| Key::at(Time::new(time));
        let (mut owners, mut pending) = (Owners::new(), PendingSet::new());
        owners.add(Taken {
            thread: 3,
            message: Message::new(at(1.0), 7, Body::Event(())),
            meta: ObjectMeta::new(0, 0),
        });
        pending.insert(Message::new(at(2.0), 7, Body::Anti));
        for (time, object) in [(2.0, 7), (3.0, 7), (4.0, 8)] {
            pending.insert(Message::new(at(time), object, Body::Event(())));
        }
        assert_eq!(owners.next_free(&mut pending), at(4.0));

        assert!(
            owners
                .recall(EventId {
                    key: at(1.5),
                    object: 7
                })
                .is_none()
        );
        assert!(
            owners
                .recall(EventId {
                    key: at(1.0),
                    object: 7
                })
                .is_some()
        );
        assert!(owners.take_recalled().eq([3]) && owners.remove(3).is_none());
        owners.release_next(7, &mut pending);
        let places = std::iter::from_fn(|| pending.pop()).map(|message| message.key);
        assert!(places.eq([2.0, 2.0, 4.0].map(at)));
    }
}
