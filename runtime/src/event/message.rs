//! What travels between objects: events, and the two ways of taking one back.

use std::cmp::Ordering;

use serde::{Deserialize, Serialize};

use super::order::{Key, is_less};

#[derive(Clone, Debug)]
pub struct Message<E> {
    pub key: Key,
    pub target: u32,
    /// Tells a cancelled message from one sent again at the same place, perhaps with other content.
    pub serial: u32,
    pub body: Body<E>,
}

#[derive(Clone, Debug)]
pub enum Body<E> {
    Event(E),
    /// The model retracted the event at this place. A retraction can itself be cancelled.
    Retraction,
    /// The sender was rolled back: the message with this serial never was.
    Anti,
    /// The event at this place wants a copy of the target's state. The serial is that event's object.
    Read,
    /// It has changed the target's state. The new one has come before this message.
    Write,
    /// What the target's event at this place has read is no longer right. The serial is the object that it read.
    Stale,
}

impl<E> Body<E> {
    /// The same with another event.
    #[inline]
    pub fn map<F>(&self, event: impl FnOnce(&E) -> F) -> Body<F> {
        match self {
            Self::Event(own) => Body::Event(event(own)),
            Self::Retraction => Body::Retraction,
            Self::Anti => Body::Anti,
            Self::Read => Body::Read,
            Self::Write => Body::Write,
            Self::Stale => Body::Stale,
        }
    }
}

/// A message without its event.
pub type Header = Message<()>;

impl<E> Message<E> {
    #[inline]
    pub fn new(key: Key, target: u32, body: Body<E>) -> Self {
        Self {
            key,
            target,
            serial: 0,
            body,
        }
    }

    #[inline]
    pub fn is_event(&self) -> bool {
        matches!(self.body, Body::Event(_))
    }

    #[inline]
    pub fn is_anti(&self) -> bool {
        matches!(self.body, Body::Anti)
    }

    /// All but its event.
    #[inline]
    pub fn header(&self) -> Header {
        let body = self.body.map(|_| ());
        Message {
            body,
            ..self.anti()
        }
    }

    /// The anti-message that cancels this one.
    #[inline]
    pub fn anti<F>(&self) -> Message<F> {
        Message {
            key: self.key.rebuilt(),
            target: self.target,
            serial: self.serial,
            body: Body::Anti,
        }
    }

    /// Moves the message out, and leaves its anti-message as a placeholder.
    #[inline]
    pub fn take(&mut self) -> Self {
        Self {
            body: std::mem::replace(&mut self.body, Body::Anti),
            ..self.anti()
        }
    }

    /// The same message. Calling this before a rare call that is not inlined keeps the compiler from
    /// moving the message through the stack on the common path too, which stalls the processor.
    #[inline(always)]
    pub fn rebuilt(self) -> Self {
        Self {
            key: self.key.rebuilt(),
            target: self.target,
            serial: self.serial,
            body: self.body,
        }
    }

    /// As [`Key::is_before`].
    #[inline(always)]
    pub fn is_before(&self, other: &Self) -> bool {
        is_less(self, other, |message| message.key.time)
    }

    #[inline]
    pub fn event_id(&self) -> EventId {
        EventId {
            key: self.key.rebuilt(),
            object: self.target,
        }
    }
}

/// Whatever takes an event back sorts just before it, so the two meet without a search.
impl<E> Ord for Message<E> {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        self.event_id()
            .cmp(&other.event_id())
            .then_with(|| self.is_event().cmp(&other.is_event()))
    }
}

impl<E> PartialOrd for Message<E> {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl<E> PartialEq for Message<E> {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl<E> Eq for Message<E> {}

/// Names an event: its place in the order, and its object.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct EventId {
    pub key: Key,
    pub object: u32,
}

impl EventId {
    pub const NEVER: Self = Self {
        key: Key::NEVER,
        object: 0,
    };
}
