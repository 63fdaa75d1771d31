//! A folder that has a folder of output for each node.

use std::fs;
use std::io;
use std::path::PathBuf;

use super::claim::refusal;
use super::{Format, Output, at};
use crate::error::RunError;

const PREFIX: &str = "node-";

#[derive(Clone, Debug)]
pub struct NodeFolders {
    pub directory: PathBuf,
    pub format: Format,
}

impl NodeFolders {
    pub fn path_of(&self, rank: u32) -> PathBuf {
        self.directory.join(format!("{PREFIX}{rank}"))
    }

    /// A node's folder, for a new run.
    pub fn open(&self, rank: u32) -> Result<Output, RunError> {
        self.create(rank).map_err(refusal)
    }

    /// The same for a run that is resumed, which checks for itself that the files are its own.
    pub fn reopen(&self, rank: u32) -> Result<Output, RunError> {
        Output::overwrite(self.path_of(rank), self.format).map_err(refusal)
    }

    /// Nothing is ever replaced. Which node has which stream differs between runs, so an earlier
    /// run's files would stay among this one's. Node 0 therefore looks into all the folders that it sees.
    fn create(&self, rank: u32) -> io::Result<Output> {
        let Self { directory, format } = self;
        if rank == 0 && directory.is_dir() {
            for entry in fs::read_dir(directory).map_err(|error| at(directory, error))? {
                let entry = entry.map_err(|error| at(directory, error))?;
                if entry.file_name().to_str().is_some_and(is_of_node) && entry.path().is_dir() {
                    Output::create(entry.path(), *format)?;
                }
            }
        }
        Output::create(self.path_of(rank), *format)
    }
}

fn is_of_node(name: &str) -> bool {
    name.strip_prefix(PREFIX)
        .is_some_and(|rank| rank.parse::<u32>().is_ok())
}
