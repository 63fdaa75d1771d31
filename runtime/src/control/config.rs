//! What a run's engines start from, once its settings are checked.

use std::any::Any;
use std::sync::Arc;
use std::sync::mpsc::Sender;

use super::status::NodeStatus;
use crate::event::order::Time;
use crate::model::context::RunConstants;
use crate::os::memory::Bytes;
use crate::output::record::Recording;
use crate::output::sinks::Sinks;
use crate::output::trace::TraceFilter;
use crate::placement::{Layout, Map, Sites};
use crate::snapshot::manifest::SnapshotPosition;
use crate::snapshot::node_files::NodeFiles;
use crate::snapshot::part::Source;
use crate::snapshot::snapshotter::SnapshotConfig;

/// What all workers of a node share.
#[derive(Clone)]
pub struct NodeConfig {
    pub constants: RunConstants,
    /// The `Handover` of a run that a program drives.
    pub handover: Option<Arc<dyn Any + Send + Sync>>,
    pub start: Time,
    pub layout: Layout,
    pub sites: Sites,
    pub map: Map,
    pub budget: Bytes,
    pub status: Arc<NodeStatus>,
    /// This node's, if there are several nodes and each writes its own records.
    pub own_sinks: Option<Sinks>,
    /// If the output is by node, and the run keeps snapshots.
    pub node_files: Option<NodeFiles>,
}

/// What only the coordinator needs to know of a run.
#[derive(Clone)]
pub struct CoordinatorConfig {
    pub end: Time,
    pub sample_every: Option<f64>,
    pub sinks: Sinks,
    /// Pins how many records a worker may hold, which is otherwise measured.
    pub record_allowance: Option<u32>,
    pub recording: Recording,
    pub trace: TraceFilter,
    /// Whether the outcome has the states even if the model has no results.
    pub keeps_states: bool,
    /// Whether the outcome says where the time went.
    pub wants_breakdown: bool,
    pub snapshots: Option<SnapshotConfig>,
    /// Where the run goes on from, if that is neither `init` nor a snapshot of its own.
    pub origin: Option<Origin>,
    /// With this, the run is suspended at its end: the workers hand their objects over, and it is told how far they came.
    pub on_suspend: Option<Sender<SnapshotPosition>>,
}

#[derive(Clone)]
pub struct Origin {
    pub position: SnapshotPosition,
    /// Another run's snapshot. Without one, the objects are in the node's handover.
    pub source: Option<Source>,
}
