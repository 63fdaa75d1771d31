//! `compare`: the sequential engine, and preemption off and on, over seeds and a swept parameter.

mod files;
pub mod findings;
mod sweep;

use std::path::PathBuf;

use clap::{ArgMatches, Args, Command, ValueHint};

use self::findings::{Comparison, Point, SeedRuns, Variant};
use crate::Ended;
use crate::cli::catalog::Catalog;
use crate::cli::error::Error;
use crate::cli::experiment::Sweep;
use crate::cli::experiment::{
    Batching, Experiment, Flags, Job, Measurement, SINGLE_RUN_FLAGS, Seeds,
};
use crate::cli::flags::engine::Engine;
use crate::cli::flags::limits::Limits;
use crate::cli::flags::nodes::Nodes;
use crate::cli::subject::{self, Subject};
use crate::cli::terminal;

/// The flags of `run` that a comparison sets itself.
const OWN_FLAGS: [&str; 2] = ["seed", "preempt"];
const MOST_RUNS: usize = 300_000;

#[derive(Args)]
pub struct Compare {
    #[command(flatten)]
    subject: Subject,
    /// The seeds, from the first to the last
    #[arg(long, value_name = "A..B", default_value = "1..5")]
    seeds: Seeds,
    /// Repeat for each value of a parameter, or of `nodes` or `workers`
    #[arg(long, value_name = "KEY=V1,V2,...")]
    sweep: Option<Sweep>,
    /// Start each parallel run through this command, such as 'mpirun -n 8'
    #[arg(long, value_name = "COMMAND")]
    launcher: Option<String>,
    /// Write runs.csv, summary.csv and an SVG plot of each measure to this folder
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath)]
    out: Option<PathBuf>,
    /// Let those files replace existing ones
    #[arg(long, requires = "out")]
    overwrite: bool,
    /// Print one JSON object instead of the table
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    nodes: Nodes,
    #[command(flatten)]
    engine: Engine,
    #[command(flatten)]
    limits: Limits,
}

/// Where a trial belongs.
#[derive(Clone, Copy)]
struct Place {
    point: usize,
    seed: u64,
    mode: Variant,
}

impl Compare {
    pub fn main(self, catalog: &Catalog, matches: &ArgMatches) -> Result<(), Error> {
        let common = Flags::given::<Subject>(matches).and(&Flags::given::<Limits>(matches));
        let engine = Flags::given::<Nodes>(matches).and(&Flags::given::<Engine>(matches));
        check_flags(&common.clone().and(&engine), self.launcher.is_some())?;
        self.subject.check_rereadable()?;
        let experiment = Experiment::begin(&self.nodes)?;
        let chosen = self.subject.choose(catalog)?;
        experiment.keep_inputs(&chosen);
        let points = match &self.sweep {
            Some(sweep) => sweep.apply(&self.subject, catalog, &common, &engine, &experiment)?,
            None => vec![(common, engine.clone())],
        };
        let places = self.places(points.len())?;
        if let Some(served) = experiment.serve() {
            return served;
        }
        if let Some(folder) = &self.out {
            files::prepare(folder, self.overwrite)?;
        }
        let job = |place: &Place| {
            let (common, engine) = &points[place.point];
            self.job(common.clone(), engine, *place)
        };
        let jobs: Vec<_> = places.iter().map(job).collect();
        // Runs that are timed by the wall clock get their task to themselves, and those of a seed the same task.
        let is_simulated = engine.is_simulated();
        let batching = match is_simulated {
            true => Batching::at_once(experiment.cores()),
            false => Batching {
                at_once: 1,
                together: Variant::ALL.len(),
            },
        };
        let readings = experiment.run_all(&jobs, batching)?;

        let mut findings = Comparison {
            model: chosen.name,
            is_simulated,
            swept: self.sweep.as_ref().map(|sweep| sweep.key.clone()),
            points: match &self.sweep {
                Some(sweep) => sweep
                    .values
                    .iter()
                    .cloned()
                    .map(Some)
                    .map(Point::new)
                    .collect(),
                None => vec![Point::new(None)],
            },
        };
        let mismatch = sort_into(&mut findings, &places, &jobs, readings.each).err();
        findings.points.retain(|point| !point.turns.is_empty());
        // What was measured before a failure is kept.
        if !findings.points.is_empty() {
            self.publish(&findings)?;
        }
        mismatch.or(readings.failure).map_or(Ok(()), Err)
    }

