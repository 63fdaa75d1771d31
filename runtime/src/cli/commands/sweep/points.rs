//! The combinations of a sweep's values, and their runs.

use std::collections::{BTreeMap, HashMap, HashSet};

use serde_json::Value;

use super::journal::Entry;
use super::{MOST_RUNS, Plan};
use crate::cli::error::{Error, brief};
use crate::cli::experiment::{Experiment, Measurement, Sweep};
use crate::cli::flags::study::Study;
use crate::cli::report::study::{Combination, Findings};
use crate::cli::subject::Chosen;
use crate::os::budget::default_budget;
use crate::run::settings::Settings;

/// A value for each swept key, as the user wrote it.
pub type Values = BTreeMap<String, String>;

pub struct Point {
    pub settings: Values,
    /// All the model's parameters as JSON, which is the same for `5` and `5.0`.
    parameters: String,
    /// By seed.
    pub runs: BTreeMap<u64, Measurement>,
}

pub struct Points {
    pub keys: Vec<String>,
    pub all: Vec<Point>,
    by_parameters: HashMap<String, usize>,
}

impl Point {
    pub fn assignments(&self) -> impl Iterator<Item = String> {
        assignments(&self.settings)
    }
}

fn assignments(settings: &Values) -> impl Iterator<Item = String> {
    settings.iter().map(|(key, value)| format!("{key}={value}"))
}

/// Another crate in the build can make `serde_json` keep maps in order of insertion.
fn canonical(mut parameters: Value) -> String {
    parameters.sort_all_objects();
    parameters.to_string()
}

impl Plan<'_> {
    /// A bad key or value is refused before any run.
    pub(super) fn combinations(
        &self,
        seeds: usize,
        experiment: &Experiment,
    ) -> Result<Vec<Point>, Error> {
        let mut all = vec![Values::new()];
        for Sweep { key, values } in self.sweeps {
            if all[0].contains_key(key) {
                return Err(Error::input(format_args!(
                    "--sweep names `{}` twice",
                    brief(key)
                )));
            }
            if all.len().saturating_mul(values.len()).saturating_mul(seeds) > MOST_RUNS {
                return Err(Error::input(format_args!(
                    "a sweep may have at most {MOST_RUNS} runs"
                )));
            }
            let with = |settings: &Values, value: &String| {
                settings
                    .clone()
                    .into_iter()
                    .chain([(key.clone(), value.clone())])
                    .collect()
            };
            all = all
                .iter()
                .flat_map(|settings| values.iter().map(move |value| with(settings, value)))
                .collect();
        }
        let point = |settings| {
            let chosen = self.choose(&settings)?;
            experiment.keep_inputs(&chosen);
            let parameters = canonical(chosen.model.values().map_err(Error::failed)?);
            Ok(Point {
                settings,
                parameters,
                runs: BTreeMap::new(),
            })
        };
        all.into_iter().map(point).collect()
    }

    fn choose(&self, settings: &Values) -> Result<Chosen, Error> {
        let subject = assignments(settings).fold(self.subject.clone(), |subject, setting| {
            subject.and_set(&setting)
        });
        subject.choose(self.catalog).map_err(Sweep::blame)
    }
}

impl Points {
    pub fn new(keys: Vec<String>) -> Self {
        Self {
            keys,
            all: Vec::new(),
            by_parameters: HashMap::new(),
        }
    }

    fn index_of(&mut self, point: Point) -> usize {
        *self
            .by_parameters
            .entry(point.parameters.clone())
            .or_insert_with(|| {
                self.all.push(point);
                self.all.len() - 1
            })
    }

    /// The point's index, unless it is there already.
    pub fn want(&mut self, point: Point) -> Option<usize> {
        let next = self.all.len();
        Some(self.index_of(point)).filter(|index| *index == next)
    }

    pub fn add(
        &mut self,
        Entry {
            settings,
            seed,
            run,
        }: Entry,
    ) {
        let index = self.index_of(Point {
            settings,
            parameters: canonical(run.parameters.clone()),
            runs: BTreeMap::new(),
        });
        self.all[index].runs.insert(seed, run);
    }

    pub fn measured(&self) -> impl Iterator<Item = &Point> {
        self.all.iter().filter(|point| !point.runs.is_empty())
    }

    pub fn findings<'a>(&'a self, model: &'a str, study: &'a Study) -> Findings<'a> {
        let combination = |point: &'a Point| Combination {
            values: self.keys.iter().map(|key| &*point.settings[key]).collect(),
            runs: &point.runs,
        };
        Findings {
            model,
            keys: &self.keys,
            combinations: self.measured().map(combination).collect(),
            confidence: study.confidence(),
            chosen: &study.show,
        }
    }

    pub fn runs(&self) -> usize {
        self.all.iter().map(|point| point.runs.len()).sum()
    }

    /// Says why further runs could not be pooled with these.
    pub fn check_inputs(&self, plan: &Plan) -> Result<(), String> {
        let mut checked = HashSet::new();
        for point in &self.all {
            let Some((
                seed,
                Measurement {
                    inputs: Some(inputs),
                    ..
                },
            )) = point.runs.first_key_value()
            else {
                continue;
            };
            if !checked.insert(inputs) {
                continue;
            }
            let Chosen {
                mut model, start, ..
            } = plan
                .choose(&point.settings)
                .map_err(|error| error.to_string())?;
            let mut settings = Settings::default();
            start.apply(&mut settings);
            settings.seed = *seed;
            let setup = settings
                .inputs()
                .prepare(&mut *model, default_budget(1), 1)
                .map_err(|error| error.to_string())?;
            if format!("{:016x}", setup.fingerprint()) != *inputs {
                return Err("the files that the model reads have changed since".to_owned());
            }
        }
        Ok(())
    }
}
