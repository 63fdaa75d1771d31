//! `run --schedules`: one simulation under many seeded schedules, in search of a race.

use clap::ArgMatches;
use serde_json::json;

use super::error::Error;
use super::experiment::{self, Flags, Reading, Seeds, Trial};
use super::flags::{engine::Engine, limits::Limits, nodes::Nodes};
use super::subject::Subject;
use super::terminal::{self, count};
use crate::Ended;

pub fn main(schedules: Seeds, given: &Flags, matches: &ArgMatches) -> Result<(), Error> {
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
    let trial = |schedule: u64| Trial {
        launcher: Vec::new(),
        flags: flags.clone().with("schedule", schedule.to_string()),
    };
    let trials: Vec<_> = schedules.iter().map(trial).collect();
    let readings = experiment::run_all(&trials, experiment::cores())?;
    readings.failure.map_or(Ok(()), Err)?;
    let runs: Vec<_> = readings.each.into_iter().flatten().collect();
    if runs.iter().any(|run| run.ended == Ended::MaxWall) {
        let why = "--max-wall ended a run early, so its answer could not be checked";
        return Err(Error::failed(why));
    }
    let total = |of: fn(&Reading) -> u64| runs.iter().map(of).sum();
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
