//! Events that wait for a copy of another object's state, and the later ones of their objects.

use crate::event::message::{EventId, Message};
use crate::event::order::Key;

/// With so many, a worker runs nothing beyond them. It is far ahead of those that it waits for.
const MOST: usize = 16;

pub struct WaitingEvents<E>(Vec<Message<E>>);

impl<E> WaitingEvents<E> {
    pub fn new() -> Self {
        Self(Vec::new())
    }

    pub fn push(&mut self, message: Message<E>) {
        self.0.push(message);
    }

    /// Whether this event's object has one before it.
    #[inline]
    pub fn has_earlier(&self, event_id: EventId) -> bool {
        self.0
            .iter()
            .any(|waiting| waiting.target == event_id.object && waiting.key < event_id.key)
    }

    pub fn take(
        &mut self,
        is_wanted: impl Fn(EventId) -> bool,
    ) -> impl Iterator<Item = Message<E>> {
        self.0
            .extract_if(.., move |waiting| is_wanted(waiting.event_id()))
    }

    pub fn earliest(&self) -> EventId {
        self.0
            .iter()
            .map(Message::event_id)
            .min()
            .unwrap_or(EventId::NEVER)
    }

    pub fn limit(&self) -> Key {
        let keys = self
            .0
            .iter()
            .filter(|_| self.0.len() >= MOST)
            .map(|waiting| waiting.key.next());
        keys.max().unwrap_or(Key::NEVER)
    }
}
