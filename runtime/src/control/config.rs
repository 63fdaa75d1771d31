//! What a run's engines start from, once its settings are checked.

use std::sync::Arc;

use super::status::NodeStatus;
use crate::event::order::Time;
use crate::os::memory::Bytes;
use crate::output::record::Recording;
use crate::output::sinks::Sinks;
use crate::placement::{Layout, Map};
use crate::snapshot::snapshotter::SnapshotConfig;

/// What all workers of a node share.
pub struct NodeConfig {
    pub seed: u64,
    pub start: Time,
    pub layout: Layout,
    pub map: Map,
    pub budget: Bytes,
    pub status: Arc<NodeStatus>,
}

/// What only the coordinator needs to know of a run.
pub struct CoordinatorConfig {
    pub end: Time,
    pub sample_every: Option<f64>,
    pub sinks: Sinks,
    /// Pins how many records a worker may hold, which is otherwise measured.
    pub record_allowance: Option<u32>,
    pub recording: Recording,
    /// Whether the outcome has the states even if the model has no results.
    pub keeps_states: bool,
    /// Whether the outcome says where the time went.
    pub wants_breakdown: bool,
    pub snapshots: Option<SnapshotConfig>,
}
