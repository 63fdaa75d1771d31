//! A program's models with their types erased, so that the rest is compiled once for all of them.

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::error::{Error, unknown};
use super::parameters::{self, Node};
use crate::codec::json;
use crate::engines::Runnable;
use crate::run::calling_thread::CallingThread;
use crate::run::settings::Parameters;
use crate::toolkit::distribution::{self, Distribution};
use crate::{Model, Parameter};

#[derive(Default)]
pub struct Catalog {
    pub entries: Vec<Entry>,
    pub calling_thread: Option<CallingThread>,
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

/// What `models` lists of a model that is [known only at run time](super::App::model_with).
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Description {
    /// As [`Model::name`].
    pub name: String,
    /// As [`Model::about`].
    pub about: String,
    /// As [`Model::parameters`].
    pub parameters: Vec<Parameter>,
    /// The [`end`](Model::end) that it has by default.
    pub end: Option<f64>,
}

/// A model's parameters and its end, if nothing is set.
pub type Defaults = (Parameters, Option<f64>);

type Build = dyn Fn(&Node) -> Result<Box<dyn Instance>, Error>;

pub struct Entry {
    pub name: String,
    pub about: String,
    pub parameters: Vec<Parameter>,
    pub defaults: Box<dyn Fn() -> Defaults>,
    /// The model with these parameters set.
    pub build: Box<Build>,
}

impl Entry {
    pub fn of<M: Model + Default + Serialize + DeserializeOwned>() -> Self {
        Self {
            name: M::name(),
            about: M::about().to_owned(),
            parameters: M::parameters(),
            defaults: Box::new(|| {
                let model = M::default();
                (model.values(), model.end())
            }),
            build: Box::new(|given| {
                Ok(Box::new(
                    parameters::model::<M>(given).map_err(Error::input)?,
                ))
            }),
        }
    }

    pub fn made_by<P: Serialize + DeserializeOwned + 'static, M: Model + Serialize>(
        Description {
            name,
            about,
            parameters,
            end,
        }: Description,
        defaults: &P,
        make: impl Fn(P) -> crate::Result<M> + 'static,
    ) -> Self {
        let defaults = json::to_json(defaults);
        let listed = defaults.clone();
        Self {
            name,
            about,
            parameters,
            defaults: Box::new(move || (listed.clone(), end)),
            build: Box::new(move |given| {
                let defaults = defaults.as_ref().map_err(Error::failed)?;
                let set = parameters::read_over(defaults, given).map_err(Error::input)?;
                Ok(Box::new(make(set).map_err(Error::input)?))
            }),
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
