//! The figures of runs by their dotted paths, and what replications say of each.

use std::collections::{BTreeSet, HashMap};

use serde_json::Value;

use super::Measurement;
use crate::cli::error::brief;
use crate::cli::report::estimate::Estimate;
use crate::cli::terminal::{self, short};

/// A summary shows this many figures.
const MOST_SHOWN: usize = 30;

/// A number, a text or a truth, and its path.
pub type Figure<'a> = (String, &'a Value);

impl Measurement {
    pub fn result_figures(&self) -> Vec<Figure<'_>> {
        let mut figures = Vec::new();
        visit("", &self.results, &mut figures);
        figures
    }

    pub fn statistic_figures(&self) -> Vec<Figure<'_>> {
        let mut figures = Vec::new();
        visit("", &self.statistics, &mut figures);
        figures.retain(|(_, value)| value.is_number());
        figures
    }

    /// A counter's count, and the mean of any other statistic, with a histogram's 95th percentile.
    fn main_statistic_figures(&self) -> Vec<Figure<'_>> {
        let mut figures = Vec::new();
        for (name, statistic) in self.statistics.as_object().into_iter().flatten() {
            let main: &[&str] = if statistic["kind"] == "counter" {
                &["count"]
            } else {
                &["mean", "p95"]
            };
            figures.extend(
                main.iter().filter_map(|figure| {
                    Some((format!("{name}.{figure}"), statistic.get(figure)?))
                }),
            );
        }
        figures
    }

    /// Those of the statistics and of the results.
    pub fn figures(&self) -> Vec<Figure<'_>> {
        self.with_results(self.statistic_figures())
    }

    /// Those that a summary or a plot shows.
    pub fn main_figures(&self) -> Vec<Figure<'_>> {
        self.with_results(self.main_statistic_figures())
    }

    fn with_results<'a>(&'a self, mut figures: Vec<Figure<'a>>) -> Vec<Figure<'a>> {
        let is_taken = |path: &str| {
            path.rsplit_once('.')
                .is_some_and(|(name, figure)| self.statistics[name].get(figure).is_some())
        };
        let apart = |(path, value): Figure<'a>| {
            (
                if is_taken(&path) {
                    format!("results.{path}")
                } else {
                    path
                },
                value,
            )
        };
        figures.extend(self.result_figures().into_iter().map(apart));
        figures
    }
}

fn visit<'a>(path: &str, value: &'a Value, figures: &mut Vec<Figure<'a>>) {
    let mut enter = |step: &dyn std::fmt::Display, value| match path {
        "" => visit(&step.to_string(), value, figures),
        _ => visit(&format!("{path}.{step}"), value, figures),
    };
    match value {
        Value::Object(fields) => fields.iter().for_each(|(name, value)| enter(name, value)),
        Value::Array(items) => (0..).zip(items).for_each(|(at, value)| enter(&at, value)),
        Value::Null => {}
        _ => figures.push((
            if path.is_empty() { "value" } else { path }.to_owned(),
            value,
        )),
    }
}

/// Each number, over the runs that have it.
pub fn estimates<'a>(runs: impl IntoIterator<Item = Vec<Figure<'a>>>) -> Vec<(String, Estimate)> {
    let (mut places, mut samples) = (HashMap::new(), Vec::<(String, Vec<f64>)>::new());
    for (path, value) in runs.into_iter().flatten() {
        let Some(number) = value.as_f64() else {
            continue;
        };
        let place = *places.entry(path).or_insert_with_key(|path| {
            samples.push((path.clone(), Vec::new()));
            samples.len() - 1
        });
        samples[place].1.push(number);
    }
    let estimate = |(path, samples)| Some((path, Estimate::of(samples)?));
    samples.into_iter().filter_map(estimate).collect()
}

/// The estimates of these runs, as JSON: those of the results, and those of the statistics.
pub fn json(runs: &[&Measurement]) -> Value {
    let of = |figures: fn(&Measurement) -> Vec<Figure>| {
        let estimates = estimates(runs.iter().map(|run| figures(run))).into_iter();
        estimates
            .map(|(path, estimate)| (path, serde_json::json!(estimate)))
            .collect::<Value>()
    };
    serde_json::json!({ "results": of(Measurement::result_figures), "statistics": of(Measurement::statistic_figures) })
}

/// The main ones, as a table.
pub fn text(runs: &[&Measurement]) -> String {
    let within = |run: &&Measurement| {
        run.warm_up
            .filter(|warm_up| run.end.as_f64().is_some_and(|end| end <= *warm_up))
    };
    let warning = runs.iter().find_map(within).map(|warm_up| {
        format!(
            "The runs ended within their warm-up until {}, so their statistics are empty.\n",
            short(warm_up)
        )
    });
    warning.unwrap_or_else(|| unmeasured(runs)) + &table(runs)
}

/// Names the main figures that have no row, since no run has a value for them.
fn unmeasured(runs: &[&Measurement]) -> String {
    let figures = || runs.iter().flat_map(|run| run.main_statistic_figures());
    let mut paths: BTreeSet<_> = figures().map(|(path, _)| path).collect();
    for (path, _) in figures().filter(|(_, value)| value.is_number()) {
        paths.remove(&path);
    }
    let shown: Vec<_> = paths
        .iter()
        .take(MOST_SHOWN)
        .map(|path| brief(path))
        .collect();
    match shown.is_empty() {
        true => String::new(),
        false => format!("No run has a value for {}.\n", shown.join(", ")),
    }
}

fn table(runs: &[&Measurement]) -> String {
    let estimates = estimates(runs.iter().map(|run| run.main_figures()));
    if estimates.is_empty() {
        return "The model has no numeric results.\n".to_owned();
    }
    let mut rows = vec![["result", "mean", "90% interval", ""].map(str::to_owned)];
    for (path, estimate) in estimates.iter().take(MOST_SHOWN) {
        let ends = estimate.interval.map(|ends| ends.map(short).join(" to "));
        let note = (estimate.samples < runs.len()).then(|| format!("{} runs", estimate.samples));
        rows.push([
            brief(path),
            short(estimate.mean),
            ends.unwrap_or("none".to_owned()),
            note.unwrap_or_default(),
        ]);
    }
    terminal::columns(&rows) + &terminal::more(estimates.len().saturating_sub(MOST_SHOWN))
}
