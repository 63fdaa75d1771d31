//! What a backend supplies to the kernel: a transport, a clock and the preemption signal.

pub mod card;
mod idle;
pub mod mailbox;
mod pinning;
pub mod threads;
pub mod wire;

use std::collections::VecDeque;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::api::model::Model;
use crate::engine::shard::Parcel;
use crate::failure::RunError;
use crate::message::{Mark, Message};
use crate::placement::WorkerId;
use crate::protocol::{Marker, Report, Verdict};
use crate::tuning::Tuning;

/// One worker's end of the backend. What it sends to one worker arrives in order.
pub trait Link<M: Model>: Send {
    /// Takes the settings that concern it, before anything else.
    fn tune(&mut self, tuning: Tuning);

    /// Sends the messages and leaves `batch` empty.
    fn post(
        &mut self,
        to: WorkerId,
        colour: Colour,
        batch: &mut Vec<Message<M::Event>>,
    ) -> Result<(), RunError>;

    fn signal(&mut self, to: WorkerId, control: Control<M>) -> Result<(), RunError>;

    /// Lets go of whatever `post` and `signal` have held back.
    fn flush(&mut self) -> Result<(), RunError> {
        Ok(())
    }

    /// Moves all that has arrived to `inbox`.
    fn collect(&mut self, inbox: &mut Inbox<M>) -> Result<(), RunError>;

    /// Whether a message that is not yet collected may doom the running event. It starts the
    /// checking if need be. This is a hint: it goes by time, not by the full order.
    fn is_flagged(&mut self, running: Mark) -> bool;

    /// Ends the checking that `is_flagged` started, and lowers the flag.
    fn stop_checking(&mut self);

    /// The time since some moment before the run.
    fn now(&self) -> Duration;

    /// The time for which this worker has had a core.
    fn time_on_core(&self) -> Duration {
        self.now()
    }

    /// Keeps this worker to a core of its own, if that helps. Without a claim it may run anywhere.
    fn take_core(&mut self, _claim: Option<Claim>) {}

    /// Lets others run, when this worker has had nothing to do for the time `idle`.
    fn wait(&mut self, idle: Duration);

    /// The kernel has done a chore, whose time a virtual clock must be told.
    fn charge(&mut self, _chore: Chore) {}

    /// This worker's run is over.
    fn close(&mut self) {}
}

/// A worker is the `nth` of so many on its node that have objects.
#[derive(Clone, Copy, Debug)]
pub struct Claim {
    pub nth: usize,
    pub of: usize,
}

/// Work of the kernel's that not every event needs.
#[derive(Clone, Copy, Debug)]
pub enum Chore {
    Save { states: usize },
    Rollback { undone: usize },
    Coast { events: usize },
}

/// One for each of a node's workers.
pub type Links<M> = Vec<Box<dyn Link<M>>>;

/// The GVT round, modulo 2, in which a message was sent.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Colour(pub bool);

impl Colour {
    pub fn other(self) -> Self {
        Self(!self.0)
    }

    pub fn index(self) -> usize {
        self.0.into()
    }
}

/// What workers send each other besides messages. Reports go up their tree, and verdicts come down.
#[derive(Serialize, Deserialize)]
#[serde(bound = "")]
pub enum Control<M: Model> {
    Report(Box<Report<M::State>>),
    Verdict(Verdict),
    Marker(Marker),
    Parcel(Box<Parcel<M>>),
}

/// What has arrived and is not yet acted on.
pub struct Inbox<M: Model> {
    pub messages: VecDeque<Message<M::Event>>,
    pub controls: VecDeque<Control<M>>,
    /// How many messages of each colour have ever come from other workers.
    pub received: [u64; 2],
    /// How many of those came inside another.
    pub bundled: u64,
}

impl<M: Model> Inbox<M> {
    pub fn new() -> Self {
        Self {
            messages: VecDeque::new(),
            controls: VecDeque::new(),
            received: [0; 2],
            bundled: 0,
        }
    }
}
