//! The figures of runs by their dotted paths, and what replications say of each.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use serde_json::Value;

use super::Measurement;
use crate::cli::error::brief;
use crate::cli::terminal::short;
use crate::toolkit::Estimate;

/// A summary shows this many figures.
pub const MOST_SHOWN: usize = 30;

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
    pub fn main_statistic_figures(&self) -> Vec<Figure<'_>> {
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

/// Gives some of a run's figures.
pub type Selection = fn(&Measurement) -> Vec<Figure>;

/// The runs of one combination, by seed.
pub type Runs = BTreeMap<u64, Measurement>;

/// By path, in the order in which the runs have them.
#[derive(Default)]
pub struct Estimates {
    pub all: Vec<(String, Estimate)>,
    places: HashMap<String, usize>,
}

impl Estimates {
    fn new(numbers: impl Iterator<Item = (String, f64)>, confidence: f64) -> Self {
        let (mut places, mut samples) = (HashMap::new(), Vec::<(String, Vec<f64>)>::new());
        for (path, number) in numbers {
            let place = *places.entry(path).or_insert_with_key(|path| {
                samples.push((path.clone(), Vec::new()));
                samples.len() - 1
            });
            samples[place].1.push(number);
        }
        let estimate = |(path, samples)| {
            (
                path,
                Estimate::at(confidence, samples).expect("each has a sample"),
            )
        };
        Self {
            all: samples.into_iter().map(estimate).collect(),
            places,
        }
    }

    /// The numbers in one run's `results`.
    pub fn exact(results: &Value) -> Self {
        let mut figures = Vec::new();
        visit("", results, &mut figures);
        Self::new(numbers(figures), Estimate::CONFIDENCE)
    }

    /// Each number, over the runs that have it.
    pub fn of(runs: &Runs, selection: Selection, confidence: f64) -> Self {
        Self::new(
            runs.values().flat_map(|run| numbers(selection(run))),
            confidence,
        )
    }

    /// Each number less that of the `base` under the same seed. What both owe to the seed drops out.
    pub fn of_differences(runs: &Runs, base: &Runs, selection: Selection, confidence: f64) -> Self {
        let pairs = runs
            .iter()
            .filter_map(|(seed, run)| Some((run, base.get(seed)?)));
        let differences = pairs.flat_map(|(run, base)| {
            let base: HashMap<_, _> = numbers(selection(base)).collect();
            numbers(selection(run))
                .filter_map(move |(path, number)| base.get(&path).map(|base| (path, number - base)))
        });
        Self::new(differences, confidence)
    }

    pub fn get(&self, path: &str) -> Option<&Estimate> {
        Some(&self.all[*self.places.get(path)?].1)
    }

    pub fn json(&self) -> Value {
        self.all
            .iter()
            .map(|(path, estimate)| (path.clone(), serde_json::json!(estimate)))
            .collect()
    }
}

fn numbers(figures: Vec<Figure>) -> impl Iterator<Item = (String, f64)> {
    figures
        .into_iter()
        .filter_map(|(path, value)| Some((path, value.as_f64()?)))
}

/// Says why these runs lack statistics, if they do.
pub fn caveat(runs: &Runs) -> String {
    let within = |run: &Measurement| {
        run.warm_up
            .filter(|warm_up| run.end.as_f64().is_some_and(|end| end <= *warm_up))
    };
    if let Some(warm_up) = runs.values().find_map(within) {
        return format!(
            "The runs ended within their warm-up until {}, so their statistics are empty.\n",
            short(warm_up)
        );
    }
    let mut figures = runs.values().map(Measurement::main_statistic_figures);
    let lacking = figures
        .next()
        .into_iter()
        .flatten()
        .filter(|(_, value)| !value.is_number());
    let mut paths: BTreeSet<_> = lacking.map(|(path, _)| path).collect();
    while !paths.is_empty()
        && let Some(more) = figures.next()
    {
        numbers(more).for_each(|(path, _)| _ = paths.remove(&path));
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
