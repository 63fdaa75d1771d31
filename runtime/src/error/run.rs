//! The ways in which a run can fail.

use std::fmt;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{Fault, Number, shortened};

/// Why a run gave no outcome.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum RunError {
    /// The run could not start: a bad parameter, setting or file, or a model too large for memory.
    #[error("{0}")]
    Input(String),
    /// The model panicked, returned an error or sent badly, in an event that committed.
    #[error("{0}")]
    Model(Box<Failure>),
    /// [`Simulation::verify`](crate::Simulation::verify) found an event that does not repeat.
    #[error("{0}")]
    Unrepeatable(Box<Unrepeatable>),
    /// Simulated time stood still for longer than the event timeout.
    #[error("{0}, which is over the event timeout")]
    Timeout(Stall),
    /// The model outgrew the memory budget, even with no speculation.
    #[error("{0}")]
    Memory(String),
    /// The run ended and its output is whole, but the states that `results` needs outgrew node 0's memory budget.
    #[error("{why}")]
    #[non_exhaustive]
    Ungathered {
        /// With the budget, and how many states it held.
        why: String,
        /// On node 0, what the objects published, as `--json` gives it.
        statistics: serde_json::Value,
    },
    /// A record could not be written.
    #[error("cannot write the output: {0}")]
    Output(std::io::Error),
    /// Another node failed, vanished or refused this one.
    #[error("{0}")]
    Cluster(String),
    /// The system refused something, or code outside any handler panicked.
    #[error("{0}")]
    System(String),
}

impl From<peekwarp_driver::Error> for RunError {
    fn from(error: peekwarp_driver::Error) -> Self {
        match error.kind() {
            peekwarp_driver::ErrorKind::Input => Self::Input(error.to_string()),
            _ => Self::Cluster(error.to_string()),
        }
    }
}

/// A fault in the model: the first that a sequential run meets.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Failure {
    /// The model's method that failed.
    pub method: Method,
    /// The simulated time.
    pub time: f64,
    /// The object that was running, if one was.
    pub object: Option<u32>,
    /// The object that sent the event, if there was one.
    pub sender: Option<u32>,
    /// What went wrong.
    pub message: String,
    /// Where, as `file:line:column`.
    pub place: Option<String>,
    /// The event as JSON, cut if long.
    #[serde(default)]
    pub event: Option<String>,
    /// What the handler had sent and emitted, in words.
    #[serde(default)]
    pub deeds: Vec<String>,
    /// If [`Simulation::backtrace`](crate::Simulation::backtrace) asked for one.
    #[serde(default)]
    pub backtrace: Option<String>,
}

/// A method of [`Model`](crate::Model) that can fail during a run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each is named after its method")]
pub enum Method {
    Init,
    Handle,
    Sample,
    Finish,
    Results,
}

impl Failure {
    /// The error of the run that it ends.
    pub(crate) fn into_error(self) -> RunError {
        RunError::Model(Box::new(self))
    }

    /// One that names no object.
    pub(crate) fn new(method: Method, time: f64, fault: Fault) -> Self {
        Self {
            method,
            time,
            object: None,
            sender: None,
            message: fault.message,
            place: fault.place,
            event: fault.event.filter(|event| event != "null").map(shortened),
            deeds: fault.deeds,
            backtrace: fault.backtrace,
        }
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.object {
            Some(object) => write!(f, "object {object} failed")?,
            None => write!(f, "the model failed")?,
        }
        write!(f, " at time {}", Number(self.time))?;
        match self.sender {
            Some(sender) => write!(f, ", on an event from object {sender}")?,
            None => write!(f, ", in `{}`", format!("{:?}", self.method).to_lowercase())?,
        }
        write!(f, ": {}", self.message)?;
        self.place
            .iter()
            .try_for_each(|place| write!(f, " ({place})"))?;
        self.event
            .iter()
            .try_for_each(|event| write!(f, "\n  event: {event}"))?;
        self.deeds
            .iter()
            .try_for_each(|deed| write!(f, "\n  before that: {deed}"))?;
        self.backtrace
            .iter()
            .try_for_each(|trace| write!(f, "\n  backtrace:\n{}", trace.trim_end()))
    }
}

/// Simulated time is standing still.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Stall {
    /// The object whose event holds it.
    pub object: u32,
    /// The simulated time.
    pub time: f64,
    /// For how long it has stood still.
    pub waited: Duration,
    /// Whether events keep causing others with no delay; if not, one event has not returned.
    pub zero_delay: bool,
}

impl fmt::Display for Stall {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            object,
            time,
            waited,
            zero_delay,
        } = self;
        let cause = match zero_delay {
            true => "is in an exchange of events with no delay",
            false => "is in one event",
        };
        let time = Number(*time);
        write!(
            f,
            "object {object} {cause}, and has held the run at time {time} for {waited:.1?}"
        )
    }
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
                Number(self.time)
            )?,
            (Some(object), None) if self.method == Method::Init => {
                write!(f, "object {object}'s `init`")?
            }
            (Some(object), None) => {
                write!(f, "object {object}'s state at time {}", Number(self.time))?
            }
            (None, _) => write!(f, "`results` at time {}", Number(self.time))?,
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
