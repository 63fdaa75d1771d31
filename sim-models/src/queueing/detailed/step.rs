//! The events of a detailed station, and their order at one instant.

use std::fmt;

use peekwarp::{Context, Handle, Result};
use serde::{Deserialize, Serialize};

use crate::queueing::rules::ClassId;
use crate::queueing::{Event, Queueing};

/// What happens at a station of a network with more than the basic columns.
#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(from = "Action", into = "Action")]
// With a tag of one byte, the other 15 would be copied in overlapping pieces. That stalls the processor, in basic networks too.
pub struct Step {
    /// The kind and 16 bits more. As a `char`, it leaves room for the tag of an event.
    head: char,
    half: u32,
    word: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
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

impl From<Action> for Step {
    #[inline(always)]
    fn from(action: Action) -> Self {
        let (kind, quarter, half, word): (u32, u16, u32, u64) = match action {
            Action::Shift => (1, 0, 0, 0),
            Action::Served { priority, serial } => (2, priority as u16, 0, serial),
            Action::Ask { from, serial } => (3, 0, from, serial),
            Action::Admit { serial } => (4, 0, 0, serial),
            Action::Renege {
                priority,
                order,
                serial,
            } => (5, priority as u16, serial, order),
            Action::Entry { class } => (6, class, 0, 0),
            Action::Arrival {
                claim,
                class,
                job,
                entered,
            } => (7 + claim as u32, class, job, entered.to_bits()),
            Action::Changed { from } => (10, 0, from, 0),
            Action::WaitsFor { from, to } => (11, 0, from, to.into()),
            Action::Check => (12, 0, 0, 0),
        };
        let head =
            char::from_u32(kind << 16 | u32::from(quarter)).expect("it is in the planes 1 to 16");
        Self { head, half, word }
    }
}

impl From<Step> for Action {
    #[inline(always)]
    fn from(Step { head, half, word }: Step) -> Self {
        let (kind, quarter) = (u32::from(head) >> 16, u32::from(head) as u16);
        let arrival = |claim| Self::Arrival {
            claim,
            class: quarter,
            job: half,
            entered: f64::from_bits(word),
        };
        match kind {
            1 => Self::Shift,
            2 => Self::Served {
                priority: quarter as i16,
                serial: word,
            },
            3 => Self::Ask {
                from: half,
                serial: word,
            },
            4 => Self::Admit { serial: word },
            5 => Self::Renege {
                priority: quarter as i16,
                order: word,
                serial: half,
            },
            6 => Self::Entry { class: quarter },
            7 => arrival(Claim::None),
            8 => arrival(Claim::Reserved),
            9 => arrival(Claim::Retry),
            10 => Self::Changed { from: half },
            11 => Self::WaitsFor {
                from: half,
                to: word as u32,
            },
            _ => Self::Check,
        }
    }
}

impl fmt::Debug for Step {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Action::from(*self).fmt(f)
    }
}

impl Step {
    /// A server whose shift ends takes no new job, a job is served as its patience ends, and a place that is
    /// freed is there for an arrival. The monitor sees only how an instant ends.
    #[inline]
    pub(in crate::queueing) fn priority(self) -> u8 {
        match self.into() {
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
        cx.send(to, delay, Event::Step(self.into()))
    }

    /// At the station that is running.
    pub fn schedule(self, time: f64, cx: &mut Context<Queueing>) -> Result<Handle> {
        cx.send_at(cx.id(), time, Event::Step(self.into()))
    }
}

#[cfg(test)]
#[test]
fn a_step_holds_any_action() {
    let (priority, class, from, serial) = (i16::MIN, ClassId::MAX, u32::MAX - 1, u64::MAX - 2);
    let mut actions = vec![
        Action::Shift,
        Action::Served { priority, serial },
        Action::Ask { from, serial },
        Action::Admit { serial },
        Action::Renege {
            priority: -1,
            order: serial,
            serial: from,
        },
        Action::Entry { class },
        Action::Changed { from },
        Action::WaitsFor { from, to: u32::MAX },
        Action::Check,
    ];
    let claims = [Claim::None, Claim::Reserved, Claim::Retry];
    actions.extend(claims.map(|claim| Action::Arrival {
        claim,
        class,
        job: from,
        entered: 0.1,
    }));
    for action in actions {
        assert_eq!(Action::from(Step::from(action)), action);
    }
}
