//! Retractions that have met their events, kept until GVT passes them, since either may be cancelled.

use std::collections::VecDeque;

use crate::event::message::{EventId, Message};
use crate::event::order::Key;
use crate::event::queue::IsFinal;

/// More than this many are mostly far ahead of GVT, and are worth a purge.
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

    /// Drops the final retractions and their events.
    pub fn purge_final(&mut self, is_final: IsFinal) {
        let is_dropped = |message: &Message<E>| !message.is_event() && is_final(&message.header());
        let mut places = Vec::new();
        for message in self.0.iter().filter(|message| is_dropped(message)) {
            places.push(message.event_id());
        }
        self.0.retain(|message| match message.is_event() {
            true => places.binary_search(&message.event_id()).is_err(),
            false => !is_dropped(message),
        });
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn needs_purge(&self) -> bool {
        self.0.len() > PURGE_ABOVE
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::event::message::Body;
    use crate::event::order::Time;

    fn at(time: usize) -> Message<()> {
        Message::new(Key::at(Time::new(time as f64)), 0, Body::Retraction)
    }

    #[test]
    fn a_pair_is_found_whatever_the_order_of_arrival_until_gvt_passes_it() {
        let mut retracted = Retracted::new();
        for time in [3, 3, 1, 1, 4, 4, 2, 2] {
            retracted.keep(at(time));
        }
        retracted.commit(at(2).key);
        let found = [1, 2, 5, 4, 3, 3].map(|time| retracted.take_at(at(time).event_id()).count());
        assert_eq!(found, [0, 2, 0, 2, 2, 0]);
    }

    #[test]
    fn a_purge_leaves_the_pairs_whose_retractions_are_not_final() {
        let mut retracted = Retracted::new();
        for time in [3, 1, 2] {
            retracted.keep(at(time));
            retracted.keep(Message {
                body: Body::Event(()),
                ..at(time)
            });
        }
        retracted.purge_final(&|retraction| retraction.key != at(2).key);
        let found = [1, 2, 3].map(|time| retracted.take_at(at(time).event_id()).count());
        assert_eq!(found, [0, 2, 0]);
    }

    #[test]
    fn too_many_ask_for_a_purge_until_they_are_committed() {
        let mut retracted = Retracted::new();
        (0..PURGE_ABOVE).for_each(|time| retracted.keep(at(time)));
        assert!(!retracted.needs_purge());
        (0..2).for_each(|later| retracted.keep(at(PURGE_ABOVE + later)));
        assert!(retracted.needs_purge());
        retracted.commit(at(2).key);
        assert!(!retracted.needs_purge());
    }
}
