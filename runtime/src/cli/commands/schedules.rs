//! `run --schedules`: one simulation under many seeded schedules, in search of a race.

use clap::ArgMatches;
use serde_json::json;

use crate::Ended;
use crate::cli::error::Error;
use crate::cli::experiment::{Batching, Experiment, Flags, Job, Measurement, Seeds};
use crate::cli::flags::{engine::Engine, limits::Limits, nodes::Nodes};
use crate::cli::subject::Subject;
use crate::cli::terminal::{self, count};

pub fn main(
    experiment: Experiment,
    schedules: Seeds,
    given: &Flags,
    matches: &ArgMatches,
) -> Result<(), Error> {
    let flags = Flags::given::<Subject>(matches)
        .and(&Flags::given::<Nodes>(matches))
        .and(&Flags::given::<Engine>(matches))
        .and(&Flags::given::<Limits>(matches));
    if !flags.is_simulated() {
        return Err(Error::input("--schedules needs --backend simulated"));
    }
    let all = given.clone().without(&["schedules", "json"]);
    if let Some(name) = all.names().find(|name| !flags.has(name)) {
        return Err(Error::input(format_args!(
            "--{name} cannot be used with --schedules"
        )));
    }
    if let Some(served) = experiment.serve() {
        return served;
    }
    let job = |schedule: u64| Job {
        launcher: Vec::new(),
        flags: flags.clone().with("schedule", schedule.to_string()),
    };
    let jobs: Vec<_> = schedules.iter().map(job).collect();
    let batching = Batching::at_once(experiment.cores());
    let readings = experiment.run_all(&jobs, batching)?;
    readings.failure.map_or(Ok(()), Err)?;
    let runs: Vec<_> = readings.each.into_iter().flatten().collect();
    if runs.iter().any(|run| run.ended == Ended::MaxWall) {
        let why = "--max-wall ended a run early, so its answer could not be checked";
        return Err(Error::failed(why));
    }
    let total = |of: fn(&Measurement) -> u64| runs.iter().map(of).sum();
    let (rollbacks, preempted) = (total(|run| run.rollbacks), total(|run| run.preempted));
    terminal::print(match matches.get_flag("json") {
        true => {
            let totals =
                json!({"schedules": runs.len(), "rollbacks": rollbacks, "preempted": preempted});
            format!("{totals}\n")
        }
        false => format!(
            "{} schedules gave the sequential answer, with {} rollbacks and {} events preempted\n",
            count(runs.len() as u64),
            count(rollbacks),
            count(preempted)
        ),
    })
}
