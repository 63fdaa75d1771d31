//! The events of a pending set that would run, found without sorting it.

use super::retractions::Places;
use super::{PendingSet, SMALL};
use crate::event::message::{EventId, Header, Message};

/// Fewer are not worth a pass.
pub(super) const FEW_RETRACTIONS: usize = 64;

/// Whether a retraction can no longer be rolled back.
pub type IsFinal<'a> = &'a dyn Fn(&Header) -> bool;

/// The events that a set's anti-messages and final retractions take back.
struct Cancelled {
    cancellers: Vec<Header>,
    places: Places,
}

impl Cancelled {
    fn by(mut cancellers: Vec<Header>, is_final: IsFinal) -> Self {
        cancellers.retain(|header| header.is_anti() || is_final(header));
        let mut places = Places::new(cancellers.len());
        for (index, header) in cancellers.iter().enumerate() {
            places.insert(header.event_id(), index);
        }
        Self { cancellers, places }
    }

    /// Those at the place of this message.
    #[inline]
    fn at<E>(&self, message: &Message<E>) -> impl Iterator<Item = &Header> {
        let place = message.event_id();
        let candidates = self
            .places
            .candidates(place)
            .map(|index| &self.cancellers[index]);
        candidates.filter(move |header| header.event_id() == place)
    }

    #[inline]
    fn is_live<E>(&self, message: &Message<E>) -> bool {
        let takes_back = |canceller: &Header| match canceller.is_anti() {
            true => canceller.serial == message.serial,
            false => !self.is_annihilated(canceller),
        };
        message.is_event() && !self.at(message).any(takes_back)
    }

    /// Whether it is a retraction that may yet be rolled back, and has not been.
    fn is_provisional(&self, header: &Header, is_final: IsFinal) -> bool {
        !header.is_anti() && !is_final(header) && !self.is_annihilated(header)
    }

    fn is_annihilated(&self, header: &Header) -> bool {
        (self.at(header)).any(|other| other.is_anti() && other.serial == header.serial)
    }
}

impl<E> PendingSet<E> {
    fn cancelled(&self, is_final: IsFinal) -> Cancelled {
        let mut cancellers = Vec::with_capacity(self.cancellers);
        self.for_each_slice(&mut |messages| {
            if cancellers.len() == self.cancellers {
                return;
            }
            for message in messages {
                if !message.is_event() {
                    cancellers.push(message.header());
                }
            }
        });
        Cancelled::by(cancellers, is_final)
    }

    /// Shows the events that no anti-message or retraction waits for, in no order.
    pub fn for_each_live(&self, visit: &mut dyn FnMut(&Message<E>)) {
        let cancelled = self.cancelled(&|_| true);
        self.for_each_slice(&mut |messages| {
            for message in messages {
                if cancelled.is_live(message) {
                    visit(message);
                }
            }
        });
    }

    /// Leaves only the live events that `keep` wants, which must not change their places.
    /// Only for a time when no retraction can still be rolled back.
    pub fn retain_live(&mut self, keep: &mut dyn FnMut(&mut Message<E>) -> bool) {
        self.retain(&|_| true, keep);
    }

    /// Takes in a retraction that cannot be rolled back. In a small set its event is found at once.
    #[inline(always)]
    pub fn retract(&mut self, retraction: Message<E>) {
        if !self.remove(retraction.event_id()) {
            self.keep_retraction(retraction.rebuilt());
        }
    }

    #[inline(never)]
    fn keep_retraction(&mut self, retraction: Message<E>) {
        self.insert(retraction);
        // What is retracted would otherwise set the scale.
        if self.cancellers > FEW_RETRACTIONS + self.len / 3 {
            self.retain_live(&mut |_| true);
        }
    }

