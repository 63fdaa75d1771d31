//! Writes a node's own records, so that they need not travel to the coordinator.

use std::time::Instant;

use super::config::NodeConfig;
use super::policy::allowance::RecordAllowance;
use super::protocol::{Command, FinishCut};
use crate::error::RunError;
use crate::event::order::Key;
use crate::output::record::{Record, Recording};
use crate::output::sinks::Sinks;
use crate::snapshot::node_files::{Bookmarks, NodeFiles, Rewind};
use crate::snapshot::snapshotter::outputs;

/// With output by node, each node's first worker has one. On node 0 the coordinator does its job.
pub struct NodeWriter {
    sinks: Sinks,
    allowance: RecordAllowance,
    /// Every event then sends the coordinator a record, so its pace counts too.
    is_profiled: bool,
    /// The records before this were written before a recovery.
    written: Key,
    stage: Stage,
    /// The last round's records of `finish`, in order. An earlier object may have failed on another node.
    held: Vec<Record>,
    /// If the run keeps snapshots.
    files: Option<NodeFiles>,
    rewind: Rewind,
    is_saving: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    Running,
    Finishing,
    Finished,
}

impl NodeWriter {
    pub fn new(sinks: Sinks, node: &NodeConfig) -> Self {
        Self {
            sinks,
            allowance: RecordAllowance::new(node.layout.workers_per_node),
            is_profiled: false,
            written: Key::FIRST,
            stage: Stage::Running,
            held: Vec::new(),
            files: node.node_files.clone(),
            rewind: Rewind::default(),
            is_saving: false,
        }
    }

    /// Notes what a command means for the output, and gives it this node's allowance.
    pub fn follow(&mut self, command: &mut Command) -> Result<(), RunError> {
        // Every node has answered `Init`, so a resumed run can no longer be refused.
        self.rewind.finish(&self.sinks)?;
        self.is_saving = matches!(command, Command::Save(_));
        if self.stage == Stage::Finishing {
            self.stage = Stage::Finished;
        }
        match command {
            Command::Init {
                recording,
                rewinds_to,
                ..
            } => {
                if let Some(files) = &self.files {
                    self.rewind = files.open(rewinds_to.as_deref(), &self.sinks)?;
                }
                self.is_profiled = matches!(recording, Recording::Profile { .. });
            }
            Command::Run {
                record_allowance, ..
            } => {
                let own = self.allowance.each();
                *record_allowance = match self.is_profiled {
                    true => own.min(*record_allowance),
                    false => own,
                };
            }
            Command::SkipRecords(before) => self.written = *before,
            Command::Finish { .. } => self.stage = Stage::Finishing,
            Command::DropRecords(cut) => {
                let first = self.held.iter().position(|record| match &**cut {
                    FinishCut::Object(key) => record.key >= *key,
                    FinishCut::Published(failed) => record.key > failed.key || record == failed,
                });
                self.held.truncate(first.unwrap_or(usize::MAX));
            }
            _ => {}
        }
        Ok(())
    }

    /// For a snapshot, brings this round's records and all before to the disk, and says how far they reach.
    pub fn add_bookmark(&self, bookmarks: &mut Bookmarks) -> Result<(), RunError> {
        if let Some(files) = self.files.as_ref().filter(|_| self.is_saving) {
            let mut sinks = self.sinks.lock_intact().map_err(RunError::Output)?;
            for output in outputs(&mut sinks) {
                bookmarks.insert(files.rank, output.bookmark().map_err(RunError::Output)?);
            }
        }
        Ok(())
    }

    /// Takes the streams' records out of a round's, and leaves those that the coordinator needs.
    /// The nodes below this one have already taken theirs.
    pub fn write_round(&mut self, records: &mut Vec<Record>) -> Result<(), RunError> {
        let started = Instant::now();
        // Stable, so that one event's records keep their order.
        records.sort_by_key(|record| record.key);
        let mut due = std::mem::take(&mut self.held);
        due.retain(Record::is_of_stream);
        if self.stage == Stage::Finishing && records.iter().any(Record::is_of_stream) {
            // With the statistics, since one of those may be where the output ends.
            self.held = records.clone();
        }
        let own = records.extract_if(.., |record| record.is_of_stream());
        due.extend(own.filter(|record| self.stage == Stage::Running && record.key >= self.written));
        if !due.is_empty() {
            self.sinks.write(&due).map_err(RunError::Output)?;
        }
        // Those that travel on use up a worker's allowance too.
        let count = due.len() + records.len();
        if count > 0 {
            self.allowance.written(count, started.elapsed());
        }
        match self.stage {
            // Before the report, so that all nodes fail if the output does.
            Stage::Finished => self.sinks.flush().map_err(RunError::Output),
            _ => Ok(()),
        }
    }
}
