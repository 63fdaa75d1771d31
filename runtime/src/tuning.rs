//! Settings that pin what the kernel otherwise adapts.

use std::num::NonZero;

/// Pins what the kernel otherwise adapts, to measure what each technique is worth.
///
/// No setting changes a result, and the default should be about as fast as the best of them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Tuning {
    /// How many uncommitted events a worker may have.
    pub window: Option<NonZero<u32>>,
    /// After how many events a state is saved. A small state with no heap is saved after each.
    pub interval: Option<NonZero<u8>>,
    /// Whether cancellation may be lazy.
    pub lazy: bool,
    /// Whether a message to another worker may wait for others to travel with.
    pub aggregate: bool,
    /// Whether objects may move between a node's workers.
    pub rebalance: bool,
}

impl Default for Tuning {
    fn default() -> Self {
        Self {
            window: None,
            interval: None,
            lazy: true,
            aggregate: true,
            rebalance: true,
        }
    }
}
