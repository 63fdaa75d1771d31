//! Which folders a node writes its records to.

use std::any::Any;
use std::path::PathBuf;

use super::settings::{Backend, Settings};
use super::simulation::Simulation;
use crate::error::RunError;
use crate::model::Model;
use crate::output::by_node::NodeFolders;
use crate::output::sinks::Sinks;
use crate::output::{Claimant, Format, Output, claim_all};
use crate::snapshot::snapshotter::outputs;

impl<M: Model> Simulation<M> {
    /// In place of [`output`](Self::output), has node K write its own objects' records to the folder
    /// `node-K` in `directory`, so that they do not all pass through node 0. Those of samples are node 0's.
    ///
    /// Each file is in event order, and together they have each record once. Which node has a record
    /// may differ between runs. [`on_record`](Self::on_record) gets those of its own node.
    ///
    /// Every node must be given this. The run is refused if a node's folder already has files of
    /// this format, or with [`Backend::Simulated`]. A run that is [resumed](Self::resume) needs the
    /// folders again, and may have another number of nodes.
    pub fn output_by_node(mut self, directory: impl Into<PathBuf>, format: Format) -> Self {
        self.settings.node_folders = Some(NodeFolders {
            directory: directory.into(),
            format,
        });
        self
    }
}

impl Settings {
    /// How the output is divided, in the words of a refusal.
    pub(super) fn output_term(&self) -> String {
        match &self.node_folders {
            Some(folders) => format!("by node, as {}", folders.format.extension()),
            None => "all on node 0".to_owned(),
        }
    }

    /// Takes the folders that this node will write to. Every node may have been given node 0's.
    pub(super) fn claim_output(&self, rank: u32) -> Result<(), RunError> {
        if rank != 0 && self.node_folders.is_none() {
            return Ok(());
        }
        let claimant = Claimant {
            resumes: self.snapshots.resumes,
            is_traced: self.trace,
        };
        claim_all(outputs(&mut self.supervisor.sinks.lock()), claimant)
    }

    /// With output by node, adds this node's folder to the sinks, and gives those.
    pub(super) fn open_node_output(&self, rank: u32) -> Result<Option<Sinks>, RunError> {
        let Some(folders) = &self.node_folders else {
            return Ok(None);
        };
        let sinks = &self.supervisor.sinks;
        let has_output = sinks
            .lock()
            .iter()
            .any(|sink| (&**sink as &dyn Any).is::<Output>());
        let conflicts = [
            (
                self.backend == Backend::Simulated,
                "the backend `simulated`",
            ),
            (has_output, "another output folder"),
        ];
        if let Some((_, other)) = conflicts.iter().find(|(is_given, _)| *is_given) {
            return Err(RunError::Input(format!(
                "output by node cannot be used with {other}"
            )));
        }
        match (rank, &self.snapshots.folder) {
            (0, _) if self.snapshots.resumes => sinks.add(folders.reopen(rank)?),
            (0, _) | (_, None) => sinks.add(folders.open(rank)?),
            // Its `NodeFiles` will open it.
            (_, Some(_)) => {}
        }
        Ok(Some(sinks.clone()))
    }
}
