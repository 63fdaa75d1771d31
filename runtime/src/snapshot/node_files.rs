//! What snapshots keep of output by node, and how each node takes its files back to one.
//!
//! Node 0's folder is an output like any other, and is left to the snapshotter.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::store::{self, unresumable};
use crate::error::RunError;
use crate::output::by_node::NodeFolders;
use crate::output::sinks::Sinks;
use crate::output::{Bookmark, Output};

/// By rank.
pub type Bookmarks = BTreeMap<u32, Bookmark>;

/// What a manifest says of output by node.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct NodeOutputs {
    /// It holds the nodes' folders.
    pub directory: PathBuf,
    /// Of every other node that the run has ever had.
    pub nodes: Bookmarks,
}

/// One node's place in a run that has both output by node and snapshots.
#[derive(Clone)]
pub struct NodeFiles {
    pub folders: NodeFolders,
    /// The folder of the snapshots.
    pub store: PathBuf,
    pub rank: u32,
    pub nodes: u32,
}

/// Folders that have been checked against a snapshot, and are yet to be cut back to it.
#[derive(Default)]
pub struct Rewind(Vec<CheckedFolder>);

struct CheckedFolder {
    output: Output,
    bookmark: Bookmark,
    journal: PathBuf,
    /// Whether this node goes on writing to it.
    is_own: bool,
}

impl NodeFiles {
    /// Opens this node's folder for a run that goes on from `snapshot`, or for a new one. Only node 0 knows
    /// which it is, so the others wait for `Init`.
    pub fn open(&self, snapshot: Option<&Path>, sinks: &Sinks) -> Result<Rewind, RunError> {
        let Some(snapshot) = snapshot else {
            let mut output = self.folders.open(self.rank)?;
            output.keep_journal(store::journal_of(&self.store, self.rank));
            sinks.add(output);
            return Ok(Rewind::default());
        };
        let earlier = store::manifest_of(snapshot)?.by_node;
        let earlier = earlier.ok_or_else(|| unresumable(snapshot, "its output is not by node"))?;
        self.check(&earlier)
    }

    /// Checks the folders that fall to this node: its own, and a share of those whose nodes this run lacks.
    pub fn check(&self, earlier: &NodeOutputs) -> Result<Rewind, RunError> {
        let refuse = |error| unresumable(&self.store, error);
        // A node may have joined after the snapshot, and then has only a journal.
        let mut ranks: BTreeSet<_> = store::journal_ranks(&self.store).map_err(refuse)?;
        let written = earlier.nodes.iter().filter(|(_, mark)| mark.has_files());
        ranks.extend(written.map(|(rank, _)| *rank).chain([self.rank]));
        let folders = ranks
            .into_iter()
            .filter(|&rank| rank != 0 && rank % self.nodes == self.rank)
            .map(|rank| self.check_folder(rank, earlier).map_err(refuse));
        folders.collect::<Result<_, _>>().map(Rewind)
    }

    fn check_folder(&self, rank: u32, earlier: &NodeOutputs) -> io::Result<CheckedFolder> {
        let (directory, is_own) = (self.folders.path_of(rank), rank == self.rank);
        if !is_own && !directory.is_dir() {
            return Err(io::Error::other(format!(
                "node {} takes over the output in {}, and does not find that folder",
                self.rank,
                directory.display()
            )));
        }
        let mut output = Output::overwrite(directory, self.folders.format)?;
        let bookmark = earlier.nodes.get(&rank).cloned().unwrap_or_else(|| {
            let folders = NodeFolders {
                directory: earlier.directory.clone(),
                ..self.folders
            };
            Bookmark::of_nothing(&folders.path_of(rank), folders.format)
        });
        output.check(&bookmark)?;
        let journal = store::journal_of(&self.store, rank);
        output.keep_journal(journal.clone());
        Ok(CheckedFolder {
            output,
            bookmark,
            journal,
            is_own,
        })
    }
}

impl Rewind {
    /// Cuts the folders back, the first time that it is called. The node's own then joins its `sinks`.
    pub fn finish(&mut self, sinks: &Sinks) -> Result<(), RunError> {
        for mut folder in self.0.drain(..) {
            let rewound = folder.output.rewind(&folder.bookmark, &folder.journal);
            rewound.map_err(RunError::Output)?;
            if folder.is_own {
                sinks.add(folder.output);
            }
        }
        Ok(())
    }
}
