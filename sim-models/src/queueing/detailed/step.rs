//! The events of a detailed station, and their order at one instant.

use peekwarp::{Context, Handle, Result};
use serde::{Deserialize, Serialize};

use crate::queueing::rules::ClassId;
use crate::queueing::{Event, Queueing};

/// What happens at a station of a network with more than the basic columns.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Step(pub(super) Action);

/// The fields of jobs and places are written out, so that they share a word with the tag.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub enum Action {
    Shift,
    Served {
        priority: i16,
        serial: u64,
    },
    /// A job that was served at the station `from` wants a place.
    Ask {
        from: u32,
        serial: u64,
    },
    Admit {
        serial: u64,
    },
    Renege {
        priority: i16,
        order: u64,
        serial: u32,
    },
    Entry {
        class: ClassId,
    },
    Arrival {
        claim: Claim,
        class: ClassId,
        job: u32,
        entered: f64,
    },
    /// To the monitor: all that the station `from` waits for follows.
    Changed {
        from: u32,
    },
    WaitsFor {
        from: u32,
        to: u32,
    },
    Check,
}

/// A job's claim to a place.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Claim {
    None,
    Reserved,
    /// It has waited out the rounding between its time and the end of a service.
    Retry,
}

impl Step {
    /// A server whose shift ends takes no new job, a job is served as its patience ends, and a place that is
    /// freed is there for an arrival. The monitor sees only how an instant ends.
    #[inline]
    pub(in crate::queueing) fn priority(self) -> u8 {
        match self.0 {
            Action::Shift => 0,
            Action::Served { .. } | Action::Ask { .. } | Action::Admit { .. } => 1,
            Action::Renege { .. } => 2,
            Action::Entry { .. } | Action::Arrival { .. } => 3,
            Action::Changed { .. } | Action::WaitsFor { .. } => 4,
            Action::Check => 5,
        }
    }
}

impl Action {
    pub fn send(self, to: u32, delay: f64, cx: &mut Context<Queueing>) -> Result<Handle> {
        cx.send(to, delay, Event::Step(Step(self)))
    }

    /// At the station that is running.
    pub fn schedule(self, time: f64, cx: &mut Context<Queueing>) -> Result<Handle> {
        cx.send_at(cx.id(), time, Event::Step(Step(self)))
    }
}
