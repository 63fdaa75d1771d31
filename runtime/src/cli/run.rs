//! `run`: one simulation, from its flags to its summary.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use clap::{ArgMatches, Args, Command, ValueHint};
use serde::Serialize;

use super::catalog::Catalog;
use super::error::Error;
use super::experiment::Seeds;
use super::flags::engine::Engine;
use super::flags::files::Files;
use super::flags::limits::Limits;
use super::flags::nodes::{Nodes, Seat};
use super::flags::page::PageFile;
use super::flags::subject::{self, Start, Subject};
use super::models::Listing;
use super::progress::Bar;
use super::{replicate, schedules, signals, terminal};
use crate::{Backend, Model, Output, Simulation};

#[derive(Args)]
pub struct Run {
    #[command(flatten)]
    subject: Subject,
    /// Run each of these seeds, side by side, and give each numeric result with its 90% interval
    #[arg(long, value_name = "A..B", conflicts_with = "seed")]
    seeds: Option<Seeds>,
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
    limits: Limits,
}

/// All that a run needs besides its model.
pub struct Settings {
    start: Start,
    seat: Seat,
    engine: Engine,
    limits: Limits,
    output: Option<Output>,
    trace: bool,
    accounts: bool,
    interrupt: Arc<AtomicBool>,
    bar: Bar,
}

impl Run {
    pub fn main(self, catalog: &Catalog, matches: &ArgMatches) -> Result<(), Error> {
        if let Some(range) = self.schedules {
            self.subject.check_rereadable()?;
            return schedules::main(range, matches);
        }
        if let Some(seeds) = self.seeds {
            self.subject.check_rereadable()?;
            return replicate::main(&self.subject.choose(catalog)?.name, seeds, matches);
        }
        let nodes = self.nodes.clone();
        if nodes.launches() {
            self.subject.check_rereadable()?;
        }
        nodes.take_seat(|seat| self.on_node(seat, catalog))
    }

    /// Node 0 speaks for the whole run.
    fn on_node(mut self, seat: Seat, catalog: &Catalog) -> Result<(), Error> {
        let chosen = self.subject.choose(catalog)?;
        let is_first = seat.rank() == 0;
        let bar = Bar::new(is_first);
        self.engine.workers = self.engine.workers.or(seat.share_of_cores());
        let is_virtual = self.engine.simulated.has_virtual_clock(&seat);
        let page = self.report.take().filter(|_| is_first);
        let page = page
            .map(|path| PageFile::new(path, is_virtual, self.engine.preempts()))
            .transpose()?;
        let settings = Settings {
            start: chosen.start,
            engine: self.engine,
            limits: self.limits,
            output: if is_first { self.files.open()? } else { None },
            trace: self.files.trace,
            accounts: page.is_some(),
            interrupt: match &seat.interrupt {
                Some(from_launcher) => from_launcher.clone(),
                None => signals::catch(bar.clone())?,
            },
            bar: bar.clone(),
            seat,
        };
        let report = chosen.model.run(settings);
        bar.clear();
        let report = report?;
        let written = page.map_or(Ok(()), |page| page.write(&chosen.name, &report));
        let printed = match self.json {
            _ if !is_first => Ok(()),
            true => terminal::print(report.json()),
            false => terminal::print(report.text(&chosen.name)),
        };
        printed.and(written)
    }
}

impl Settings {
    pub fn apply<M: Model + Serialize>(self, simulation: Simulation<M>) -> Simulation<M> {
        let simulation = self.engine.simulated.apply(simulation, &self.seat);
        let (bar, above_bar) = (self.bar.clone(), self.bar);
        let mut simulation = self
            .limits
            .apply(self.engine.apply(self.start.apply(simulation)));
        if let Some(output) = self.output {
            simulation = simulation.output(output);
        }
        if let Some(cluster) = self.seat.cluster {
            simulation = simulation.cluster(cluster);
        }
        simulation
            .backend(if self.engine.baseline {
                Backend::Sequential
            } else {
                self.seat.backend
            })
            .trace(self.trace)
            .keep_account(self.accounts)
            .interrupt_on(self.interrupt)
            .on_progress(move |progress| bar.show(progress))
            .on_stall(move |stall| above_bar.say("warning", stall))
    }
}

pub fn describe(command: Command, program: &str, catalog: &Catalog) -> Command {
    subject::describe(command, catalog).after_help(examples(program, catalog))
}

/// Examples with this program's own model and parameter.
pub fn examples(program: &str, catalog: &Catalog) -> String {
    let first = catalog.entries.first();
    let run = match first.filter(|_| catalog.only().is_none()) {
        Some(entry) => format!("{program} run {}", entry.name),
        None => format!("{program} run"),
    };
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
