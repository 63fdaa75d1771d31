//! Writes committed records, and holds the workers to the pace at which they are taken.

use std::sync::Arc;
use std::time::Instant;

use crate::control::config::{CoordinatorConfig, NodeConfig};
use crate::control::policy::allowance::RecordAllowance;
use crate::control::status::NodeStatus;
use crate::error::RunError;
use crate::model::rounding::RoundingJudge;
use crate::output::record::{Record, Recording};
use crate::output::sinks::Sinks;

pub struct Writer {
    sinks: Sinks,
    status: Arc<NodeStatus>,
    allowance: RecordAllowance,
    pinned_allowance: Option<u32>,
    rounding: RoundingJudge,
}

impl Writer {
    pub fn new(config: &CoordinatorConfig, node: &NodeConfig) -> Self {
        // Those whose records come here.
        let workers = match (&node.own_sinks, config.recording) {
            (None, _) | (_, Recording::Profile { .. }) => node.layout.workers(),
            (Some(_), _) => node.layout.workers_per_node,
        };
        Self {
            sinks: config.sinks.clone(),
            status: node.status.clone(),
            allowance: RecordAllowance::new(workers),
            pinned_allowance: config.record_allowance,
            rounding: RoundingJudge::default(),
        }
    }

    /// How many records each worker may hold.
    pub fn allowance(&self) -> u32 {
        self.pinned_allowance
            .unwrap_or_else(|| self.allowance.each())
    }

    /// Writes a round's records, in a run that has had so many `events`.
    pub fn write_round(&mut self, mut records: Vec<Record>, events: u64) -> Result<(), RunError> {
        let (started, count) = (Instant::now(), records.len());
        // Stable, so that one event's records keep their order.
        records.sort_by_key(|record| record.key);
        self.write(&mut records, events)?;
        self.allowance.written(count, started.elapsed());
        Ok(())
    }

    /// Writes records that are in order, and leaves none.
    pub fn write(&mut self, records: &mut Vec<Record>, events: u64) -> Result<(), RunError> {
        // A slow reader is not a stalled model.
        self.status.heartbeats[0].rest();
        if let Some(warning) = self.rounding.judge(records, events) {
            self.status.warn(warning);
        }
        let written = self.sinks.write(records);
        records.clear();
        written.map_err(RunError::Output)
    }
}
