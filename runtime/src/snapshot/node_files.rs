//! What snapshots keep of output by node, and how each node takes its files back to one.
//!
//! Node 0's folder is an output like any other, and is left to the snapshotter.

use std::collections::BTreeMap;
use std::io;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::manifest::Manifest;
use super::moved::Site;
use super::store::{self, unresumable};
use crate::error::RunError;
use crate::output::by_node::NodeFolders;
use crate::output::sinks::Sinks;
use crate::output::{Bookmark, Claimant, Output, claim_all};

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
            claim_all([&mut output], Claimant::NEW)?;
            output.hold(store::lock_output_of(&self.store, self.rank).map_err(RunError::Output)?);
            output.keep_journal(store::journal_of(&self.store, self.rank));
            sinks.add(output);
            return Ok(Rewind::default());
        };
        self.check(&store::manifest_of(snapshot)?)
    }

    /// Checks the folders that fall to this node: its own, and a share of those whose nodes this run lacks.
    pub fn check(&self, earlier: &Manifest) -> Result<Rewind, RunError> {
        let refuse = |error| unresumable(&self.store, error);
        let Some(NodeOutputs { nodes, .. }) = &earlier.by_node else {
            return Err(refuse(io::Error::other("its output is not by node")));
        };
        let marked = nodes.iter().filter(|(_, bookmark)| bookmark.has_files());
        let marked: BTreeMap<_, _> = marked.map(|(rank, bookmark)| (*rank, bookmark)).collect();
        // Files in any other place are the run's if some have checksums, since all are checked before any is cut.
        let are_the_runs = !marked.is_empty()
            || earlier.outputs.iter().any(Bookmark::has_files)
            || Site::new(&self.store, earlier).vouches_for(0, &self.folders.directory);
        // A node may have joined after the snapshot, and then has only a journal.
        let mut ranks = store::journal_ranks(&self.store).map_err(refuse)?;
        ranks.extend(marked.keys().copied().chain([self.rank]));
        let folders = ranks
            .into_iter()
            .filter(|&rank| rank != 0 && rank % self.nodes == self.rank)
            .map(|rank| self.check_folder(rank, marked.get(&rank).copied(), are_the_runs));
        folders
            .collect::<Result<_, _>>()
            .map(Rewind)
            .map_err(refuse)
    }

    /// A folder with no `bookmark` may have files only if they `are_the_runs`.
    fn check_folder(
        &self,
        rank: u32,
        bookmark: Option<&Bookmark>,
        are_the_runs: bool,
    ) -> io::Result<CheckedFolder> {
        let (directory, is_own) = (self.folders.path_of(rank), rank == self.rank);
        if !is_own && !directory.is_dir() {
            return Err(io::Error::other(format!(
                "node {} takes over the output in {}, and does not find that folder",
                self.rank,
                directory.display()
            )));
        }
        let journal = store::journal_of(&self.store, rank);
        let mut output = Output::overwrite(&directory, self.folders.format)?;
        output.hold(store::lock_output_of(&self.store, rank)?);
        claim_all([&mut output], Claimant::RESUMED).map_err(io::Error::other)?;
        output.keep_journal(journal.clone());
        let bookmark = match bookmark {
            Some(bookmark) => output.check(bookmark).map(|()| bookmark.clone())?,
            None => {
                output.check_unmarked(are_the_runs.then_some(&journal))?;
                Bookmark::of_nothing(directory, self.folders.format)
            }
        };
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
