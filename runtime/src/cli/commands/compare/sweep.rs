//! `--sweep`: the values that a comparison is repeated for.

use std::num::NonZero;

use crate::cli::catalog::Catalog;
use crate::cli::error::{Error, brief};
use crate::cli::experiment::{Experiment, Flags, Sweep};
use crate::cli::subject::Subject;

impl Sweep {
    /// The common flags and the engine's for each value. A bad value is refused before any run.
    pub(super) fn apply(
        &self,
        subject: &Subject,
        catalog: &Catalog,
        common: &Flags,
        engine: &Flags,
        experiment: &Experiment,
    ) -> Result<Vec<(Flags, Flags)>, Error> {
        let key = self.key.as_str();
        let parameters = subject.choose(catalog)?.model.values();
        let is_flag = matches!(key, "nodes" | "workers")
            && parameters.map_err(Error::failed)?.get(key).is_none();
        let point = |value: &String| {
            let setting = format!("{key}={value}");
            if !is_flag {
                let chosen = subject.and_set(&setting).choose(catalog);
                experiment.keep_inputs(&chosen.map_err(Self::blame)?);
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
