//! `--sweep`: the values that a comparison is repeated for.

use std::num::NonZero;
use std::str::FromStr;

use crate::cli::catalog::Catalog;
use crate::cli::error::{Error, brief};
use crate::cli::experiment::Flags;
use crate::cli::subject::Subject;

#[derive(Clone, Debug)]
pub struct Sweep {
    pub key: String,
    pub values: Vec<String>,
}

impl FromStr for Sweep {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const ADVICE: &str = "expected a parameter and its values, such as size=10,20,40";
        let (key, values) = text.split_once('=').ok_or(ADVICE)?;
        let values: Vec<_> = values.split(',').map(|v| v.trim().to_owned()).collect();
        if values.iter().any(String::is_empty) {
            return Err(ADVICE);
        }
        Ok(Self {
            key: key.trim().to_owned(),
            values,
        })
    }
}

impl Sweep {
    /// The common flags and the engine's for each value. A bad value is refused before any run.
    pub fn apply(
        &self,
        subject: &Subject,
        catalog: &Catalog,
        common: &Flags,
        engine: &Flags,
    ) -> Result<Vec<(Flags, Flags)>, Error> {
        let key = self.key.as_str();
        let parameters = subject.choose(catalog)?.model.values();
        let is_flag = matches!(key, "nodes" | "workers")
            && parameters.map_err(Error::failed)?.get(key).is_none();
        let point = |value: &String| {
            let setting = format!("{key}={value}");
            if !is_flag {
                subject.and_set(&setting).choose(catalog).map_err(|error| {
                    Error::input(error.to_string().replacen("--set", "--sweep", 1))
                })?;
                return Ok((common.clone().with("set", setting), engine.clone()));
            }
            value.parse::<NonZero<u32>>().map_err(|_| {
                let setting = brief(&setting);
                Error::input(format_args!("--sweep {setting}: expected a count above 0"))
            })?;
            let engine = engine.clone().without(&[key]).with(key, value);
            Ok((common.clone(), engine))
        };
        self.values.iter().map(point).collect()
    }
}
