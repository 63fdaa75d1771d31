//! The events of a pending set that would run, found without sorting it.

use std::collections::BTreeSet;

use super::Pending;
use crate::digest::mix;
use crate::message::{Mark, Message};

/// What the anti-messages and retractions of a set wait for.
struct Victims {
    /// By a hash of their place. It spares most events the search.
    suspects: Vec<bool>,
    cancelled: BTreeSet<(Mark, u32)>,
    retracted: BTreeSet<Mark>,
}

impl Victims {
    fn of<E>(pending: &Pending<E>) -> Self {
        let mut victims = Self {
            suspects: vec![false; (64 * pending.cancellers).next_power_of_two()],
            cancelled: BTreeSet::new(),
            retracted: BTreeSet::new(),
        };
        let cancellers = pending.iter().filter(|message| !message.is_event());
        let (antis, retractions): (Vec<_>, Vec<_>) = cancellers
            .take(pending.cancellers)
            .partition(|message| message.is_anti());
        for message in antis.iter().chain(&retractions) {
            let hash = victims.hash(message);
            victims.suspects[hash] = true;
        }
        victims.cancelled = antis.into_iter().map(name).collect();
        victims.retracted = retractions
            .into_iter()
            .filter(|retraction| !victims.cancelled.contains(&name(retraction)))
            .map(Message::mark)
            .collect();
        victims
    }

    #[inline]
    fn hash<E>(&self, message: &Message<E>) -> usize {
        mix(message.key.time.bits() ^ u64::from(message.target)) as usize
            & (self.suspects.len() - 1)
    }

    #[inline]
    fn spare<E>(&self, message: &Message<E>) -> bool {
        let is_dead =
            || self.cancelled.contains(&name(message)) || self.retracted.contains(&message.mark());
        message.is_event() && !(self.suspects[self.hash(message)] && is_dead())
    }
}

fn name<E>(message: &Message<E>) -> (Mark, u32) {
    (message.mark(), message.serial)
}

impl<E> Pending<E> {
    /// The events that no anti-message or retraction waits for, in no order.
    pub fn live(&self) -> impl Iterator<Item = &Message<E>> {
        let victims = Victims::of(self);
        self.iter().filter(move |message| victims.spare(message))
    }

    /// Leaves only the live events that `keep` wants, which must not change their places.
    /// Only for a time when no retraction can still be rolled back.
    pub fn retain_live(&mut self, mut keep: impl FnMut(&mut Message<E>) -> bool) {
        let (victims, mut len) = (Victims::of(self), 0);
        let mut stays = |message: &mut Message<E>| {
            let stays = victims.spare(message) && keep(message);
            len += usize::from(stays);
            stays
        };
        self.run.retain(&mut stays);
        self.gathered.retain_mut(&mut stays);
        self.wheel.retain(&mut stays);
        for heap in [&mut self.near, &mut self.far] {
            let mut messages = std::mem::take(heap).into_vec();
            messages.retain_mut(|message| stays(&mut message.0));
            messages.shrink_to_fit();
            *heap = messages.into();
        }
        (self.len, self.cancellers) = (len, 0);
        (self.checked, self.before_near) = (usize::MAX, None);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::message::Body;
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
        // Popping one spreads the others over the calendar.
        assert_eq!(
            pending.pop_before(&Key::NEVER).as_ref().map(content),
            Some(0)
        );
        let is_kept = |number: &u32| !(1..200).contains(&(number % 1000));
        pending.retain_live(|message| is_kept(&content(message)));
        let left: Vec<_> = std::iter::from_fn(|| pending.pop_before(&Key::NEVER)).collect();
        assert!(left.is_sorted() && pending.len == 0);
        let expected: BTreeSet<_> = live.into_iter().skip(1).filter(is_kept).collect();
        assert_eq!(expected, left.iter().map(content).collect());
    }
}
