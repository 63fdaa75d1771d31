//! Lazy cancellation, for as long as it pays.
//!
//! An event that is run again often sends what it sent before. So the anti-messages for other workers
//! can be held back: if the same message comes again, neither has to travel. If it does not, the other
//! worker has run wrong events for longer. So each trial period is judged by its share of repeats.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};
use std::num::NonZero;

use serde::Serialize;
use xxhash_rust::xxh3::xxh3_64;

use crate::codec;
use crate::event::message::{Body, EventId, Message};
use crate::event::order::Key;

/// A trial period covers this many cancellations, and is followed by another if half repeat.
const TRIAL_PERIOD: u32 = 64;
/// The longest wait for the next trial period, in cancellations.
const LONGEST_WAIT: u32 = 1 << 16;

/// A checksum of an event's serialized content.
pub type Content = NonZero<u64>;

/// An anti-message that waits, and what its message held.
struct Held {
    anti: Message<()>,
    content: Content,
}

pub struct LazyCancellation {
    held: BTreeMap<EventId, Held>,
    /// For each held anti-message, the event that would have to send its message again.
    causes: BinaryHeap<Reverse<(Key, EventId)>>,
    /// Cancellations until the next trial period, which is on at 0.
    wait: u32,
    next_wait: u32,
    judged: u32,
    repeats: u32,
    bytes: Vec<u8>,
}

impl LazyCancellation {
    /// If not `is_allowed`, every cancellation is aggressive.
    pub fn new(is_allowed: bool) -> Self {
        Self {
            held: BTreeMap::new(),
            causes: BinaryHeap::new(),
            wait: if is_allowed { TRIAL_PERIOD } else { u32::MAX },
            next_wait: 4 * TRIAL_PERIOD,
            judged: 0,
            repeats: 0,
            bytes: Vec::new(),
        }
    }

    /// Whether messages to other workers have to pass [`review`](Self::review).
    #[inline]
    pub fn is_active(&self) -> bool {
        self.wait == 0 || !self.held.is_empty()
    }

    /// Takes the anti-message for what the event at `cause` sent to another worker. Gives it back if
    /// it is to go at once.
    pub fn hold(
        &mut self,
        anti: Message<()>,
        content: Option<Content>,
        cause: Key,
    ) -> Option<Message<()>> {
        if self.wait != u32::MAX {
            self.wait = self.wait.saturating_sub(1);
        }
        let Some(content) = content.filter(|_| self.wait == 0) else {
            return Some(anti);
        };
        self.causes.push(Reverse((cause, anti.event_id())));
        let earlier = self.held.insert(anti.event_id(), Held { anti, content });
        debug_assert!(
            earlier.is_none(),
            "a send takes the place of what was held for it"
        );
        None
    }

    /// Compares a message for another worker with what was sent at its place before.
    pub fn review<E: Serialize>(&mut self, message: &Message<E>) -> (Option<Content>, Review) {
        let Body::Event(event) = &message.body else {
            return (None, Review::New);
        };
        self.bytes.clear();
        let is_encoded = codec::encode(event, &mut self.bytes).is_ok();
        self.compare(message.event_id(), is_encoded)
    }

    fn compare(&mut self, event_id: EventId, is_encoded: bool) -> (Option<Content>, Review) {
        let content = NonZero::new(xxh3_64(&self.bytes)).filter(|_| is_encoded);
        let Some(earlier) = self.held.remove(&event_id) else {
            return (content, Review::New);
        };
        let is_repeat = Some(earlier.content) == content;
        self.judge(is_repeat);
        match is_repeat {
            true => (content, Review::Repeat(earlier.anti)),
            false => (content, Review::Replaces(earlier.anti)),
        }
    }

    /// An anti-message that must now go, because the worker has passed its cause.
    pub fn release(&mut self, earliest: Key) -> Option<Message<()>> {
        while self
            .causes
            .peek()
            .is_some_and(|Reverse((cause, _))| *cause < earliest)
        {
            let Reverse((_, event_id)) = self.causes.pop()?;
            if let Some(held) = self.held.remove(&event_id) {
                self.judge(false);
                return Some(held.anti);
            }
        }
        None
    }

    fn judge(&mut self, is_repeat: bool) {
        self.judged += 1;
        self.repeats += u32::from(is_repeat);
        if self.judged < TRIAL_PERIOD {
            return;
        }
        if 2 * self.repeats >= TRIAL_PERIOD {
            self.next_wait = TRIAL_PERIOD;
        } else if self.wait == 0 {
            self.wait = self.next_wait;
            self.next_wait = (2 * self.next_wait).min(LONGEST_WAIT);
        }
        (self.judged, self.repeats) = (0, 0);
    }
}

pub enum Review {
    New,
    /// The other worker has this message already, and this would cancel it.
    Repeat(Message<()>),
    /// It has another in its place, for which this anti-message must go first.
    Replaces(Message<()>),
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::event::order::Time;

    /// Of 10,000 sends that are undone and made again, how many need no anti-message.
    fn spared(content_again: fn(u32) -> u32) -> usize {
        let mut cancellation = LazyCancellation::new(true);
        let spared = (0..10_000).filter(|&n| {
            let key = Key::at(Time::new(n.into()));
            let message = |content| Message::new(key, 0, Body::Event(content));
            let review = cancellation
                .is_active()
                .then(|| cancellation.review(&message(n)));
            let content = review.and_then(|(content, _)| content);
            cancellation.hold(message(n).anti(), content, key).is_none()
                && matches!(
                    cancellation.review(&message(content_again(n))),
                    (_, Review::Repeat(_))
                )
        });
        spared.count()
    }

    #[test]
    fn cancellation_stays_lazy_only_while_sends_repeat() {
        assert!(spared(|n| n) > 9900);
        assert_eq!(spared(|n| n + 1), 0);
        assert!(
            spared(|n| n + n % 4) < 100,
            "trial periods grow rare when only a quarter repeats"
        );
    }
}
