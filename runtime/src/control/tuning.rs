//! Settings that pin what the kernel otherwise adapts.

use std::num::NonZero;

use crate::outcome::mode::Mode;

/// Pins what the kernel otherwise adapts, to measure what each technique is worth.
///
/// No setting changes a result, and the default should be about as fast as the best of them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Tuning {
    /// The only mode to choose. After a recovery, the log is on for a while even so.
    pub mode: Option<Mode>,
    /// How many uncommitted events a worker may have.
    pub window: Option<NonZero<u32>>,
    /// After how many events a state is saved, at most. A small state with no heap is saved after each.
    pub interval: Option<NonZero<u8>>,
    /// Whether cancellation may be lazy.
    pub lazy: bool,
    /// Whether a message to another worker may wait for others to travel with.
    pub aggregate: bool,
    /// It has no effect, and stays for the programs that set it.
    pub bundle: bool,
    /// Whether objects may move between workers. If not, no mode is chosen that gathers them on one.
    pub rebalance: bool,
    /// Whether the optimistic mode may leave out of its log the objects that no rollback is expected to reach.
    pub selective: bool,
    /// Whether objects that touch each other's states are brought together.
    pub groups: bool,
    /// Whether workers keep to a core each, while there are just as many of them as cores. A thread
    /// that a handler starts inherits that core for life, and so does a pool that it first uses.
    pub pin: bool,
}

impl Default for Tuning {
    fn default() -> Self {
        Self {
            mode: None,
            window: None,
            interval: None,
            lazy: true,
            aggregate: true,
            bundle: true,
            rebalance: true,
            selective: true,
            groups: true,
            pin: true,
        }
    }
}