    /// The trials in order. The modes take turns, and each goes first as often as the others, so
    /// that a drift in the machine's speed favours none.
    fn places(&self, points: usize) -> Result<Vec<Place>, Error> {
        let runs = self.seeds.iter().count() * points * Variant::ALL.len();
        if runs > MOST_RUNS {
            return Err(Error::input(format_args!(
                "the comparison needs {runs} runs, and may have at most {MOST_RUNS}"
            )));
        }
        let mut places = Vec::with_capacity(runs);
        let mut modes = Variant::ALL;
        for seed in self.seeds.iter() {
            for point in 0..points {
                places.extend(modes.map(|mode| Place { point, seed, mode }));
            }
            modes.rotate_left(1);
        }
        Ok(places)
    }

    fn job(&self, common: Flags, engine: &Flags, Place { seed, mode, .. }: Place) -> Job {
        let flags = match mode {
            Variant::Sequential if engine.is_simulated() => {
                let clock = engine.clone().without(&["nodes", "workers"]);
                common.and(&clock).with_switch("baseline")
            }
            Variant::Sequential => common.with("backend", "sequential"),
            Variant::Off => common.and(engine).with("preempt", "off"),
            Variant::On => common.and(engine).with("preempt", "on"),
        };
        let launcher = self.launcher.iter().filter(|_| mode != Variant::Sequential);
        let launcher = launcher.flat_map(|command| command.split_whitespace());
        Job {
            launcher: launcher.map(str::to_owned).collect(),
            flags: flags.with("seed", seed.to_string()),
        }
    }

    fn publish(&self, findings: &Comparison) -> Result<(), Error> {
        let printed = terminal::print(match self.json {
            true => findings.json(),
            false => findings.table(),
        });
        let written = self
            .out
            .as_ref()
            .map(|folder| files::write(folder, findings));
        printed.and(written.unwrap_or(Ok(())))
    }
}

fn check_flags(flags: &Flags, has_launcher: bool) -> Result<(), Error> {
    if flags.has("peers") || flags.is_backend("mpi") && !has_launcher {
        return Err(Error::input(
            "a comparison starts its nodes anew for each run: say how with --launcher, such as \
             --backend mpi --launcher 'mpirun -n 8'",
        ));
    }
    if flags.is_backend("sequential") {
        return Err(Error::input(
            "the sequential engine is the baseline: give --backend a parallel one to compare with it",
        ));
    }
    if let Some(name) = SINGLE_RUN_FLAGS.iter().find(|name| flags.has(name)) {
        return Err(Error::input(format_args!("--{name} is for a single run")));
    }
    match OWN_FLAGS.iter().find(|name| flags.has(name)) {
        Some(name) => Err(Error::input(format_args!(
            "a comparison sets --{name} itself: it runs each of --seeds with preemption off and on"
        ))),
        None => Ok(()),
    }
}

/// Keeps each turn whose three runs all finished. They must have given one answer.
fn sort_into(
    findings: &mut Comparison,
    places: &[Place],
    jobs: &[Job],
    readings: Vec<Option<Measurement>>,
) -> Result<(), Error> {
    let mut runs: Vec<_> = places.iter().zip(jobs).zip(readings).collect();
    for turn in runs.as_chunks_mut::<3>().0 {
        turn.sort_by_key(|((place, _), _)| place.mode);
        let [Some(sequential), Some(off), Some(on)] = turn.each_mut().map(|run| run.1.take())
        else {
            continue;
        };
        let readings = [sequential, off, on];
        // The wall clock cuts each run at another place.
        let is_whole = readings.iter().all(|run| run.ended != Ended::MaxWall);
        let differs = |run: &Measurement| is_whole && run.digest != readings[0].digest;
        let ((place, oracle), _) = turn[0];
        if let Some(odd) = readings.iter().position(differs) {
            return Err(Error::failed(format_args!(
                "these runs give different answers, so the model may not repeat itself (`verify` \
                 finds the cause):\n{}\n{}",
                oracle.command_line(),
                turn[odd].0.1.command_line()
            )));
        }
        findings.points[place.point].turns.push(SeedRuns {
            seed: place.seed,
            readings,
        });
    }
    Ok(())
}

pub fn describe(command: Command, program: &str, catalog: &Catalog) -> Command {
    let command = command.mut_args(|arg| match arg.get_long() {
        Some(name) if OWN_FLAGS.contains(&name) || SINGLE_RUN_FLAGS.contains(&name) => {
            arg.hide(true)
        }
        _ => arg,
    });
    let model = catalog.model_in_examples();
    subject::describe(command, catalog).after_help(format!(
        "RF is rollbacks for each executed event, RECE revoked events for each committed one, and F \
         the share of rollbacks that stopped an event. Speed-up is over the sequential engine, and \
         gain is over preemption off.\n\n\
         Examples:\n  {program} compare{model} --end 100\n  \
         {program} compare{model} --end 100 --sweep workers=1,2,4 --out figures"
    ))
}
