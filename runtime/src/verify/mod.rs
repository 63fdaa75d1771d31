//! Checks that a model keeps the one rule that rollback needs: from the same state, an event does
//! the same again.

mod diagnosis;
#[cfg(test)]
mod tests;
mod trial;
mod walk;

use std::fmt;

pub use self::walk::verify;
use crate::failure::Method;
use crate::outcome::Ended;

/// How much of a model [`Simulation::verify`](crate::Simulation::verify) has checked.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Verified {
    /// The events that were checked, all of which repeat.
    pub events: u64,
    /// How often one was stopped part-way.
    pub stops: u64,
    /// The simulated time that was reached.
    pub time: f64,
    /// Why the check went no further.
    pub ended: Ended,
}

/// The first event that was seen to do something else when it ran again.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Unrepeatable {
    /// The model's method that ran.
    pub method: Method,
    /// The simulated time.
    pub time: f64,
    /// The object that was running, if one was.
    pub object: Option<u32>,
    /// The object that sent the event, if there was one.
    pub sender: Option<u32>,
    /// The event as JSON, cut if long.
    pub event: Option<String>,
    /// The first thing that differed, with both values.
    pub difference: String,
    /// The likely cause.
    pub cause: Cause,
}

/// Why an event does not repeat, as judged from how its outcome varies.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Cause {
    /// It changes or reads a static, or a cell that copies of the state share.
    SharedState,
    /// It reads the wall clock.
    WallClock,
    /// It follows the order of a hash map, or some other chance.
    HashOrder,
    /// A clone of the state or the event lacks something.
    Clone,
    /// A serialized state or event lacks something.
    Serialization,
}

impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::SharedState => {
                "a static or a shared cell, such as an `Arc<Mutex>`, which no rollback restores. \
                 Keep what an event changes in the object's own state"
            }
            Self::WallClock => "the wall clock. Use `cx.now()`",
            Self::HashOrder => {
                "the iteration order of a hash map or set, or other randomness that is not from \
                 `cx.rng()`. Use a `BTreeMap` or a `BTreeSet`"
            }
            Self::Clone => "a `Clone` of the state or the event that loses something",
            Self::Serialization => {
                "a serialization of the state or the event that loses something, as \
                 `#[serde(skip)]` does"
            }
        })
    }
}

impl fmt::Display for Unrepeatable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.object, self.sender) {
            (Some(object), Some(sender)) => write!(
                f,
                "object {object}'s event at time {}, from object {sender},",
                self.time
            )?,
            (Some(object), None) => write!(f, "object {object}'s `init`")?,
            (None, _) => write!(f, "`results` at time {}", self.time)?,
        }
        writeln!(f, " does not repeat")?;
        if let Some(event) = &self.event {
            writeln!(f, "  event: {event}")?;
        }
        write!(
            f,
            "  difference: {}\n  likely cause: {}",
            self.difference, self.cause
        )
    }
}
