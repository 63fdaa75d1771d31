//! `run --sweep` and `run --seeds`: every combination of the parameters' values, with each seed. Replications
//! are a sweep of no key.

mod files;
mod journal;
mod points;
mod running;

use std::path::{Path, PathBuf};

use clap::ArgMatches;
use serde_json::{Value, json};

use self::journal::{Header, Journal};
use self::points::Points;
use self::running::Running;
use crate::cli::catalog::Catalog;
use crate::cli::error::{Error, unknown};
use crate::cli::experiment::figures::{Estimates, Selection};
use crate::cli::experiment::{Experiment, Flags, Measurement, Seeds, Sweep, passed_on};
use crate::cli::flags::page::PageFile;
use crate::cli::flags::study::Study;
use crate::cli::report::study::{Combination, Findings};
use crate::cli::subject::Subject;
use crate::cli::terminal;

const MOST_RUNS: usize = 100_000;

pub struct Plan<'a> {
    pub subject: &'a Subject,
    pub catalog: &'a Catalog,
    pub sweeps: &'a [Sweep],
    pub seeds: Option<Seeds>,
    pub study: &'a Study,
    /// The folder of the snapshot from which all runs start.
    pub snapshot: Option<&'a Path>,
    pub report: Option<&'a Path>,
}

pub fn main(
    experiment: Experiment,
    plan: &Plan,
    given: &Flags,
    matches: &ArgMatches,
) -> Result<(), Error> {
    let mut flags = passed_on(
        if plan.sweeps.is_empty() {
            "seeds"
        } else {
            "sweep"
        },
        given,
        matches,
    )?;
    let chosen = plan.subject.choose(plan.catalog)?;
    let seed = chosen.start.seed.unwrap_or(1);
    let seeds = plan.seeds.map_or(seed..=seed, Seeds::iter);
    let wanted = plan.combinations(seeds.clone().count(), &experiment)?;
    if let Some(served) = experiment.serve() {
        return served;
    }
    let page = plan
        .report
        .map(|path| PageFile::new(path.to_owned(), false, false))
        .transpose()?;
    if page.is_some() {
        flags = flags.with_switch("curves");
    }
    let mut points = Points::new(plan.sweeps.iter().map(|sweep| sweep.key.clone()).collect());
    let indices: Vec<_> = wanted
        .into_iter()
        .filter_map(|point| points.want(point))
        .collect();
    let (folder, mut journal) = (flags.value("out").map(PathBuf::from), None);
    if let Some(folder) = &folder {
        let (opened, entries) =
            Journal::open(folder, Header::new(&chosen, plan)?, flags.has("overwrite"))?;
        points.keys.clone_from(&opened.header.keys);
        entries.into_iter().for_each(|entry| points.add(entry));
        points
            .check_inputs(plan)
            .map_err(|why| opened.refuse(why))?;
        journal = Some(opened);
    }
    let mut running = Running {
        experiment,
        flags,
        points,
        indices,
        journal,
    };
    let ran = running
        .run(seeds.clone())
        .and_then(|()| running.run_until_precise(*seeds.end(), plan.study));
    let Running { points, .. } = running;
    let findings = points.findings(&chosen.name, plan.study);
    let written = folder.map_or(Ok(()), |folder| files::write(&folder, &points, &findings));
    if points.runs() == 0 {
        return ran.and(written);
    }
    let reported = page.map_or(Ok(()), |page| page.write_study(&findings));
    terminal::print(if matches.get_flag("json") {
        json(&findings)
    } else {
        findings.text()
    })?;
    ran.and(written)
        .and(reported)
        .and_then(|()| check_chosen(&findings))
}

/// Refuses a figure of `--show` that no run has.
fn check_chosen(findings: &Findings) -> Result<(), Error> {
    if findings.chosen.is_empty() {
        return Ok(());
    }
    let all: Vec<_> = findings
        .combinations
        .iter()
        .map(|one| findings.estimates(one, Measurement::figures))
        .collect();
    match findings
        .chosen
        .iter()
        .find(|path| all.iter().all(|estimates| estimates.get(path).is_none()))
    {
        Some(path) => Err(unknown_figure(path, &all[0])),
        None => Ok(()),
    }
}

fn unknown_figure(path: &str, estimates: &Estimates) -> Error {
    let known: Vec<_> = estimates.all.iter().map(|(path, _)| &**path).collect();
    Error::input(unknown("figure", path, &known))
}

fn json(findings: &Findings) -> String {
    let describe = |one: &Combination| {
        let [results, statistics]: [Selection; 2] =
            [Measurement::result_figures, Measurement::statistic_figures];
        let mut all = json!({
            "results": findings.estimates(one, results).json(),
            "statistics": findings.estimates(one, statistics).json(),
        });
        if let (Some(results), Some(statistics)) = (
            findings.differences(one, results),
            findings.differences(one, statistics),
        ) {
            all["differences"] =
                json!({ "results": results.json(), "statistics": statistics.json() });
        }
        if !findings.keys.is_empty() {
            all["settings"] = findings
                .keys
                .iter()
                .cloned()
                .zip(one.values.iter().copied())
                .collect();
        }
        let run = |(seed, run)| {
            let mut run = json!(run);
            run["seed"] = json!(seed);
            run.as_object_mut()
                .map(|fields| fields.shift_remove("plots"));
            run
        };
        all["runs"] = one.runs.iter().map(run).collect();
        all
    };
    let mut all = match findings.keys {
        [] => describe(&findings.combinations[0]),
        _ => json!({ "points": findings.combinations.iter().map(describe).collect::<Value>() }),
    };
    all["confidence"] = json!(findings.confidence);
    format!("{all}\n")
}
