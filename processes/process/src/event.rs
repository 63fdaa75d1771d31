//! What the objects of a model with processes send each other.

use std::collections::VecDeque;

use peekwarp::toolkit::Timer;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::frame::Saved;
use crate::table::Token;
use crate::{ProcessId, ProcessModel, Waiter};

/// The event of [`Processes`](crate::Processes): the model's own, or one that concerns a process.
#[derive(Deserialize)]
#[serde(transparent, bound = "")]
pub struct Event<M: ProcessModel>(pub(crate) Kind<M>);

#[derive(Serialize, Deserialize)]
#[serde(bound = "")]
pub(crate) enum Kind<M: ProcessModel> {
    /// The end of a hold.
    Wake(Alarm),
    Handle(M::Event),
    Timer(Timer),
    // These are boxed, so that the pending set has less to move for each hold.
    Tell(Box<Letter<M::Event>>),
    Interrupt(Box<ProcessId>),
    Arrive(Box<Traveller<M>>),
}

/// A waiter in one word. If the model's own event is as small, every event then passes in two registers.
#[derive(Clone, Copy)]
pub(crate) struct Alarm(u64);

impl From<Waiter> for Alarm {
    #[inline(always)]
    fn from(Waiter { slot, token }: Waiter) -> Self {
        Self(u64::from(token.0) << 32 | u64::from(slot))
    }
}

impl From<Alarm> for Waiter {
    #[inline(always)]
    fn from(Alarm(word): Alarm) -> Self {
        let (slot, token) = (word as u32, Token((word >> 32) as u32));
        Self { slot, token }
    }
}

/// Its bytes have one length, so that a send need not count them.
impl Serialize for Alarm {
    #[inline(always)]
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        match to.is_human_readable() {
            true => Waiter::from(*self).serialize(to),
            false => postcard::fixint::le::serialize(&self.0, to),
        }
    }
}

impl<'de> Deserialize<'de> for Alarm {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        match from.is_human_readable() {
            true => Waiter::deserialize(from).map(Self::from),
            false => postcard::fixint::le::deserialize(from).map(Self),
        }
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Letter<E> {
    pub to: ProcessId,
    pub message: E,
}

/// A process on its way to an object.
#[derive(Serialize, Deserialize)]
#[serde(bound = "")]
pub(crate) struct Traveller<M: ProcessModel> {
    pub frame: Saved<M>,
    pub unread: VecDeque<M::Event>,
    pub last_token: Token,
}

impl<M: ProcessModel> Event<M> {
    /// One for the model's [handler](ProcessModel::handle), as to inject into a driven run.
    pub fn new(event: M::Event) -> Self {
        Self(Kind::Handle(event))
    }
}

impl<M: ProcessModel> From<Timer> for Event<M> {
    fn from(timer: Timer) -> Self {
        Self(Kind::Timer(timer))
    }
}

/// Each send measures its event by this. Inlined, that costs a hold next to nothing.
impl<M: ProcessModel> Serialize for Event<M> {
    #[inline(always)]
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        #[inline(never)]
        fn apart<M: ProcessModel, S: Serializer>(kind: &Kind<M>, to: S) -> Result<S::Ok, S::Error> {
            kind.serialize(to)
        }

        match &self.0 {
            Kind::Wake(alarm) => to.serialize_newtype_variant("Kind", 0, "Wake", alarm),
            other => apart(other, to),
        }
    }
}

// Derived, this and its like in other files would ask that the model be `Clone`.
impl<M: ProcessModel> Clone for Event<M> {
    #[inline]
    fn clone(&self) -> Self {
        Self(match &self.0 {
            Kind::Wake(alarm) => Kind::Wake(*alarm),
            Kind::Handle(event) => Kind::Handle(event.clone()),
            Kind::Timer(timer) => Kind::Timer(*timer),
            Kind::Tell(letter) => Kind::Tell(letter.clone()),
            Kind::Interrupt(process) => Kind::Interrupt(process.clone()),
            Kind::Arrive(traveller) => Kind::Arrive(Box::new(Traveller {
                frame: traveller.frame.clone(),
                unread: traveller.unread.clone(),
                last_token: traveller.last_token,
            })),
        })
    }
}
