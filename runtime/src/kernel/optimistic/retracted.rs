//! Retractions that have met their events, kept until GVT passes them, since either may be cancelled.

use std::collections::VecDeque;

use crate::event::message::{EventId, Message};
use crate::event::order::Key;

/// More than this many are mostly far ahead of GVT, and a pause would purge them.
const PURGE_ABOVE: usize = 1 << 17;

/// In order of their places.
pub struct Retracted<E>(VecDeque<Message<E>>);

impl<E> Retracted<E> {
    pub fn new() -> Self {
        Self(VecDeque::new())
    }

    #[inline]
    pub fn keep(&mut self, message: Message<E>) {
        if self.0.back().is_none_or(
            |last| { last.key.time } < { message.key.time } || last.event_id() == message.event_id(),
        ) {
            return self.0.push_back(message);
        }
        let place = self
            .0
            .partition_point(|kept| kept.event_id() < message.event_id());
        self.0.insert(place, message);
    }

    /// Gives back those at this place, for which an anti-message has come.
    pub fn take_at(&mut self, event_id: EventId) -> impl Iterator<Item = Message<E>> {
        let start = match self.0.back() {
            Some(last) if !last.key.is_before(&event_id.key) => {
                self.0.partition_point(|kept| kept.event_id() < event_id)
            }
            _ => self.0.len(),
        };
        let count = self
            .0
            .range(start..)
            .take_while(|kept| kept.event_id() == event_id)
            .count();
        self.0.drain(start..start + count)
    }

    pub fn take_all(&mut self) -> impl Iterator<Item = Message<E>> + use<E> {
        std::mem::take(&mut self.0).into_iter()
    }

    pub fn commit(&mut self, gvt: Key) {
        while self
            .0
            .pop_front_if(|first| first.key.is_before(&gvt))
            .is_some()
        {}
    }

    pub fn needs_purge(&self) -> bool {
        self.0.len() > PURGE_ABOVE
    }
}
