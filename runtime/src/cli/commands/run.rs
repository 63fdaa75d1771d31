//! `run`: one simulation, from its flags to its summary.

use std::path::PathBuf;

use clap::{ArgMatches, Args, Command, ValueHint};

use super::models::Listing;
use super::resume::SnapshotFlags;
use super::{schedules, sweep};
use crate::cli::catalog::Catalog;
use crate::cli::error::Error;
use crate::cli::experiment::{Experiment, Flags, Seeds, Sweep, folder, series};
use crate::cli::flags::checkpoints::{Checkpoints, Origin};
use crate::cli::flags::engine::Engine;
use crate::cli::flags::files::Files;
use crate::cli::flags::limits::Limits;
use crate::cli::flags::nodes::{Nodes, Role};
use crate::cli::flags::study::Study;
use crate::cli::parameters::scenario::Design;
use crate::cli::progress::Bar;
use crate::cli::subject::{self, Subject};
use crate::cli::task::{Rerun, Task};
use crate::cli::{signals, slurm};
use crate::snapshot::store;

#[derive(Args)]
pub struct Run {
    #[command(flatten)]
    subject: Subject,
    /// Run each of these seeds, side by side, and give each numeric result with its interval
    #[arg(long, value_name = "A..B", conflicts_with = "seed")]
    seeds: Option<Seeds>,
    /// Run each of these values of a parameter, such as 2,5 or 9..12 or 0.1..0.5:0.1; if repeated, every combination. With --out it writes runs.csv and plots, and goes on from earlier runs
    #[arg(long, value_name = "KEY=V1,V2", conflicts_with = "schedules")]
    sweep: Vec<Sweep>,
    /// Make a single run, whatever seeds and sweeps the scenario has
    #[arg(long, conflicts_with_all = ["seeds", "sweep"])]
    once: bool,
    /// Start from the newest snapshot in this folder, as a branch does
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath)]
    snapshot: Option<PathBuf>,
    /// After this run, make those that standard input asks for
    #[arg(long = series::FLAG, hide = true)]
    is_series: bool,
    /// Add the curves of the samples to the JSON
    #[arg(long, hide = true)]
    curves: bool,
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
    /// Write a page with the model's answer, and with where the time went
    #[arg(long, value_name = "FILE.html", value_hint = ValueHint::FilePath)]
    report: Option<PathBuf>,
    #[command(flatten)]
    study: Study,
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
        if let Some(range) = self.schedules {
            return schedules::main(experiment, range, &given, matches);
        }
        let plan = sweep::Plan {
            subject: &self.subject,
            catalog,
            sweeps: &self.sweep,
            seeds: self.seeds,
            study: &self.study,
            snapshot: self.snapshot.as_deref(),
            report: self.report.as_deref(),
        };
        sweep::main(experiment, &plan, &given, matches)
    }

    /// Adds the scenario's seeds and sweeps, where no flag takes their place.
    fn take_up_scenario(&mut self, catalog: &Catalog) {
        let Design { seeds, mut sweeps } = self.subject.design(catalog);
        self.seeds = self.seeds.or(seeds);
        sweeps.retain(|own| self.sweep.iter().all(|given| given.key != own.key));
        self.sweep.splice(..0, sweeps);
    }

    pub fn main(mut self, catalog: &Catalog, matches: &ArgMatches) -> Result<(), Error> {
        if !self.once && self.schedules.is_none() {
            self.take_up_scenario(catalog);
        }
        if self.study.has_precision() && !self.once {
            self.seeds.get_or_insert(Seeds::FIRST_TEN);
        }
        if self.schedules.is_some() || self.seeds.is_some() || !self.sweep.is_empty() {
            return self.many(catalog, matches);
        }
        if let Some(flag) = Flags::given::<Study>(matches).names().next() {
            return Err(Error::input(format_args!(
                "--{flag} needs --seeds or --sweep"
            )));
        }
        folder::join();
        if catalog.calling_thread.is_some() {
            self.nodes.take_over_workers(&mut self.engine.workers);
        }
        if self.nodes.launches() {
            self.subject.check_rereadable()?;
        }
        let folder = self.checkpoints.checkpoint.as_deref();
        // Only one host may look for the folder: NFS would have the others remember that it was missing.
        // The nodes will refuse one that holds another run, and a restart must not take it up.
        let own_folder = folder.filter(|folder| {
            self.nodes.launches() && (slurm::is_requeued() || !store::holds_a_run(folder))
        });
        let flags = Flags::given::<Subject>(matches)
            .and(&Flags::given::<Self>(matches).only(&["snapshot"]));
        self.nodes.take_role(own_folder, |role| {
            if self.is_series {
                return self.make_series(role, catalog, flags);
            }
            let task = match (folder, role.restarted_after) {
                (Some(folder), Some(_)) if store::holds_a_run(folder) => {
                    SnapshotFlags::at(folder.to_owned()).task(catalog, role.rank() == 0)?
                }
                _ => self.task(&self.subject, &self.files, catalog, &role, flags)?,
            };
            Task {
                report: self.report.clone(),
                ..task
            }
            .perform(&role, &self.engine, self.limits, self.json)
        })
    }

    /// `flags` repeat the run.
    fn task(
        &self,
        subject: &Subject,
        files: &Files,
        catalog: &Catalog,
        role: &Role,
        flags: Flags,
    ) -> Result<Task, Error> {
        let (chosen, mut checkpoints, is_first) = (
            subject.choose(catalog)?,
            self.checkpoints.clone(),
            role.rank() == 0,
        );
        if chosen.is_study && !self.once && subject.check_rereadable().is_err() {
            return Err(Error::input(
                "a scenario with seeds or sweeps must be an ordinary file",
            ));
        }
        let folder = checkpoints.checkpoint.as_deref();
        let resumes = is_first
            && folder.is_some_and(|folder| slurm::is_requeued() && store::holds_a_run(folder));
        if resumes {
            checkpoints.origin = Origin::Requeue;
        } else {
            checkpoints.origin = self.snapshot.clone().map_or(Origin::Init, Origin::Branch);
            is_first.then(|| checkpoints.check_unused()).transpose()?;
        }
        let flags = if chosen.is_study {
            flags.with_switch("once")
        } else {
            flags
        };
        Ok(Task {
            chosen,
            output: if is_first { files.open(resumes)? } else { None },
            node_folders: files.node_folders(),
            trace: files.tracing.filter(),
            rerun: Some(Rerun {
                subcommand: "run",
                flags,
            }),
            checkpoints,
            report: None,
            prints_curves: self.curves,
            shared_model: None,
        })
    }

    fn make_series(&self, mut role: Role, catalog: &Catalog, flags: Flags) -> Result<(), Error> {
        role.interrupt = Some(signals::catch(Bar::new(false))?);
        series::serve(|request, shared_model| {
            let (subject, mut files) = (self.subject.for_run(request), self.files.clone());
            files.out = request.value("out").map(PathBuf::from);
            let flags = flags
                .clone()
                .without(&series::OWN_FLAGS)
                .and(&request.clone().without(&["out"]));
            let task = self.task(&subject, &files, catalog, &role, flags)?;
            Task {
                shared_model: Some(shared_model),
                ..task
            }
            .perform(&role, &self.engine, self.limits, true)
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
