//! A program's models with their types erased, so that the rest is compiled once for all of them.

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::error::{Error, unknown};
use super::parameters::{self, Node};
use crate::codec::json;
use crate::engines::Runnable;
use crate::run::settings::Parameters;
use crate::toolkit::distribution::{self, Distribution};
use crate::{Model, Parameter};

#[derive(Default)]
pub struct Catalog {
    pub entries: Vec<Entry>,
}

impl Catalog {
    /// The model that needs no naming, if there is just one.
    pub fn only(&self) -> Option<&Entry> {
        self.entries.first().filter(|_| self.entries.len() == 1)
    }

    /// A space and the first model's name, if a command must name one.
    pub fn model_in_examples(&self) -> String {
        let named = self.entries.first().filter(|_| self.only().is_none());
        named.map_or(String::new(), |entry| format!(" {}", entry.name))
    }

    pub fn names(&self) -> Vec<&str> {
        self.entries
            .iter()
            .map(|entry| entry.name.as_str())
            .collect()
    }

    pub fn find(&self, name: &str) -> Result<&Entry, String> {
        let entry = self
            .entries
            .iter()
            .find(|entry| entry.name.eq_ignore_ascii_case(name));
        entry.ok_or_else(|| unknown("model", name, &self.names()))
    }
}

pub struct Entry {
    pub name: String,
    pub about: &'static str,
    pub parameters: fn() -> Vec<Parameter>,
    pub default: fn() -> Box<dyn Instance>,
    /// The model with these parameters set.
    pub build: fn(&Node) -> Result<Box<dyn Instance>, Error>,
}

impl Entry {
    pub fn of<M: Model + Default + Serialize + DeserializeOwned>() -> Self {
        Self {
            name: M::name(),
            about: M::about(),
            parameters: M::parameters,
            default: || Box::new(M::default()),
            build: |given| {
                Ok(Box::new(
                    parameters::model::<M>(given).map_err(Error::input)?,
                ))
            },
        }
    }
}

/// A model with its parameters set.
pub trait Instance: Runnable {
    fn values(&self) -> Parameters;

    /// Those among its parameters that must be loaded.
    fn distributions(&self) -> Vec<Distribution> {
        distribution::to_load(|| drop(self.values()))
    }
}

impl<M: Model + Serialize> Instance for M {
    fn values(&self) -> Parameters {
        json::to_json(self)
    }
}
