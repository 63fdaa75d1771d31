//! `resume`: goes on with a run from its newest snapshot.

use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::{ArgMatches, Args, Command, ValueHint};

use crate::Output;
use crate::cli::catalog::Catalog;
use crate::cli::error::Error;
use crate::cli::experiment::Flags;
use crate::cli::flags::checkpoints::{Checkpoints, Origin};
use crate::cli::flags::engine::Engine;
use crate::cli::flags::files;
use crate::cli::flags::limits::{Limits, duration};
use crate::cli::flags::nodes::Nodes;
use crate::cli::flags::tracing::Tracing;
use crate::cli::parameters::Node;
use crate::cli::subject::{Chosen, Start};
use crate::cli::task::{Rerun, Task};
use crate::output::by_node::NodeFolders;
use crate::run::inputs::GivenParameters;
use crate::snapshot::manifest::Manifest;
use crate::snapshot::moved::Site;
use crate::snapshot::store::{self, unresumable};

#[derive(Args)]
pub struct Resume {
    #[command(flatten)]
    origin: SnapshotFlags,
    #[command(flatten)]
    branch: Branch,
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
    #[arg(value_name = "DIR", value_hint = ValueHint::DirPath, required_unless_present = "branch")]
    folder: Option<PathBuf>,
    /// Run the events before this simulated time [default: as before]
    #[arg(long, value_name = "T", allow_negative_numbers = true)]
    end: Option<f64>,
    /// The wall time between two snapshots [default: as before]
    #[arg(long, value_name = "DURATION", value_parser = duration, allow_negative_numbers = true)]
    checkpoint_every: Option<Duration>,
    /// Where the output files are, if they are not found; where those of a branch go
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath)]
    out: Option<PathBuf>,
    /// Where the scenario's folder is, if it is not found and the model reads files
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath)]
    inputs: Option<PathBuf>,
}

/// What a new run from the snapshot may change.
#[derive(Args)]
#[command(next_help_heading = "Branch")]
struct Branch {
    /// Start a new run from the snapshot, and leave that as it was. Given a second folder, keep the new run's snapshots there
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath)]
    branch: Option<Option<PathBuf>>,
    /// Set a parameter; may be repeated
    #[arg(long, value_name = "KEY=VALUE", requires = "branch")]
    set: Vec<String>,
    /// Go on with other random numbers [default: as before]
    #[arg(
        long,
        value_name = "N",
        requires = "branch",
        allow_negative_numbers = true
    )]
    seed: Option<u64>,
    /// Keep the new run's snapshots in this new or empty folder
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath, requires = "branch")]
    checkpoint: Option<PathBuf>,
    #[command(flatten)]
    tracing: Tracing,
}

impl Resume {
    pub fn main(mut self, catalog: &Catalog, matches: &ArgMatches) -> Result<(), Error> {
        let (is_branch, given) = (self.branch.branch.is_some(), Flags::given::<Self>(matches));
        match (self.branch.branch.take().flatten(), &self.origin.folder) {
            (Some(folder), None) => self.origin.folder = Some(folder),
            (Some(_), _) if self.branch.checkpoint.is_some() => {
                return Err(Error::input(
                    "--branch and --checkpoint both name a folder for the new run's snapshots",
                ));
            }
            (Some(folder), _) => self.branch.checkpoint = Some(folder),
            (None, None) => return Err(Error::input("name the folder of the snapshots")),
            (None, Some(_)) if !is_branch && self.branch.tracing.filter().is_some() => {
                return Err(Error::input(
                    "a run that goes on keeps its trace: only a --branch can have another",
                ));
            }
            (None, Some(_)) => {}
        }
        if catalog.calling_thread.is_some() {
            self.nodes.take_over_workers(&mut self.engine.workers);
        }
        let own_folder = match is_branch {
            true => self
                .branch
                .checkpoint
                .as_deref()
                .filter(|folder| self.nodes.launches() && !store::holds_a_run(folder)),
            false => Some(self.origin.folder()),
        };
        self.nodes.take_role(own_folder, |role| {
            let is_first = role.rank() == 0;
            let task = match own_folder
                .filter(|folder| role.restarted_after.is_some() && store::holds_a_run(folder))
            {
                _ if !is_branch => self.origin.task(catalog, is_first)?,
                Some(folder) => SnapshotFlags::at(folder.to_owned()).task(catalog, is_first)?,
                None => self.branch.task(&self.origin, catalog, is_first)?,
            };
            let flags = given.only(&["set", "seed", "end", "inputs"]);
            let rerun = Rerun {
                subcommand: "resume",
                flags: flags.with("branch", self.origin.folder()),
            };
            Task {
                rerun: Some(rerun),
                ..task
            }
            .perform(&role, &self.engine, self.limits, self.json)
        })
    }
}

