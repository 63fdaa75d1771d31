//! The settings of a node.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::time::Duration;

use crate::Peek;

/// A longer gap between ticks means that this process was stalled, and not that others were silent.
pub(crate) const LONGEST_TICK: Duration = Duration::from_millis(200);

/// The settings of a node.
#[derive(Clone, Debug)]
#[must_use]
pub struct Options {
    pub(crate) ports: u32,
    pub(crate) terms: BTreeMap<String, String>,
    pub(crate) patience: Duration,
    pub(crate) start_patience: Option<Duration>,
    pub(crate) may_ports_differ: bool,
    pub(crate) queue_bytes: Option<u32>,
    pub(crate) card_memory: Option<u32>,
    pub(crate) peek: Peek,
    pub(crate) interrupt: Option<fn()>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            ports: 1,
            terms: BTreeMap::new(),
            patience: Duration::from_secs(10),
            start_patience: None,
            may_ports_differ: false,
            queue_bytes: None,
            card_memory: None,
            peek: Peek::Thread,
            interrupt: None,
        }
    }
}

impl Options {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// The number of ports, one for each worker: 1 (the default) to 255, the same on every node.
    pub fn ports(mut self, ports: u32) -> Self {
        self.ports = ports;
        self
    }

    /// Adds a value that every node must have. Nodes that differ refuse each other, and name it.
    pub fn agree(mut self, name: impl Into<String>, value: impl Display) -> Self {
        self.terms.insert(name.into(), value.to_string());
        self
    }

    /// How long a node may be silent, or late to start, before the run fails. The default is 10 s.
    pub fn patience(mut self, patience: Duration) -> Self {
        self.patience = patience;
        self
    }

    /// How long a node may be late to start, if that is to differ from the [`patience`](Self::patience).
    pub fn start_patience(mut self, patience: Duration) -> Self {
        self.start_patience = Some(patience);
        self
    }

    /// Lets the nodes have different numbers of ports. They must use only those that all have.
    #[doc(hidden)]
    pub fn ports_may_differ(mut self) -> Self {
        self.may_ports_differ = true;
        self
    }

    /// The size of each port's receive queue: a power of two from 4 KiB to 8 MiB.
    ///
    /// The default is 1 MiB, or less if a device's DMA memory is too small for that.
    pub fn queue_bytes(mut self, bytes: u32) -> Self {
        self.queue_bytes = Some(bytes);
        self
    }

    /// The size of an emulated card's memory. The default gives each port all it can use.
    pub fn card_memory(mut self, bytes: u32) -> Self {
        self.card_memory = Some(bytes);
        self
    }

    /// What peeks on this node. The default is the thread, which flags only what it will deliver.
    pub fn peek(mut self, peek: Peek) -> Self {
        self.peek = peek;
        self
    }

    /// Has an emulated card's thread call `interrupt` when it has raised a flag, for a host that seldom checks.
    pub fn interrupt(mut self, interrupt: fn()) -> Self {
        self.interrupt = Some(interrupt);
        self
    }
}
