//! `run --seeds`: independent replications, and what they say of each numeric result.

use std::path::Path;

use clap::ArgMatches;
use serde_json::json;

use crate::Ended;
use crate::cli::error::Error;
use crate::cli::experiment::{
    Experiment, Flags, Job, Measurement, Seeds, figures, passed_on, share_cores,
};
use crate::cli::terminal::{self, count};

pub fn main(
    experiment: Experiment,
    model: &str,
    seeds: Seeds,
    given: &Flags,
    matches: &ArgMatches,
) -> Result<(), Error> {
    let flags = passed_on("seeds", given, matches)?;
    if let Some(served) = experiment.serve() {
        return served;
    }
    let (flags, batching) = share_cores(flags, seeds.iter().count(), &experiment);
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
    let readings = experiment.run_all(&jobs, batching)?;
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

fn json(runs: &[(u64, Measurement)]) -> String {
    let mut all = figures::json(&runs.iter().map(|(_, run)| run).collect::<Vec<_>>());
    let run = |(seed, run): &(u64, Measurement)| {
        let mut run = json!(run);
        run["seed"] = json!(seed);
        run
    };
    all["runs"] = runs.iter().map(run).collect();
    format!("{all}\n")
}

fn text(model: &str, seeds: Seeds, runs: &[(u64, Measurement)]) -> String {
    let runs: Vec<_> = runs.iter().map(|(_, run)| run).collect();
    let events = count(runs.iter().map(|run| run.committed).sum());
    format!(
        "{model}, seeds {seeds}: {} runs, {events} events\n{}",
        runs.len(),
        figures::text(&runs)
    )
}
