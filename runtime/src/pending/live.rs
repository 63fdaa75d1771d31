//! The events of a pending set that would run, found without disturbing it.

use std::collections::BTreeSet;

use super::Pending;
use crate::digest::mix;
use crate::message::{Body, Message};

impl<E> Pending<E> {
    /// The events that no anti-message or retraction waits for, in no order.
    pub fn live(&self) -> impl Iterator<Item = &Message<E>> {
        let cancellers = self.iter().filter(|message| !message.is_event());
        let (antis, retractions): (Vec<_>, Vec<_>) = cancellers
            .take(self.cancellers)
            .partition(|message| matches!(message.body, Body::Anti));

        // Most events are spared the search, since no canceller shares their hash.
        let mut is_suspect = vec![false; (16 * self.cancellers).next_power_of_two()];
        let mask = is_suspect.len() - 1;
        let hash = move |message: &Message<E>| {
            mix(message.key.time.bits() ^ u64::from(message.target)) as usize & mask
        };
        for message in antis.iter().chain(&retractions) {
            is_suspect[hash(message)] = true;
        }

        let name = |message: &Message<E>| (message.mark(), message.serial);
        let cancelled: BTreeSet<_> = antis.into_iter().map(name).collect();
        let retracted: BTreeSet<_> = retractions
            .into_iter()
            .filter(|retraction| !cancelled.contains(&name(retraction)))
            .map(Message::mark)
            .collect();
        self.iter().filter(move |message| {
            let is_dead =
                || cancelled.contains(&name(message)) || retracted.contains(&message.mark());
            message.is_event() && !(is_suspect[hash(message)] && is_dead())
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::order::{Key, Time};

    #[test]
    fn live_events_are_those_that_purging_leaves() {
        let mut pending = Pending::new();
        for number in 0..600_u32 {
            let message = |serial, body| Message {
                serial,
                ..Message::new(Key::at(Time::new(number.into())), number % 7, body)
            };
            pending.push(message(1, Body::Event(number)));
            let others = match number % 6 {
                0 => vec![],
                1 => vec![message(1, Body::Anti)],
                2 => vec![
                    message(1, Body::Anti),
                    message(3, Body::Event(number + 1000)),
                ],
                3 => vec![message(3, Body::Retraction)],
                4 => vec![message(3, Body::Retraction), message(3, Body::Anti)],
                _ => [
                    (3, Body::Retraction),
                    (3, Body::Anti),
                    (5, Body::Retraction),
                ]
                .map(|(serial, body)| message(serial, body))
                .into(),
            };
            others.into_iter().for_each(|other| pending.push(other));
        }
        let content = |message: &Message<u32>| match message.body {
            Body::Event(content) => content,
            _ => panic!("only events are live"),
        };
        let live: BTreeSet<_> = pending.live().map(content).collect();
        assert_eq!((live.len(), pending.live().count()), (300, 300));
        let left = pending.take_live().map(|message| content(&message));
        assert_eq!(live, left.collect());
    }
}