impl Branch {
    fn task(
        &self,
        origin: &SnapshotFlags,
        catalog: &Catalog,
        is_first: bool,
    ) -> Result<Task, Error> {
        let manifest = store::peek(origin.folder())?;
        let mut chosen = origin.choose(&manifest, catalog, &self.set)?;
        chosen.start.seed = self.seed;
        let checkpoints = Checkpoints {
            checkpoint: self.checkpoint.clone(),
            checkpoint_every: origin.checkpoint_every,
            origin: Origin::Branch(origin.folder().to_owned()),
        };
        let mut output = None;
        if is_first {
            checkpoints.check_unused()?;
            let format = manifest
                .outputs
                .first()
                .map(|bookmark| bookmark.format)
                .unwrap_or_default();
            output = origin
                .out
                .as_ref()
                .map(|folder| Output::create(folder, format))
                .transpose()
                .map_err(|error| files::refusal(&error, ""))?;
        }
        Ok(Task {
            chosen,
            output,
            node_folders: None,
            trace: self.tracing.filter(),
            rerun: None,
            report: None,
            prints_curves: false,
            shared_model: None,
            checkpoints,
        })
    }
}

impl SnapshotFlags {
    /// The run in `folder`, as it was.
    pub fn at(folder: PathBuf) -> Self {
        Self {
            folder: Some(folder),
            ..Self::default()
        }
    }

    fn folder(&self) -> &Path {
        self.folder.as_deref().expect("it was asked for")
    }

    /// The snapshot's model, with these further `settings`.
    fn choose(
        &self,
        manifest: &Manifest,
        catalog: &Catalog,
        settings: &[String],
    ) -> Result<Chosen, Error> {
        let refuse = |why: String| Error::from(unresumable(self.folder(), why));
        let name = manifest.identity.model.clone();
        let entry = catalog.find(&name).map_err(|_| {
            let ours = catalog.names().join("`, `");
            refuse(format!(
                "it is of the model `{name}`, and this program has `{ours}`"
            ))
        })?;
        let mut parameters = Node::from(&manifest.identity.parameters);
        let mut model = (entry.build)(&parameters)
            .map_err(|why| refuse(format!("its parameters do not fit this model: {why}")))?;
        if !settings.is_empty() {
            settings
                .iter()
                .try_for_each(|setting| parameters.set(setting))
                .map_err(Error::input)?;
            model = (entry.build)(&parameters)?;
        }
        let start = Start {
            end: self.end,
            warm_up: None,
            seed: None,
            calling_thread: catalog.calling_thread.clone(),
            directory: (self.inputs.clone())
                .unwrap_or_else(|| Site::new(self.folder(), manifest).find_inputs()),
            given: GivenParameters {
                distributions: model.distributions(),
                ..GivenParameters::default()
            },
        };
        Ok(Chosen {
            name,
            model,
            start,
            is_study: false,
        })
    }

    /// Only the first node has output files, unless they are by node.
    pub fn task(&self, catalog: &Catalog, is_first: bool) -> Result<Task, Error> {
        let refuse = |why: String| Error::from(unresumable(self.folder(), why));
        let manifest = store::peek(self.folder())?;
        let chosen = self.choose(&manifest, catalog, &[])?;
        let (mut output, mut node_folders) = (None, None);
        if let Some(bookmark) = manifest.outputs.first() {
            let folder = || match &self.out {
                Some(folder) if is_first && !folder.is_dir() && bookmark.has_files() => {
                    Err(refuse(format!(
                        "its output files are not in {}: name their folder with --out",
                        folder.display()
                    )))
                }
                Some(folder) => Ok(folder.clone()),
                None if is_first => Site::new(self.folder(), &manifest)
                    .find_output()
                    .map_err(refuse),
                None => Ok(Site::new(self.folder(), &manifest).likely_output()),
            };
            if manifest.by_node.is_some() {
                node_folders = Some(NodeFolders {
                    directory: folder()?,
                    format: bookmark.format,
                });
            } else if is_first {
                let opened = Output::overwrite(folder()?, bookmark.format);
                output = Some(opened.map_err(|error| refuse(format!("cannot write to {error}")))?);
            }
        } else if self.out.is_some() {
            return Err(refuse("its run had no --out".to_owned()));
        }
        Ok(Task {
            chosen,
            output,
            node_folders,
            trace: manifest.trace.then_some(manifest.trace_filter),
            rerun: None,
            report: None,
            prints_curves: false,
            shared_model: None,
            checkpoints: Checkpoints {
                checkpoint: self.folder.clone(),
                checkpoint_every: self.checkpoint_every,
                origin: Origin::Snapshot,
            },
        })
    }
}

pub fn describe(command: Command, program: &str) -> Command {
    command.after_help(format!(
        "The model, its parameters, the seed and the output files are the snapshot's, except in a --branch. The backend \
         and the numbers of nodes and workers may be any.\n\n\
         Examples:\n  {program} resume snapshots\n  {program} resume snapshots --end 5000 --nodes 4\n  \
         {program} resume snapshots --max-wall 23h\n  {program} resume --branch snapshots --seed 2 --end 5000"
    ))
}
