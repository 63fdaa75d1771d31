//! A comparison's CSV files and plots.

use std::fs;
use std::path::Path;

use super::findings::{Comparison, Measure, Point, Variant};
use crate::cli::error::Error;
use crate::cli::experiment::axis;
use crate::cli::report::chart::{Chart, Series};
use crate::output::csv::write_text;

const RUNS: &str = "runs.csv";
const SUMMARY: &str = "summary.csv";

/// Makes sure before the first run that its figures will have somewhere to go.
pub fn prepare(folder: &Path, overwrite: bool) -> Result<(), Error> {
    let refuse = |why| Error::input(format_args!("cannot write to {}: {why}", folder.display()));
    fs::create_dir_all(folder).map_err(refuse)?;
    let tables = [RUNS, SUMMARY].map(str::to_owned);
    let names = tables.into_iter().chain(Measure::ALL.map(plot_name));
    match names
        .map(|name| folder.join(name))
        .find(|path| path.exists())
    {
        Some(_) if overwrite => Ok(()),
        Some(path) => Err(Error::input(format_args!(
            "{} exists: choose another folder, or pass --overwrite",
            path.display()
        ))),
        None => {
            let probe = folder.join(RUNS);
            fs::write(&probe, "")
                .and_then(|()| fs::remove_file(&probe))
                .map_err(refuse)
        }
    }
}

pub fn write(folder: &Path, findings: &Comparison) -> Result<(), Error> {
    let save = |name: &str, text: String| {
        let path = folder.join(name);
        fs::write(&path, text)
            .map_err(|why| Error::failed(format_args!("cannot write {}: {why}", path.display())))
    };
    save(RUNS, runs(findings))?;
    save(SUMMARY, summary(findings))?;
    let plot = |measure| save(&plot_name(measure), plot(findings, measure).svg());
    Measure::ALL.into_iter().try_for_each(plot)
}

fn plot_name(measure: Measure) -> String {
    format!("{}.svg", measure.key())
}

/// Adds a line. Only its first cell, which is there if something was swept, is the user's text.
fn line(csv: &mut String, swept: Option<&String>, cells: &[String]) {
    if let Some(text) = swept {
        write_text(csv, text);
        csv.push(',');
    }
    csv.extend([&cells.join(","), "\n"]);
}

fn runs(findings: &Comparison) -> String {
    let header = "mode,seed,committed,executed,revoked,rollbacks,preempted,seconds,event_rate,\
                  rollback_frequency,revoked_per_committed,preempted_share,digest";
    let mut csv = String::new();
    line(&mut csv, findings.swept.as_ref(), &[header.to_owned()]);
    for point in &findings.points {
        for turn in &point.turns {
            for (mode, run) in Variant::ALL.into_iter().zip(&turn.readings) {
                let cells: [&dyn ToString; _] = [
                    &mode.key(),
                    &turn.seed,
                    &run.committed,
                    &run.executed,
                    &run.revoked,
                    &run.rollbacks,
                    &run.preempted,
                    &run.seconds,
                    &run.event_rate,
                    &run.rollback_frequency,
                    &run.revoked_per_committed,
                    &run.preempted_share,
                    &run.digest,
                ];
                line(
                    &mut csv,
                    point.value.as_ref(),
                    &cells.map(ToString::to_string),
                );
            }
        }
    }
    csv
}

fn summary(findings: &Comparison) -> String {
    let mut csv = String::new();
    let header = "mode,measure,mean,low,high,seeds".to_owned();
    line(&mut csv, findings.swept.as_ref(), &[header]);
    for point in &findings.points {
        for mode in Variant::ALL {
            for measure in Measure::ALL {
                let Some(estimate) = point.estimate(mode, measure) else {
                    continue;
                };
                let ends = estimate
                    .interval
                    .map(|ends| ends.map(|end| end.to_string()));
                let [low, high] = ends.unwrap_or_default();
                let cells = [
                    mode.key().to_owned(),
                    measure.key().to_owned(),
                    estimate.mean.to_string(),
                    low,
                    high,
                    estimate.samples.to_string(),
                ];
                line(&mut csv, point.value.as_ref(), &cells);
            }
        }
    }
    csv
}

fn plot(findings: &Comparison, measure: Measure) -> Chart {
    let (title, y_label, scale) = match measure {
        Measure::EventRate => ("Event rate", "committed events a second", 1.0),
        Measure::RollbackFrequency => ("Rollback frequency (RF)", "rollbacks / executed", 1.0),
        Measure::RevokedPerCommitted => ("Revoked events (RECE)", "revoked / committed", 1.0),
        Measure::PreemptedShare => ("Preemptive rollbacks (F)", "preempted / rollbacks", 1.0),
        Measure::SpeedUp => ("Speed-up", "times the sequential rate", 1.0),
        Measure::Gain => ("Gain from preemption", "% over preemption off", 100.0),
    };
    let values = findings
        .points
        .iter()
        .map(|point| point.value.as_ref().unwrap_or(&findings.model).as_str());
    let (xs, categories) = axis(&values.collect::<Vec<_>>());
    let series = |mode: Variant| {
        let point = |(x, point): (&f64, &Point)| {
            Some((*x, point.estimate(mode, measure)?.map(|y| scale * y)))
        };
        Series {
            name: mode.name().to_owned(),
            points: xs.iter().zip(&findings.points).filter_map(point).collect(),
        }
    };
    // In this order, each mode has one colour in all plots.
    let series = Variant::ALL.into_iter().rev().map(series);
    Chart {
        title: format!("{title}: {}", findings.subject()),
        x_label: findings.swept.clone().unwrap_or_default(),
        y_label: y_label.to_owned(),
        categories,
        series: series.filter(|series| !series.points.is_empty()).collect(),
        ..Chart::default()
    }
}
