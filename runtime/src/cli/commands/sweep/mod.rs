//! `run --sweep`: every combination of the parameters' values, with each seed.

mod files;
mod journal;
mod points;

use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use clap::ArgMatches;
use serde_json::{Value, json};

use self::journal::{Entry, Header, Journal};
use self::points::{Point, Points};
use crate::Ended;
use crate::cli::catalog::Catalog;
use crate::cli::error::Error;
use crate::cli::experiment::{
    Experiment, Flags, Job, Seeds, Sweep, figures, passed_on, share_cores,
};
use crate::cli::progress::Bar;
use crate::cli::subject::Subject;
use crate::cli::terminal::{self, count};

const MOST_RUNS: usize = 100_000;
/// With no terminal, progress is a line this often.
const LOG_EVERY: Duration = Duration::from_secs(5);
/// The summary shows so many combinations.
const MOST_SHOWN: usize = 24;

pub struct Plan<'a> {
    pub subject: &'a Subject,
    pub catalog: &'a Catalog,
    pub sweeps: &'a [Sweep],
    pub seeds: Option<Seeds>,
}

/// A run that is still to do: the index of its point, and its seed.
type Missing = (usize, u64);

pub fn main(
    experiment: Experiment,
    plan: &Plan,
    given: &Flags,
    matches: &ArgMatches,
) -> Result<(), Error> {
    let flags = passed_on("sweep", given, matches)?;
    let chosen = plan.subject.choose(plan.catalog)?;
    let seed = chosen.start.seed.unwrap_or(1);
    let seeds = plan.seeds.map_or(seed..=seed, Seeds::iter);
    let wanted = plan.combinations(seeds.clone().count(), &experiment)?;
    if let Some(served) = experiment.serve() {
        return served;
    }
    let (folder, header) = (
        flags.value("out").map(PathBuf::from),
        Header::new(&chosen, plan.sweeps)?,
    );
    let mut points = Points::new(header.keys.clone());
    let indices: Vec<_> = wanted
        .into_iter()
        .filter_map(|point| points.want(point))
        .collect();
    let mut journal = None;
    if let Some(folder) = &folder {
        let (opened, entries) = Journal::open(folder, header, flags.has("overwrite"))?;
        points.keys.clone_from(&opened.header.keys);
        entries.into_iter().for_each(|entry| points.add(entry));
        points
            .check_inputs(plan)
            .map_err(|why| opened.refuse(why))?;
        journal = Some(opened);
    }
    // Seed by seed, so that an interrupted sweep has something of every point.
    let all = seeds.flat_map(|seed| indices.iter().map(move |index| (*index, seed)));
    let missing: Vec<_> = all
        .filter(|(index, seed)| !points.all[*index].runs.contains_key(seed))
        .collect();
    if points.runs() > 0 {
        terminal::say(
            "sweep",
            format_args!(
                "{} runs are done already, and {} are to do",
                points.runs(),
                missing.len()
            ),
        );
    }
    let ran = run(experiment, &missing, flags, &mut points, journal.as_mut());
    let written = folder.map_or(Ok(()), |folder| files::write(&folder, &points));
    if points.runs() > 0 {
        terminal::print(if matches.get_flag("json") {
            json(&points)
        } else {
            text(&chosen.name, &points)
        })?;
    }
    ran.and(written)
}

fn run(
    experiment: Experiment,
    missing: &[Missing],
    flags: Flags,
    points: &mut Points,
    mut journal: Option<&mut Journal>,
) -> Result<(), Error> {
    let folder = flags.value("out").map(PathBuf::from);
    let flags = flags.without(&["seed", "out", "overwrite"]);
    let (flags, batching) = share_cores(flags, missing.len(), &experiment);
    let jobs: Vec<_> = missing
        .iter()
        .map(|(index, seed)| job(&flags, &points.all[*index], *seed, folder.as_deref()))
        .collect();
    let (mut ended, mut failed, mut unsaved, mut is_cut, mut logged) =
        (0, 0, Ok(()), false, Instant::now());
    let mut on_end = |index: usize, result: Result<_, Error>, bar: &Bar| {
        let (point, seed) = missing[index];
        ended += 1;
        jobs[index]
            .flags
            .value("out")
            .into_iter()
            .for_each(|own| files::remove_if_empty(own.as_ref()));
        match result {
            Ok(run) => {
                let entry = Entry {
                    settings: points.all[point].settings.clone(),
                    seed,
                    run,
                };
                is_cut |= entry.run.ended == Ended::MaxWall;
                // One that was cut short is run again next time.
                if let Some(journal) = journal
                    .as_mut()
                    .filter(|_| entry.run.ended != Ended::MaxWall && unsaved.is_ok())
                {
                    unsaved = journal.add(&entry);
                }
                points.all[point].runs.insert(seed, entry.run);
            }
            Err(error) => {
                failed += 1;
                bar.say("error", error);
            }
        }
        if bar.is_hidden() && logged.elapsed() >= LOG_EVERY {
            logged = Instant::now();
            bar.say("progress", format_args!("{ended} of {} runs", jobs.len()));
        }
        if unsaved.is_ok() {
            ControlFlow::Continue(())
        } else {
            ControlFlow::Break(())
        }
    };
    experiment.run_each(&jobs, batching, &mut on_end)?;
    if is_cut {
        terminal::say(
            "warning",
            "--max-wall ended runs early, so their results cover different times",
        );
    }
    let again = if folder.is_some() {
        "; the same command runs what is missing"
    } else {
        ""
    };
    match (jobs.len(), unsaved?) {
        (all, ()) if ended < all => Err(Error::failed(format_args!(
            "interrupted after {ended} of {all} runs{again}"
        ))),
        (all, ()) if failed > 0 => Err(Error::failed(format_args!(
            "{failed} of {all} runs failed{again}"
        ))),
        _ => Ok(()),
    }
}

fn job(flags: &Flags, point: &Point, seed: u64, folder: Option<&Path>) -> Job {
    let mut flags = point
        .assignments()
        .fold(flags.clone(), |flags, setting| flags.with("set", setting));
    if let Some(folder) = folder {
        // What is there is of an attempt that was interrupted.
        flags = flags
            .with("out", files::of_run(folder, point, seed))
            .with_switch("overwrite");
    }
    Job {
        launcher: Vec::new(),
        flags: flags.with("seed", seed.to_string()),
    }
}

fn json(points: &Points) -> String {
    let describe = |point: &Point| {
        let mut all = figures::json(&point.runs.values().collect::<Vec<_>>());
        all["settings"] = json!(point.settings);
        let run = |(seed, run)| {
            let mut run = json!(run);
            run["seed"] = json!(seed);
            run
        };
        all["runs"] = point.runs.iter().map(run).collect();
        all
    };
    format!(
        "{}\n",
        json!({ "points": points.measured().map(describe).collect::<Value>() })
    )
}

fn text(model: &str, points: &Points) -> String {
    let events = count(
        points
            .measured()
            .flat_map(|point| point.runs.values())
            .map(|run| run.committed)
            .sum(),
    );
    let mut text = format!("{model}: {} runs, {events} events\n", points.runs());
    for point in points.measured().take(MOST_SHOWN) {
        let (settings, runs) = (
            point.assignments().collect::<Vec<_>>().join(" "),
            point.runs.values().collect::<Vec<_>>(),
        );
        text += &format!(
            "{}, seeds: {}\n{}",
            terminal::harmless(&settings),
            runs.len(),
            figures::text(&runs)
        );
    }
    text + &terminal::more(points.measured().count().saturating_sub(MOST_SHOWN))
}
