//! What a worker has only in one mode. Its history and its recovery point outlast a switch, and stand apart.

use crate::control::protocol::WindowPlan;
use crate::kernel::conservative::{Markers, Windows};
use crate::model::Model;
use crate::outcome::mode::Mode;

pub enum ModeState<M: Model> {
    Sequential,
    Conservative(Box<Conservative<M>>),
    Optimistic,
    /// So many of the node's threads run events.
    Shared {
        threads: u32,
    },
}

pub struct Conservative<M: Model> {
    pub plan: WindowPlan,
    /// So many of the node's threads run events.
    pub threads: u32,
    /// They are open from a command to run until one that needs the shard.
    pub windows: Option<Windows<M>>,
    /// A node's first worker has them, if other nodes take part.
    pub markers: Option<Markers>,
}

impl<M: Model> ModeState<M> {
    #[inline]
    pub fn mode(&self) -> Mode {
        match self {
            Self::Sequential => Mode::Sequential,
            Self::Conservative(_) => Mode::Conservative,
            Self::Optimistic => Mode::Optimistic,
            Self::Shared { .. } => Mode::Shared,
        }
    }

    /// How many of the node's threads run events, unless each runs those of its own share.
    pub fn threads(&self) -> Option<u32> {
        match self {
            Self::Conservative(conservative) => Some(conservative.threads),
            Self::Shared { threads } => Some(*threads),
            Self::Sequential | Self::Optimistic => None,
        }
    }

    pub fn conservative(&mut self) -> Option<&mut Conservative<M>> {
        match self {
            Self::Conservative(conservative) => Some(conservative),
            _ => None,
        }
    }

    pub fn windows(&self) -> Option<&Windows<M>> {
        match self {
            Self::Conservative(conservative) => conservative.windows.as_ref(),
            _ => None,
        }
    }

    pub fn windows_mut(&mut self) -> Option<&mut Windows<M>> {
        self.conservative()?.windows.as_mut()
    }

    pub fn take_windows(&mut self) -> Option<Windows<M>> {
        self.conservative()?.windows.take()
    }
}
