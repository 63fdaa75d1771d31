//! Where records go.

use std::io::{self, ErrorKind};
use std::path::PathBuf;

use clap::{Args, ValueHint};

use super::tracing::Tracing;
use crate::cli::error::Error;
use crate::output::by_node::NodeFolders;
use crate::{Format, Output};

#[derive(Args, Clone)]
#[command(next_help_heading = "Output")]
pub struct Files {
    /// Write each stream that the model emits to a file in this folder
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath)]
    pub out: Option<PathBuf>,
    /// Have each node write its own records, to DIR/node-K, instead of sending them to node 0
    #[arg(long, requires = "out", conflicts_with_all = ["overwrite", "sweep"])]
    out_by_node: bool,
    /// The format of those files
    #[arg(
        long,
        value_name = "csv|jsonl",
        default_value = "csv",
        requires = "out",
        hide_possible_values = true
    )]
    format: Format,
    #[command(flatten)]
    pub tracing: Tracing,
    /// Let a stream replace an existing file of its name
    #[arg(long, requires = "out")]
    overwrite: bool,
}

impl Files {
    /// With `--out-by-node`, each node opens its folder once it has joined the others.
    pub fn node_folders(&self) -> Option<NodeFolders> {
        let directory = self.out.clone().filter(|_| self.out_by_node)?;
        Some(NodeFolders {
            directory,
            format: self.format,
        })
    }

    /// A run that `resumes` checks for itself that the files are its own.
    pub fn open(&self, resumes: bool) -> Result<Option<Output>, Error> {
        let output = self
            .out
            .as_ref()
            .filter(|_| !self.out_by_node)
            .map(|directory| match self.overwrite || resumes {
                true => Output::overwrite(directory, self.format),
                false => Output::create(directory, self.format),
            });
        output
            .transpose()
            .map_err(|error| refusal(&error, ", or pass --overwrite"))
    }
}

/// Why a folder cannot take a run's output. `or_else` ends the advice for one that has files.
pub fn refusal(error: &io::Error, or_else: &str) -> Error {
    match error.kind() {
        ErrorKind::AlreadyExists => {
            Error::input(format_args!("{error}: choose another folder{or_else}"))
        }
        _ => Error::input(format_args!("cannot write to {error}")),
    }
}
