//! `resume`: goes on with a run from its newest snapshot.

use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, Command, ValueHint};

use crate::Output;
use crate::cli::catalog::Catalog;
use crate::cli::error::Error;
use crate::cli::flags::checkpoints::{Checkpoints, Origin};
use crate::cli::flags::engine::Engine;
use crate::cli::flags::limits::{Limits, duration};
use crate::cli::flags::nodes::Nodes;
use crate::cli::parameters::Node;
use crate::cli::subject::{Chosen, Start};
use crate::cli::task::Task;
use crate::snapshot::store::{self, unresumable};

#[derive(Args)]
pub struct Resume {
    #[command(flatten)]
    origin: SnapshotFlags,
    /// Print one JSON object instead of the summary
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    nodes: Nodes,
    #[command(flatten)]
    engine: Engine,
    #[command(flatten)]
    limits: Limits,
}

/// The snapshots, and what differs from them.
#[derive(Args, Default)]
pub struct SnapshotFlags {
    /// The folder that --checkpoint named
    #[arg(value_name = "DIR", value_hint = ValueHint::DirPath)]
    folder: PathBuf,
    /// Run the events before this simulated time [default: as before]
    #[arg(long, value_name = "T", allow_negative_numbers = true)]
    end: Option<f64>,
    /// The wall time between two snapshots [default: as before]
    #[arg(long, value_name = "DURATION", value_parser = duration, allow_negative_numbers = true)]
    checkpoint_every: Option<Duration>,
    /// Where the output files are, if they have moved
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath)]
    out: Option<PathBuf>,
    /// Where the scenario's folder is, if it has moved and the model reads files
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath)]
    inputs: Option<PathBuf>,
}

impl Resume {
    pub fn main(self, catalog: &Catalog) -> Result<(), Error> {
        self.nodes.take_role(Some(&self.origin.folder), |role| {
            let task = self.origin.task(catalog, role.rank() == 0)?;
            task.perform(role, self.engine, self.limits, self.json)
        })
    }
}

impl SnapshotFlags {
    /// The run in `folder`, as it was.
    pub fn at(folder: PathBuf) -> Self {
        Self {
            folder,
            ..Self::default()
        }
    }

    /// Only the first node has output files.
    pub fn task(&self, catalog: &Catalog, is_first: bool) -> Result<Task, Error> {
        let refuse = |why: String| Error::from(unresumable(&self.folder, why));
        let manifest = store::peek(&self.folder)?;
        let name = manifest.identity.model;
        let entry = catalog.find(&name).map_err(|_| {
            let ours = catalog.names().join("`, `");
            refuse(format!(
                "it is of the model `{name}`, and this program has `{ours}`"
            ))
        })?;
        let model = (entry.build)(&Node::from(&manifest.identity.parameters))
            .map_err(|why| refuse(format!("its parameters do not fit this model: {why}")))?;
        let output = match (manifest.outputs.first(), &self.out) {
            (None, Some(_)) => return Err(refuse("its run had no --out".to_owned())),
            (Some(bookmark), out) if is_first => {
                let folder = out.as_ref().unwrap_or(&bookmark.directory);
                if !folder.is_dir() && bookmark.has_files() {
                    return Err(refuse(format!(
                        "its output files are not in {}: name their folder with --out",
                        folder.display()
                    )));
                }
                let output = Output::overwrite(folder, bookmark.format);
                Some(output.map_err(|error| refuse(format!("cannot write to {error}")))?)
            }
            _ => None,
        };
        let start = Start {
            end: self.end,
            seed: None,
            directory: self.inputs.clone().unwrap_or(manifest.directory),
        };
        Ok(Task {
            chosen: Chosen { name, model, start },
            output,
            trace: manifest.trace,
            report: None,
            checkpoints: Checkpoints {
                checkpoint: Some(self.folder.clone()),
                checkpoint_every: self.checkpoint_every,
                origin: Origin::Snapshot,
            },
        })
    }
}

pub fn describe(command: Command, program: &str) -> Command {
    command.after_help(format!(
        "The model, its parameters, the seed and the output files are the snapshot's. The backend \
         and the numbers of nodes and workers may be any.\n\n\
         Examples:\n  {program} resume snapshots\n  {program} resume snapshots --end 5000 --nodes 4\n  \
         {program} resume snapshots --max-wall 23h"
    ))
}
