//! What is simulated: the model, its parameters, the end and the seed.

use std::path::{Path, PathBuf};

use clap::{Args, Command, ValueHint};

use super::catalog::{Catalog, Entry, Instance};
use super::error::Error;
use super::experiment::Flags;
use super::parameters::scenario::{Design, Scenario};
use crate::engines::Runnable;
use crate::run::calling_thread::CallingThread;
use crate::run::inputs::GivenParameters;
use crate::run::settings::Settings;

#[derive(Args, Clone)]
pub struct Subject {
    #[arg(value_hint = ValueHint::FilePath)]
    model: Option<PathBuf>,
    /// Set a parameter; may be repeated
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,
    /// Run the events before this simulated time [default: the model's own]
    #[arg(long, value_name = "T", allow_negative_numbers = true)]
    end: Option<f64>,
    /// Leave what comes before this simulated time out of the statistics [default: the model's own]
    #[arg(long, value_name = "T", allow_negative_numbers = true)]
    warm_up: Option<f64>,
    /// Seed the random numbers [default: 1]
    #[arg(long, value_name = "N", allow_negative_numbers = true)]
    seed: Option<u64>,
}

pub struct Chosen {
    pub name: String,
    pub model: Box<dyn Instance>,
    pub start: Start,
    /// Whether its scenario has seeds or sweeps.
    pub is_study: bool,
}

/// The settings that change the answer, and those that the model needs.
pub struct Start {
    pub end: Option<f64>,
    pub warm_up: Option<f64>,
    pub seed: Option<u64>,
    pub directory: PathBuf,
    pub given: GivenParameters,
    pub calling_thread: Option<CallingThread>,
}

impl Start {
    pub fn apply(self, settings: &mut Settings) {
        settings.end = self.end.or(settings.end);
        settings.seed = self.seed.unwrap_or(settings.seed);
        settings.warm_up = self.warm_up.or(settings.warm_up);
        settings.directory = self.directory;
        settings.given = self.given;
        settings.calling_thread = self.calling_thread;
    }
}

impl Chosen {
    pub fn has_end(&self) -> bool {
        self.start.end.or(self.model.end()).is_some()
    }
}

impl Subject {
    /// Refuses a scenario that only one of several nodes could read.
    pub fn check_rereadable(&self) -> Result<(), Error> {
        let is_stream = |path: &&PathBuf| {
            path.metadata()
                .is_ok_and(|found| !found.is_file() && !found.is_dir())
        };
        match self.model.as_ref().filter(is_stream) {
            Some(path) => Err(Error::input(format_args!(
                "{} is not an ordinary file, and each node must read the scenario",
                path.display()
            ))),
            None => Ok(()),
        }
    }

    pub fn choose(&self, catalog: &Catalog) -> Result<Chosen, Error> {
        Ok(self.choose_with_twins(catalog, 0)?.0)
    }

    /// Also gives so many more models with the same parameters.
    pub fn choose_with_twins(
        &self,
        catalog: &Catalog,
        count: usize,
    ) -> Result<(Chosen, Vec<Box<dyn Runnable>>), Error> {
        let (entry, mut scenario) = self.scenario(catalog).map_err(Error::input)?;
        for setting in &self.set {
            scenario.parameters.set(setting).map_err(Error::input)?;
        }
        let build = || (entry.build)(&scenario.parameters);
        let (model, twins) = (
            build()?,
            (0..count).map(|_| build()).collect::<Result<Vec<_>, _>>()?,
        );
        let (names, models) = (
            scenario.parameters.entries().iter(),
            twins.iter().chain([&model]),
        );
        let start = Start {
            end: self.end.or(scenario.end),
            warm_up: self.warm_up.or(scenario.warm_up),
            seed: self.seed.or(scenario.seed),
            directory: scenario.directory,
            calling_thread: catalog.calling_thread.clone(),
            given: GivenParameters {
                names: names.map(|(name, _)| name.clone()).collect(),
                distributions: models.flat_map(|model| model.distributions()).collect(),
                plot_interval: None,
            },
        };
        Ok((
            Chosen {
                name: entry.name.clone(),
                model,
                start,
                is_study: !scenario.design.is_empty(),
            },
            twins.into_iter().map(|twin| twin as _).collect(),
        ))
    }

    /// The scenario's seeds and sweeps, but for those that `--seed` and `--set` fix. It leaves mistakes to `choose`.
    pub fn design(&self, catalog: &Catalog) -> Design {
        // A pipe can be read only once.
        let scenario = self
            .check_rereadable()
            .ok()
            .and_then(|()| self.scenario(catalog).ok());
        let Design { seeds, mut sweeps } = scenario
            .map(|(_, scenario)| scenario.design)
            .unwrap_or_default();
        let is_set = |key: &str| {
            self.set
                .iter()
                .any(|setting| setting.split('=').next().map(str::trim) == Some(key))
        };
        sweeps.retain(|sweep| !is_set(&sweep.key));
        Design {
            seeds: seeds.filter(|_| self.seed.is_none()),
            sweeps,
        }
    }

    /// The same with the `--seed` and `--set` of these flags in place of its own.
    pub fn for_run(&self, flags: &Flags) -> Self {
        Self {
            set: flags
                .values("set")
                .map(|setting| setting.to_string_lossy().into_owned())
                .collect(),
            seed: flags
                .value("seed")
                .and_then(|seed| seed.to_str()?.parse().ok()),
            ..self.clone()
        }
    }

    /// The same with one more `--set`.
    pub fn and_set(&self, setting: &str) -> Self {
        let mut subject = self.clone();
        subject.set.push(setting.to_owned());
        subject
    }

    fn scenario<'a>(&self, catalog: &'a Catalog) -> Result<(&'a Entry, Scenario), String> {
        let Some(path) = &self.model else {
            let entry = catalog.only().ok_or("name a model or a scenario file")?;
            return Ok((entry, Scenario::default()));
        };
        match catalog.find(&path.to_string_lossy()) {
            Ok(entry) => Ok((entry, Scenario::default())),
            Err(unknown) if catalog.only().is_none() && !is_a_path(path) => Err(unknown),
            Err(_) => Scenario::read(path, catalog),
        }
    }
}

fn is_a_path(word: &Path) -> bool {
    word.extension().is_some() || word.components().count() > 1 || word.is_file()
}

/// Fits the help to the program's models.
pub fn describe(command: Command, catalog: &Catalog) -> Command {
    command.mut_arg("model", |arg| match catalog.only() {
        Some(_) => arg
            .value_name("SCENARIO.toml")
            .help("A file with parameters, the end and the seed"),
        None => arg
            .required(true)
            .value_name("MODEL|SCENARIO.toml")
            .help(format!(
                "A model ({}) or a scenario file",
                catalog.names().join(", ")
            )),
    })
}
