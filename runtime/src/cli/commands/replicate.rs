//! `run --seeds`: independent replications, and what they say of each numeric result.

use std::collections::HashMap;
use std::path::Path;

use clap::ArgMatches;
use serde_json::{Map, Value, json};

use crate::Ended;
use crate::cli::error::{Error, brief};
use crate::cli::experiment::{self, Flags, Job, Measurement, SINGLE_RUN_FLAGS, Seeds};
use crate::cli::flags::{engine::Engine, files::Files, limits::Limits, nodes::Nodes};
use crate::cli::report::estimate::Estimate;
use crate::cli::subject::Subject;
use crate::cli::terminal::{self, count, short};

/// The summary shows this many results.
const MOST_RESULTS: usize = 30;

pub fn main(model: &str, seeds: Seeds, given: &Flags, matches: &ArgMatches) -> Result<(), Error> {
    let (flags, at_once) = share_cores(passed_on(given, matches)?, seeds.iter().count());
    let job = |seed: u64| {
        let mut flags = flags.clone().with("seed", seed.to_string());
        if let Some(folder) = flags.value("out") {
            let folder = Path::new(folder).join(format!("seed-{seed}"));
            flags = flags.without(&["out"]).with("out", folder);
        }
        Job {
            launcher: Vec::new(),
            flags,
        }
    };
    let jobs: Vec<_> = seeds.iter().map(job).collect();
    let readings = experiment::run_all(&jobs, at_once)?;
    let runs = seeds.iter().zip(readings.each);
    let runs: Vec<_> = runs.filter_map(|(seed, run)| Some((seed, run?))).collect();
    if runs.iter().any(|(_, run)| run.ended == Ended::MaxWall) {
        let warning = "--max-wall ended runs early, so their results cover different times";
        terminal::say("warning", warning);
    }
    if !runs.is_empty() {
        terminal::print(match matches.get_flag("json") {
            true => json(&runs),
            false => text(model, seeds, &runs),
        })?;
    }
    readings.failure.map_or(Ok(()), Err)
}

/// The flags that each replication gets. Any other belongs to a single run.
fn passed_on(given: &Flags, matches: &ArgMatches) -> Result<Flags, Error> {
    let flags = Flags::given::<Subject>(matches)
        .and(&Flags::given::<Nodes>(matches))
        .and(&Flags::given::<Engine>(matches))
        .and(&Flags::given::<Files>(matches))
        .and(&Flags::given::<Limits>(matches))
        .without(&SINGLE_RUN_FLAGS);
    if flags.is_backend("mpi") {
        return Err(Error::input(
            "--seeds cannot start MPI: give each `mpirun` its own --seed",
        ));
    }
    let all = given.clone().without(&["seeds", "json"]);
    match all.names().find(|name| !flags.has(name)) {
        Some(name) => Err(Error::input(format_args!(
            "--{name} is for a single run, and cannot be used with --seeds"
        ))),
        None => Ok(flags),
    }
}

/// How many replications to run at once. They need no synchronisation, so unless the user has chosen
/// an engine, they get a core each before any gets two.
fn share_cores(flags: Flags, replications: usize) -> (Flags, usize) {
    let cores = experiment::cores();
    if !["backend", "nodes", "workers"]
        .iter()
        .any(|name| flags.has(name))
    {
        return match cores / replications {
            0 | 1 => (flags.with("backend", "sequential"), cores),
            workers => (flags.with("workers", workers.to_string()), replications),
        };
    }
    let threads = match flags.is_backend("sequential") || flags.is_simulated() {
        true => 1,
        false => flags.count("workers").unwrap_or(cores) * flags.processes(),
    };
    (flags, cores / threads.max(1))
}

/// Each number in the results, by its dotted path, over the runs that have it.
fn estimates(runs: &[(u64, Measurement)]) -> Vec<(String, Estimate)> {
    let (mut places, mut samples) = (HashMap::new(), Vec::<(String, Vec<f64>)>::new());
    for (_, run) in runs {
        visit_numbers("", &run.results, &mut |path, number| {
            let place = *places.entry(path.to_owned()).or_insert_with(|| {
                samples.push((path.to_owned(), Vec::new()));
                samples.len() - 1
            });
            samples[place].1.push(number);
        });
    }
    let estimate = |(path, samples)| Some((path, Estimate::of(samples)?));
    samples.into_iter().filter_map(estimate).collect()
}

fn visit_numbers(path: &str, value: &Value, visit: &mut impl FnMut(&str, f64)) {
    let mut enter = |step: &dyn std::fmt::Display, value| match path {
        "" => visit_numbers(&step.to_string(), value, visit),
        _ => visit_numbers(&format!("{path}.{step}"), value, visit),
    };
    match value {
        Value::Object(fields) => fields.iter().for_each(|(name, value)| enter(name, value)),
        Value::Array(items) => (0..).zip(items).for_each(|(at, value)| enter(&at, value)),
        _ => {
            if let Some(number) = value.as_f64() {
                visit(if path.is_empty() { "value" } else { path }, number);
            }
        }
    }
}

fn json(runs: &[(u64, Measurement)]) -> String {
    let results = estimates(runs).into_iter();
    let results: Map<_, _> = results.map(|(path, mean)| (path, json!(mean))).collect();
    let run = |(seed, run): &(u64, Measurement)| {
        let mut run = json!(run);
        run["seed"] = json!(seed);
        run
    };
    let runs: Vec<_> = runs.iter().map(run).collect();
    format!("{}\n", json!({ "results": results, "runs": runs }))
}

fn text(model: &str, seeds: Seeds, runs: &[(u64, Measurement)]) -> String {
    let events = count(runs.iter().map(|(_, run)| run.committed).sum());
    let title = format!(
        "{model}, seeds {seeds}: {} runs, {events} events",
        runs.len()
    );
    let estimates = estimates(runs);
    if estimates.is_empty() {
        return format!("{title}\nThe model has no numeric results.\n");
    }
    let mut rows = vec![["result", "mean", "90% interval", ""].map(str::to_owned)];
    for (path, estimate) in estimates.iter().take(MOST_RESULTS) {
        let ends = estimate.interval.map(|ends| ends.map(short).join(" to "));
        let note = (estimate.samples < runs.len()).then(|| format!("{} runs", estimate.samples));
        rows.push([
            brief(path),
            short(estimate.mean),
            ends.unwrap_or("none".to_owned()),
            note.unwrap_or_default(),
        ]);
    }
    let more = match estimates.len().saturating_sub(MOST_RESULTS) {
        0 => String::new(),
        more => format!("  and {more} more, which --json prints\n"),
    };
    format!("{title}\n{}{more}", terminal::columns(&rows))
}
