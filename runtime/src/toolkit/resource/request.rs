//! What a model tells a resource, and what it hears back.

use std::fmt;
use std::num::NonZero;

use serde::{Deserialize, Serialize};

use crate::toolkit::Ticket;

/// A customer's request for a server.
#[derive(Clone, Debug)]
#[must_use]
pub struct Request<C> {
    pub(super) customer: C,
    /// Infinite if it keeps the server until it is released.
    pub(super) work: f64,
    pub(super) priority: u8,
    pub(super) rank: f64,
    pub(super) servers: u32,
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
            rank: 0.0,
            servers: 1,
            patience: None,
        }
    }

    /// For a server that is [granted](Notice::Granted), and kept until it is
    /// [released](super::Resource::release). Nobody preempts it, unless the resource is [polled](super::Resource::polled).
    pub fn until_released(customer: C) -> Self {
        Self::new(customer, f64::INFINITY)
    }

    /// Lower numbers are served first, and equal ones in order of arrival. The default is 0.
    #[inline]
    pub fn priority(self, priority: u8) -> Self {
        Self { priority, ..self }
    }

    /// Among those of one priority, lower ranks are served first: a due date, the work, or minus the time
    /// of arrival for last in, first out. A rank preempts nobody. The default is 0.
    #[inline]
    pub fn rank(self, rank: f64) -> Self {
        Self { rank, ..self }
    }

    /// For so many servers at once. Those behind it in the queue wait until it has them all. The service
    /// stands still while any of them is suspended, and to release one releases all.
    ///
    /// A [preemptive](super::Resource::preemptive) resource takes no such request.
    #[inline]
    pub fn servers(self, servers: u32) -> Self {
        Self { servers, ..self }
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

/// What became of a request that was [submitted](super::Resource::submit).
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Admission<C> {
    /// Names the request, unless it was refused.
    pub ticket: Option<Ticket>,
    /// Its server, if it did not have to wait.
    pub server: Option<u32>,
    /// The customer for whom there is no room: this one, or one that it has preempted.
    pub refused: Option<C>,
}

/// What has happened in a [polled](super::Resource::polled) resource to a request until released.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Handover<C> {
    /// A customer's wait has ended.
    Granted {
        /// Who waited.
        customer: C,
        /// The server that it has got.
        server: u32,
    },
    /// A customer has lost its server to a more urgent one, and has left.
    Preempted(C),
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
    /// A server, or a ticket.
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
