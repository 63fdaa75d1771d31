//! `run`: one simulation, from its flags to its summary.

use std::path::PathBuf;

use clap::{ArgMatches, Args, Command, ValueHint};

use super::models::Listing;
use super::resume::SnapshotFlags;
use super::{replicate, schedules, sweep};
use crate::cli::catalog::Catalog;
use crate::cli::error::Error;
use crate::cli::experiment::{Experiment, Flags, Seeds, Sweep, folder};
use crate::cli::flags::checkpoints::{Checkpoints, Origin};
use crate::cli::flags::engine::Engine;
use crate::cli::flags::files::Files;
use crate::cli::flags::limits::Limits;
use crate::cli::flags::nodes::Nodes;
use crate::cli::slurm;
use crate::cli::subject::{self, Subject};
use crate::cli::task::{Rerun, Task};
use crate::snapshot::store;

#[derive(Args)]
pub struct Run {
    #[command(flatten)]
    subject: Subject,
    /// Run each of these seeds, side by side, and give each numeric result with its 90% interval
    #[arg(long, value_name = "A..B", conflicts_with = "seed")]
    seeds: Option<Seeds>,
    /// Run each of these values of a parameter; if repeated, every combination. With --out it writes runs.csv and plots, and goes on from earlier runs
    #[arg(long, value_name = "KEY=V1,V2", conflicts_with = "schedules")]
    sweep: Vec<Sweep>,
    /// Run under each of these schedules; a failure prints the command that repeats it
    #[arg(
        long,
        value_name = "A..B",
        conflicts_with = "schedule",
        help_heading = "Simulated cluster"
    )]
    schedules: Option<Seeds>,
    /// Print one JSON object instead of the summary
    #[arg(long)]
    json: bool,
    /// Write a page that shows where the time went
    #[arg(long, value_name = "FILE.html", value_hint = ValueHint::FilePath)]
    report: Option<PathBuf>,
    #[command(flatten)]
    nodes: Nodes,
    #[command(flatten)]
    engine: Engine,
    #[command(flatten)]
    files: Files,
    #[command(flatten)]
    checkpoints: Checkpoints,
    #[command(flatten)]
    limits: Limits,
}

impl Run {
    fn many(self, catalog: &Catalog, matches: &ArgMatches) -> Result<(), Error> {
        self.subject.check_rereadable()?;
        let experiment = Experiment::begin(&self.nodes)?;
        let (chosen, given) = (self.subject.choose(catalog)?, Flags::given::<Self>(matches));
        experiment.keep_inputs(&chosen);
        match (self.schedules, self.seeds) {
            (Some(range), _) => schedules::main(experiment, range, &given, matches),
            (None, Some(seeds)) if self.sweep.is_empty() => {
                replicate::main(experiment, &chosen.name, seeds, &given, matches)
            }
            (None, seeds) => {
                let plan = sweep::Plan {
                    subject: &self.subject,
                    catalog,
                    sweeps: &self.sweep,
                    seeds,
                };
                sweep::main(experiment, &plan, &given, matches)
            }
        }
    }

    pub fn main(self, catalog: &Catalog, matches: &ArgMatches) -> Result<(), Error> {
        if self.schedules.is_some() || self.seeds.is_some() || !self.sweep.is_empty() {
            return self.many(catalog, matches);
        }
        folder::join();
        if self.nodes.launches() {
            self.subject.check_rereadable()?;
        }
        let folder = self.checkpoints.checkpoint.clone();
        let is_requeued = slurm::is_requeued();
        // Only one host may look for the folder: NFS would have the others remember that it was missing.
        // The nodes will refuse one that holds another run, and a restart must not take it up.
        let own_folder = folder
            .as_deref()
            .filter(|folder| self.nodes.launches() && (is_requeued || !store::holds_a_run(folder)));
        self.nodes.take_role(own_folder, |role| {
            let is_first = role.rank() == 0;
            let task = match (&folder, role.restarted_after) {
                (Some(folder), Some(_)) if store::holds_a_run(folder) => {
                    SnapshotFlags::at(folder.clone()).task(catalog, is_first)?
                }
                _ => {
                    let (chosen, mut checkpoints) =
                        (self.subject.choose(catalog)?, self.checkpoints);
                    let resumes = is_first
                        && is_requeued
                        && folder.as_deref().is_some_and(store::holds_a_run);
                    if resumes {
                        checkpoints.origin = Origin::Requeue;
                    } else if is_first {
                        checkpoints.check_unused()?;
                    }
                    Task {
                        chosen,
                        output: if is_first {
                            self.files.open(resumes)?
                        } else {
                            None
                        },
                        node_folders: self.files.node_folders(),
                        trace: self.files.tracing.filter(),
                        rerun: Some(Rerun {
                            subcommand: "run",
                            flags: Flags::given::<Subject>(matches),
                        }),
                        checkpoints,
                        report: None,
                    }
                }
            };
            Task {
                report: self.report,
                ..task
            }
            .perform(role, self.engine, self.limits, self.json)
        })
    }
}

pub fn describe(command: Command, program: &str, catalog: &Catalog) -> Command {
    subject::describe(command, catalog).after_help(examples(program, catalog))
}

/// Examples with this program's own model and parameter.
pub fn examples(program: &str, catalog: &Catalog) -> String {
    let first = catalog.entries.first();
    let run = format!("{program} run{}", catalog.model_in_examples());
    let listing = first.and_then(|entry| Listing::of(entry).ok());
    let mut rows = listing.iter().flat_map(|listing| &listing.parameters);
    let set = rows.find(|row| row.default.is_number());
    let set = set.map_or(String::new(), |row| {
        format!(" --set {}={}", row.name, row.default)
    });
    format!(
        "Examples:\n  {run}\n  {run}{set} --end 100 --json\n  {run} --backend sequential\n  {run} --nodes 2\n  \
         {program} run scenario.toml --seed 2 --out results\n  {program} models"
    )
}
