//! What a backend supplies to the kernel: a transport, a clock and the preemption signal.

pub mod card;
mod idle;
pub mod mailbox;
mod pinning;
pub mod scheduler;
pub mod threads;
pub mod wire;

use std::collections::VecDeque;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use self::scheduler::Scheduler;
use crate::codec::Payload;
use crate::control::protocol::{Broadcast, EndRequest, Lent, Marker, MigrationBatch, Report};
use crate::control::tuning::Tuning;
use crate::error::RunError;
use crate::event::batch::Batch;
use crate::event::message::EventId;
use crate::os::memory::Pressure;
use crate::placement::{Layout, Share, WorkerId};

/// One worker's end of the backend. What it sends to one worker arrives in order.
pub trait Transport: Send {
    /// Takes the settings that concern it, before anything else.
    fn tune(&mut self, tuning: Tuning);

    /// What stays with this worker's thread while the transport is shared. It is asked for once.
    fn scheduler(&mut self) -> Box<dyn Scheduler>;

    /// Sends the messages and leaves `batch` empty. A `marker` follows them.
    fn send_batch(
        &mut self,
        to: WorkerId,
        colour: Colour,
        batch: &mut dyn Batch,
        marker: Option<Marker>,
    ) -> Result<(), RunError>;

    fn send_control(&mut self, to: WorkerId, control: Control) -> Result<(), RunError>;

    /// Lets go of whatever `send_batch` and `send_control` have held back.
    fn flush(&mut self) -> Result<(), RunError> {
        Ok(())
    }

    /// Moves the messages that have arrived to `inbox`, and the rest to `received`.
    fn receive(&mut self, inbox: &mut dyn Batch, received: &mut Received) -> Result<(), RunError>;

    /// Whether a message that is not yet collected may doom the running event. It starts the
    /// checking if need be. This is a hint: it goes by time, not by the full order.
    fn is_flagged(&mut self, running: EventId) -> bool;

    /// Ends the checking that `is_flagged` started, and lowers the flag.
    fn stop_checking(&mut self);

    /// The time since some moment before the run.
    fn now(&self) -> Duration;

    /// The time for which this worker has had a core.
    fn time_on_core(&self) -> Duration {
        self.now()
    }

    /// The bytes of the reports and broadcasts that it has sent to other nodes.
    fn round_bytes(&self) -> u64 {
        0
    }

    /// How fast its host is, in units that are the same for all nodes.
    fn speed(&mut self) -> f64;

    /// Keeps this worker to a core of its own, if that helps. Without a claim it may run anywhere.
    fn take_core(&mut self, _claim: Option<Claim>) {}

    /// Lets others run, when this worker has had nothing to do for the time `idle`.
    fn wait(&mut self, idle: Duration);

    /// The kernel has done work whose time a virtual clock must be told.
    fn charge(&mut self, _chore: KernelCost) {}

    /// Under a schedule: a reading that stands for the memory monitor's.
    fn pressure(&mut self) -> Option<Pressure> {
        None
    }

    /// On a virtual clock: waits until all that is earlier has happened, before a look at what threads share.
    fn catch_up(&mut self) {}

    /// On a virtual clock: has the node's idle workers look again. Real ones keep looking.
    fn wake_node(&mut self) {}

    /// This worker's run is over.
    fn close(&mut self) {}
}

/// A worker is the `nth` of so many on its node that have objects.
#[derive(Clone, Copy, Debug)]
pub struct Claim {
    pub nth: usize,
    pub of: usize,
}

impl Claim {
    /// That of the worker with this `share`, if it has objects.
    pub fn of(share: &Share, layout: Layout) -> Option<Self> {
        let ports = 0..layout.workers_per_node;
        let active: Vec<_> = ports
            .map(|port| layout.worker_at(layout.node_of(share.worker), port))
            .filter(|worker| !share.map.ranks_of(*worker).is_empty())
            .collect();
        let nth = active.iter().position(|worker| *worker == share.worker)?;
        Some(Self {
            nth,
            of: active.len(),
        })
    }
}

/// Work of the kernel's that not every event needs.
#[derive(Clone, Copy, Debug)]
pub enum KernelCost {
    /// While only some objects are logged.
    Log {
        entries: u64,
    },
    Save {
        states: usize,
    },
    Rollback {
        undone: usize,
    },
    Coast {
        events: usize,
    },
    /// A block is claimed, with so many messages from other threads.
    Block {
        messages: usize,
    },
}

/// One for each of a node's workers.
pub type Transports = Vec<Box<dyn Transport>>;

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

/// What workers send each other besides messages. Reports go up their tree, and broadcasts come down.
#[derive(Serialize, Deserialize)]
pub enum Control {
    Report(Box<Report>),
    Broadcast(Broadcast),
    Marker(Marker),
    Migration(Box<MigrationBatch>),
    Lent(Box<Lent<Payload>>),
    /// From a node that is left out of the rounds, to the root.
    End(EndRequest),
}

impl Control {
    pub fn is_of_a_round(&self) -> bool {
        matches!(self, Self::Report(_) | Self::Broadcast(_))
    }
}

/// What has arrived besides messages, and the counts of those.
#[derive(Default)]
pub struct Received {
    /// Not yet acted on.
    pub controls: VecDeque<Control>,
    /// How many messages of each colour have ever come from other workers.
    pub counts: [u64; 2],
    /// The bytes of the reports and broadcasts that have come from other nodes.
    pub round_bytes: u64,
}
