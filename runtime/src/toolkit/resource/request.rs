//! What a model tells a resource, and what it hears back.

use std::fmt;
use std::num::NonZero;

use serde::{Deserialize, Serialize};

/// A customer's request for one server.
#[derive(Clone, Debug)]
#[must_use]
pub struct Request<C> {
    pub(super) customer: C,
    /// Infinite if it keeps the server until it is released.
    pub(super) work: f64,
    pub(super) priority: u8,
    pub(super) patience: Option<f64>,
}

impl<C> Request<C> {
    /// For a service that takes the time `work`.
    #[inline]
    pub fn new(customer: C, work: f64) -> Self {
        Self {
            customer,
            work,
            priority: 0,
            patience: None,
        }
    }

    /// For a server that is [granted](Notice::Granted), and kept until it is
    /// [released](super::Resource::release). Nobody preempts it.
    pub fn until_released(customer: C) -> Self {
        Self::new(customer, f64::INFINITY)
    }

    /// Lower numbers are served first, and equal ones in order of arrival. The default is 0.
    #[inline]
    pub fn priority(self, priority: u8) -> Self {
        Self { priority, ..self }
    }

    /// The customer reneges if its service has not begun after this long.
    #[inline]
    pub fn patience(self, patience: impl Into<Option<f64>>) -> Self {
        Self {
            patience: patience.into(),
            ..self
        }
    }
}

/// An event that a resource sends its own object. The model's event must be `From<Timer>`, and its handler
/// passes the timer to [`Resource::handle`](super::Resource::handle).
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(from = "Fields", into = "Fields")]
// One word, so that it passes in a register. A copy of fields that were just stored would stall the processor.
pub struct Timer(NonZero<u64>);

pub(super) const SUBJECT_BITS: u32 = 54;

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(rename = "Timer")]
pub(super) struct Fields {
    pub purpose: Purpose,
    pub resource: u8,
    /// A server, or a place in the queue.
    pub subject: u64,
}

impl From<Fields> for Timer {
    #[inline]
    fn from(
        Fields {
            purpose,
            resource,
            subject,
        }: Fields,
    ) -> Self {
        let bits = subject << (64 - SUBJECT_BITS) | u64::from(resource) << 2 | purpose as u64;
        Self(NonZero::new(bits).expect("no purpose is 0"))
    }
}

impl From<Timer> for Fields {
    #[inline]
    fn from(Timer(bits): Timer) -> Self {
        let purpose = match bits.get() & 3 {
            1 => Purpose::Served,
            2 => Purpose::Reneged,
            _ => Purpose::Granted,
        };
        Self {
            purpose,
            resource: (bits.get() >> 2) as u8,
            subject: bits.get() >> (64 - SUBJECT_BITS),
        }
    }
}

impl fmt::Debug for Timer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Fields::from(*self).fmt(f)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Purpose {
    Served = 1,
    Reneged,
    Granted,
}

impl Timer {
    /// The [`number`](super::Resource::number) of its resource.
    pub fn resource(&self) -> u8 {
        Fields::from(*self).resource
    }
}

/// What a [`Timer`] meant.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Notice<C> {
    /// A service has ended.
    Served {
        /// Who leaves.
        customer: C,
        /// All its time in the queue.
        waited: f64,
    },
    /// A customer has run out of patience, and leaves.
    Reneged(C),
    /// A request [until released](Request::until_released) has got this server.
    Granted(u32),
}
