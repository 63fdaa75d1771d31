//! The flags that the user gave, in a form that can be passed on.

use std::ffi::{OsStr, OsString};

use clap::parser::ValueSource;
use clap::{ArgMatches, Args, Command};
use serde::{Deserialize, Serialize};

use crate::cli::terminal;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Flags(Vec<Flag>);

#[derive(Clone, Debug, Serialize, Deserialize)]
enum Flag {
    Switch(String),
    Valued(String, OsString),
    Positional(OsString),
}

impl Flag {
    fn name(&self) -> Option<&str> {
        match self {
            Self::Switch(name) | Self::Valued(name, _) => Some(name),
            Self::Positional(_) => None,
        }
    }
}

impl Flags {
    /// Those of the group `G` that are on the command line.
    pub fn given<G: Args>(matches: &ArgMatches) -> Self {
        let mut flags = Vec::new();
        for arg in G::augment_args(Command::new("")).get_arguments() {
            let id = arg.get_id().as_str();
            if matches.value_source(id) != Some(ValueSource::CommandLine) {
                continue;
            }
            let values = matches.get_raw(id).into_iter().flatten();
            flags.extend(values.map(|value| match arg.get_long() {
                None => Flag::Positional(value.into()),
                Some(name) if arg.get_action().takes_values() => {
                    Flag::Valued(name.into(), value.into())
                }
                Some(name) => Flag::Switch(name.into()),
            }));
        }
        Self(flags)
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.0.iter().filter_map(Flag::name)
    }

    pub fn has(&self, name: &str) -> bool {
        self.names().any(|known| known == name)
    }

    pub fn value(&self, name: &str) -> Option<&OsStr> {
        self.values(name).next()
    }

    pub fn values(&self, name: &str) -> impl Iterator<Item = &OsStr> {
        self.0.iter().filter_map(move |flag| match flag {
            Flag::Valued(known, value) if known == name => Some(value.as_os_str()),
            _ => None,
        })
    }

    pub fn count(&self, name: &str) -> Option<usize> {
        self.value(name)?.to_str()?.parse().ok()
    }

    pub fn is_backend(&self, name: &str) -> bool {
        self.value("backend") == Some(name.as_ref())
    }

    /// How many nodes the run starts on this machine.
    pub fn processes(&self) -> usize {
        let is_alone = |name: &&str| self.is_backend(name);
        match ["sequential", "threads", "simulated"].iter().any(is_alone) {
            true => 1,
            false => self
                .count("nodes")
                .unwrap_or(1 + usize::from(self.has("backend"))),
        }
    }

    /// Whether the run's clock is virtual, so that others may share its cores.
    pub fn is_simulated(&self) -> bool {
        self.is_backend("simulated")
    }

    pub fn and(mut self, more: &Self) -> Self {
        self.0.extend_from_slice(&more.0);
        self
    }

    pub fn with(mut self, name: &str, value: impl Into<OsString>) -> Self {
        self.0.push(Flag::Valued(name.into(), value.into()));
        self
    }

    pub fn with_switch(mut self, name: &str) -> Self {
        self.0.push(Flag::Switch(name.into()));
        self
    }

    pub fn only(mut self, names: &[&str]) -> Self {
        self.0
            .retain(|flag| flag.name().is_some_and(|name| names.contains(&name)));
        self
    }

    pub fn without(mut self, names: &[&str]) -> Self {
        self.0
            .retain(|flag| !flag.name().is_some_and(|name| names.contains(&name)));
        self
    }

    /// This program's command, as a shell would need it.
    pub fn command_line(&self, subcommand: &str) -> String {
        let flags = self
            .words()
            .into_iter()
            .map(|word| word.to_string_lossy().into_owned());
        terminal::command_line(
            [terminal::program_name(), subcommand.to_owned()]
                .into_iter()
                .chain(flags),
        )
    }

    /// The words of a command line. No value can be taken for a flag.
    pub fn words(&self) -> Vec<OsString> {
        let (mut words, mut last) = (Vec::new(), Vec::new());
        for flag in &self.0 {
            match flag {
                Flag::Switch(name) => words.push(format!("--{name}").into()),
                Flag::Valued(name, value) => {
                    words
                        .push_mut(OsString::from(format!("--{name}=")))
                        .push(value);
                }
                Flag::Positional(word) if word.as_encoded_bytes().starts_with(b"-") => {
                    last.extend(["--".into(), word.clone()]);
                }
                Flag::Positional(word) => words.insert(0, word.clone()),
            }
        }
        words.extend(last);
        words
    }
}
