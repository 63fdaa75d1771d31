//! A sweep's tables and plots, and the folders of its runs' streams.

use std::collections::{BTreeSet, HashMap};
use std::fs;
use std::path::{Path, PathBuf};

use serde_json::Value;
use xxhash_rust::xxh3::xxh3_64;

use super::points::{Point, Points};
use crate::cli::error::Error;
use crate::cli::experiment::Measurement;
use crate::cli::experiment::figures::Estimates;
use crate::cli::report::study::{Combination, Findings};
use crate::cli::terminal;
use crate::output::csv::write_text;

const RUNS: &str = "runs.csv";
const SUMMARY: &str = "summary.csv";
const DIFFERENCES: &str = "differences.csv";
const PLOTS: &str = "plots";
const STREAMS: &str = "streams";
const MOST_PLOTS: usize = 200;

pub fn check_unused(folder: &Path) -> Result<(), Error> {
    match [RUNS, SUMMARY, DIFFERENCES, PLOTS, STREAMS]
        .map(|name| folder.join(name))
        .iter()
        .find(|path| path.exists())
    {
        Some(path) => Err(Error::input(format_args!(
            "{} exists: choose another folder, or pass --overwrite",
            path.display()
        ))),
        None => Ok(()),
    }
}

pub fn of_run(folder: &Path, point: &Point, seed: u64) -> PathBuf {
    if point.settings.is_empty() {
        return folder.join(format!("seed-{seed}"));
    }
    let name = file_name(&point.assignments().collect::<Vec<_>>().join(","));
    folder.join(STREAMS).join(name).join(format!("seed-{seed}"))
}

/// The folder of a run that has emitted nothing. Those above it may be in use.
pub fn remove_if_empty(of_run: &Path) {
    let _ = fs::remove_dir(of_run);
}

/// The user's text itself, if every system takes that as a name. Otherwise a part of it, and a checksum.
fn file_name(text: &str) -> String {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "._-=,()".contains(c);
    let plain = |c: char| {
        if is_plain(c) { c } else { '_' }
    };
    match text.chars().all(is_plain)
        && text.len() <= 80
        && text.starts_with(char::is_alphanumeric)
        && !text.ends_with('.')
    {
        true => text.to_owned(),
        false => format!(
            "{}-{:08x}",
            text.trim_start_matches(['.', '-'])
                .chars()
                .take(80)
                .map(plain)
                .collect::<String>(),
            xxh3_64(text.as_bytes()) as u32
        ),
    }
}

pub fn write(folder: &Path, points: &Points, findings: &Findings) -> Result<(), Error> {
    let save = |path: PathBuf, text: String| {
        let written = fs::create_dir_all(path.parent().unwrap_or(folder))
            .and_then(|()| fs::write(&path, text));
        written.map_err(|why| Error::failed(format_args!("cannot write {}: {why}", path.display())))
    };
    if points.keys.is_empty() && points.runs() == 0 {
        return Ok(());
    }
    save(folder.join(RUNS), runs(points))?;
    save(
        folder.join(SUMMARY),
        summary(findings, |one| {
            findings.estimates(one, Measurement::figures)
        }),
    )?;
    if points.keys.is_empty() {
        return Ok(());
    }
    let differences = |one: &Combination| {
        findings
            .differences(one, Measurement::figures)
            .unwrap_or_default()
    };
    save(folder.join(DIFFERENCES), summary(findings, differences))?;
    for point in &points.all {
        of_run(folder, point, 0)
            .ancestors()
            .skip(1)
            .take(2)
            .for_each(remove_if_empty);
    }
    let estimates: Vec<_> = findings
        .combinations
        .iter()
        .map(|one| findings.estimates(one, Measurement::main_figures))
        .collect();
    let paths: BTreeSet<_> = estimates
        .iter()
        .flat_map(|estimates| &estimates.all)
        .map(|(path, _)| path)
        .collect();
    let mut paths = Vec::from_iter(paths);
    // Those of a whole go before those of its parts.
    paths.sort_by_key(|path| (!findings.chosen.contains(path), path.matches('.').count()));
    if paths.len() > MOST_PLOTS {
        terminal::say(
            "warning",
            format_args!(
                "only the first {MOST_PLOTS} of {} results are plotted",
                paths.len()
            ),
        );
    }
    paths.into_iter().take(MOST_PLOTS).try_for_each(|path| {
        let chart = findings.chart(path, &[("", path.clone())], &estimates);
        save(
            folder.join(PLOTS).join(file_name(path) + ".svg"),
            chart.svg(),
        )
    })
}

fn line(csv: &mut String, cells: impl IntoIterator<Item: AsRef<str>>) {
    for cell in cells {
        write_text(csv, cell.as_ref());
        csv.push(',');
    }
    csv.pop();
    csv.push('\n');
}

fn values<'a>(keys: &'a [String], point: &'a Point) -> impl Iterator<Item = String> + 'a {
    keys.iter().map(|key| point.settings[key].clone())
}

fn runs(points: &Points) -> String {
    let all = || {
        points
            .measured()
            .flat_map(|point| point.runs.iter().map(move |(seed, run)| (point, seed, run)))
    };
    let mut header: Vec<_> = points
        .keys
        .iter()
        .cloned()
        .chain(["seed".to_owned()])
        .collect();
    let (fixed, mut columns) = (header.len(), HashMap::new());
    for (path, _) in all().flat_map(|(.., run)| run.figures()) {
        columns.entry(path).or_insert_with_key(|path| {
            header.push(if header[..fixed].contains(path) {
                format!("results.{path}")
            } else {
                path.clone()
            });
            header.len() - 1
        });
    }
    let mut csv = String::new();
    line(&mut csv, &header);
    for (point, seed, run) in all() {
        let mut cells: Vec<_> = values(&points.keys, point)
            .chain([seed.to_string()])
            .collect();
        cells.resize(header.len(), String::new());
        for (path, value) in run.figures() {
            cells[columns[&path]] = match value {
                Value::String(text) => text.clone(),
                _ => value.to_string(),
            };
        }
        line(&mut csv, cells);
    }
    csv
}

/// A row for each combination and figure that has an estimate.
fn summary(findings: &Findings, estimates: impl Fn(&Combination) -> Estimates) -> String {
    let mut csv = String::new();
    line(
        &mut csv,
        findings
            .keys
            .iter()
            .map(String::as_str)
            .chain(["result", "mean", "low", "high", "seeds"]),
    );
    for one in &findings.combinations {
        for (path, estimate) in estimates(one).all {
            let [low, high] = estimate
                .interval
                .map(|ends| ends.map(|end| end.to_string()))
                .unwrap_or_default();
            let cells = [
                path,
                estimate.mean.to_string(),
                low,
                high,
                estimate.samples.to_string(),
            ];
            line(
                &mut csv,
                one.values
                    .iter()
                    .map(|value| (*value).to_owned())
                    .chain(cells),
            );
        }
    }
    csv
}
