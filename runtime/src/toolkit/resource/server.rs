//! One server, and one customer's job.

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::place::Place;
use crate::error::Result;
use crate::model::Model;
use crate::model::context::{Context, Handle};

/// Two times that differ by this share are one, reached by two sums.
const ROUNDING: f64 = 4.0 * f64::EPSILON;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Server<C> {
    /// With its place in the queue, to which it returns if it is preempted.
    pub job: Option<(Place, Job<C>)>,
    #[serde(rename = "is_down")]
    pub status: Status,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Status {
    pub is_down: bool,
    /// A shift of n has the first n servers, except that an idle one may have left in place of a busy one.
    /// This marks both.
    pub has_swapped: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Job<C> {
    pub customer: C,
    /// What was left at the time `since`, when it last began to wait or to be served.
    pub work: f64,
    pub since: f64,
    /// `None` until its service has begun.
    pub waited: Option<f64>,
    /// For the end of its patience or its service.
    pub timer: Option<Handle>,
}

impl<C> Server<C> {
    pub fn new() -> Self {
        Self {
            job: None,
            status: Status::default(),
        }
    }

    /// Whether its customer has had all its work, and only waits for its timer of this instant.
    #[inline]
    pub fn is_ending(&self, now: f64) -> bool {
        self.job.as_ref().is_some_and(|(_, job)| {
            job.since + job.work <= now + now.abs() * ROUNDING && job.timer.is_some()
        })
    }
}

impl<C> Job<C> {
    /// Stops its service, and keeps what is left of the work.
    pub fn interrupt<M: Model>(&mut self, cx: &mut Context<M>) -> Result<()> {
        if self.work == f64::INFINITY {
            return Ok(());
        }
        self.work = (self.since + self.work - cx.now()).max(0.0);
        self.since = cx.now();
        self.timer.take().map_or(Ok(()), |timer| cx.retract(timer))
    }
}

/// One byte, which in a snapshot of format 2 is `is_down` alone.
impl Serialize for Status {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        match to.is_human_readable() && !self.has_swapped {
            true => to.serialize_bool(self.is_down),
            false => to.serialize_u8(u8::from(self.is_down) | u8::from(self.has_swapped) << 1),
        }
    }
}

impl<'de> Deserialize<'de> for Status {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        #[derive(Deserialize)]
        #[serde(untagged)]
        enum Readable {
            IsDown(bool),
            Bits(u8),
        }

        let bits = match from.is_human_readable() {
            true => match Readable::deserialize(from)? {
                Readable::IsDown(is_down) => is_down.into(),
                Readable::Bits(bits) => bits,
            },
            false => u8::deserialize(from)?,
        };
        Ok(Self {
            is_down: bits & 1 != 0,
            has_swapped: bits & 2 != 0,
        })
    }
}
