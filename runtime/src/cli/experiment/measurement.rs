//! What a run says of itself.

use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::Ended;
use crate::cli::report::curves::Plot;

/// What `run --json` printed.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Measurement {
    pub committed: u64,
    pub executed: u64,
    pub revoked: u64,
    pub rollbacks: u64,
    pub preempted: u64,
    pub seconds: f64,
    pub event_rate: f64,
    pub rollback_frequency: f64,
    pub revoked_per_committed: f64,
    pub preempted_share: f64,
    pub ended: Ended,
    pub digest: String,
    pub results: Value,
    #[serde(default)]
    pub statistics: Value,
    #[serde(default)]
    pub warm_up: Option<f64>,
    pub version: String,
    pub model: String,
    pub parameters: Value,
    pub end: Value,
    pub directory: Value,
    /// A checksum of the files that the model read.
    #[serde(default)]
    pub inputs: Option<String>,
    /// Only for a report.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub plots: Vec<Plot>,
}
