//! The ways in which a run can fail.

use std::fmt;
use std::time::Duration;

use serde::{Deserialize, Serialize};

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
    Unrepeatable(Box<crate::Unrepeatable>),
    /// Simulated time stood still for longer than the event timeout.
    #[error("{0}, which is over the event timeout")]
    Timeout(Stall),
    /// The model outgrew the memory budget, even with no speculation.
    #[error("{0}")]
    Memory(String),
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

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.object {
            Some(object) => write!(f, "object {object} failed")?,
            None => write!(f, "the model failed")?,
        }
        write!(f, " at time {}", self.time)?;
        match self.sender {
            Some(sender) => write!(f, ", on an event from object {sender}")?,
            None => write!(f, ", in `{}`", format!("{:?}", self.method).to_lowercase())?,
        }
        write!(f, ": {}", self.message)?;
        self.place
            .iter()
            .try_for_each(|place| write!(f, " ({place})"))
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
        write!(
            f,
            "object {object} {cause}, and has held the run at time {time} for {waited:.1?}"
        )
    }
}
