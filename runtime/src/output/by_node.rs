//! A folder that has a folder of output for each node.

use std::fs;
use std::io;
use std::path::PathBuf;

use super::{Format, Output, at};

const PREFIX: &str = "node-";

#[derive(Clone, Debug)]
pub struct NodeFolders {
    pub directory: PathBuf,
    pub format: Format,
}

impl NodeFolders {
    /// Nothing is ever replaced. Which node has which stream differs between runs, so an earlier
    /// run's files would stay among this one's. Node 0 therefore looks into all the folders that it sees.
    pub fn open(&self, rank: u32) -> io::Result<Output> {
        let Self { directory, format } = self;
        if rank == 0 && directory.is_dir() {
            for entry in fs::read_dir(directory).map_err(|error| at(directory, error))? {
                let entry = entry.map_err(|error| at(directory, error))?;
                if entry.file_name().to_str().is_some_and(is_of_node) && entry.path().is_dir() {
                    Output::create(entry.path(), *format)?;
                }
            }
        }
        Output::create(directory.join(format!("{PREFIX}{rank}")), *format)
    }
}

fn is_of_node(name: &str) -> bool {
    name.strip_prefix(PREFIX)
        .is_some_and(|rank| rank.parse::<u32>().is_ok())
}