    /// Removes an event that no anti-message concerns, if that takes no long search.
    #[inline(never)]
    pub fn remove(&mut self, place: EventId) -> bool {
        let bucket = self.scale.bucket(place.key.time);
        let is_it = |message: &Message<E>| message.event_id() == place && message.is_event();
        let is_removed = if bucket > self.current {
            self.wheel.remove(bucket, is_it)
        } else if self.len < SMALL {
            let before = self.sorted.len() + self.near.len();
            self.sorted.remove(is_it);
            self.near.retain(|message| !is_it(&message.0));
            (self.checked, self.before_near) = (usize::MAX, None);
            self.sorted.len() + self.near.len() < before
        } else {
            false
        };
        self.len -= usize::from(is_removed);
        is_removed
    }

    /// Drops what anti-messages and final retractions take back, and those too.
    pub fn purge_final(&mut self, is_final: IsFinal) {
        self.retain(is_final, &mut |_| true);
    }

    fn retain(&mut self, is_final: IsFinal, keep: &mut dyn FnMut(&mut Message<E>) -> bool) {
        let (cancelled, mut len, mut cancellers) = (self.cancelled(is_final), 0, 0);
        let stays: &mut dyn FnMut(&mut Message<E>) -> bool = &mut |message| {
            let is_event = message.is_event();
            let stays = match is_event {
                true => cancelled.is_live(message) && keep(message),
                false => cancelled.is_provisional(&message.header(), is_final),
            };
            len += usize::from(stays);
            cancellers += usize::from(stays && !is_event);
            stays
        };
        self.sorted.retain(stays);
        self.gathered.retain_mut(&mut *stays);
        self.wheel.retain(stays);
        for heap in [&mut self.near, &mut self.far] {
            let mut messages = std::mem::take(heap).into_vec();
            messages.retain_mut(|message| stays(&mut message.0));
            messages.shrink_to_fit();
            *heap = messages.into();
        }
        (self.len, self.cancellers) = (len, cancellers);
        (self.checked, self.before_near) = (usize::MAX, None);
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;
    use crate::event::message::Body;
    use crate::event::order::{Key, Time};

    #[test]
    fn a_retraction_that_may_be_rolled_back_stays_with_its_event() {
        let (event, retraction, anti) = (Body::Event(()), Body::Retraction, Body::Anti);
        // Serials from 10 on are provisional.
        let left_of = |messages: &[(u32, &Body<()>)]| {
            let mut pending = PendingSet::new();
            for &(serial, body) in messages {
                let message = Message::new(Key::at(Time::new(1.0)), 0, body.clone());
                pending.push(Message { serial, ..message });
            }
            pending.purge_final(&|header| header.serial < 10);
            let left = std::iter::from_fn(|| pending.pop()).map(|message| message.serial);
            let left: Vec<_> = left.collect();
            assert_eq!((pending.len, pending.cancellers), (0, 0));
            left
        };
        assert!(left_of(&[(1, &event), (3, &retraction)]).is_empty());
        assert_eq!(left_of(&[(1, &event), (11, &retraction)]), [11, 1]);
        assert_eq!(left_of(&[(1, &event), (11, &retraction), (11, &anti)]), [1]);
        assert_eq!(left_of(&[(1, &event), (3, &retraction), (3, &anti)]), [1]);
        assert_eq!(
            left_of(&[(1, &event), (3, &retraction), (11, &retraction)]),
            [11]
        );
    }

    #[test]
    fn live_events_are_those_that_purging_leaves() {
        let mut pending = PendingSet::new();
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
        let mut live = Vec::new();
        pending.for_each_live(&mut |message| live.push(content(message)));
        live.sort_unstable();
        assert_eq!(live.len(), 300);
        // Popping one spreads the others over the calendar.
        assert_eq!(
            pending.pop_before(&Key::NEVER).as_ref().map(content),
            Some(0)
        );
        let is_kept = |number: &u32| !(1..200).contains(&(number % 1000));
        pending.retain_live(&mut |message| is_kept(&content(message)));
        let left: Vec<_> = std::iter::from_fn(|| pending.pop_before(&Key::NEVER)).collect();
        assert!(left.is_sorted() && pending.len == 0);
        let expected: BTreeSet<_> = live.into_iter().skip(1).filter(is_kept).collect();
        assert_eq!(expected, left.iter().map(content).collect());
    }
}
