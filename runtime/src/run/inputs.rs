//! Lets a model read its input.

use std::path::PathBuf;
use std::sync::{Arc, OnceLock};

use crate::engines::Runnable;
use crate::error::RunError;
use crate::model::setup::Setup;
use crate::os::memory::Bytes;
use crate::toolkit::Distribution;

/// What the command line knows of a model's parameters.
#[derive(Clone, Default)]
pub struct GivenParameters {
    /// Those that the user has set.
    pub names: Vec<String>,
    /// Those that must be loaded.
    pub distributions: Vec<Distribution>,
    pub plot_interval: Option<f64>,
}

/// A model after `prepare`.
#[derive(Clone)]
pub struct Prepared {
    pub model: Arc<dyn Runnable>,
    /// A checksum of the files that it has read, or 0.
    pub inputs: u64,
}

/// Where runs that differ only in their seeds keep their model, unless the seed has a part in preparing it.
pub type SharedModel = Arc<OnceLock<Prepared>>;

/// What `prepare` works from, besides the model.
pub struct Inputs {
    pub directory: PathBuf,
    pub seed: u64,
    pub parameters: GivenParameters,
}

impl Inputs {
    /// It refuses at once a model that so many `nodes`, each with this
    /// `budget`, could not run.
    pub fn prepare(
        &self,
        model: &mut dyn Runnable,
        budget: Bytes,
        nodes: u32,
    ) -> Result<Setup, RunError> {
        let whole_budget = Bytes(budget.0.saturating_mul(nodes.into()));
        let mut setup = Setup::new(self.directory.clone(), self.seed, whole_budget);
        setup.given.clone_from(&self.parameters.names);
        setup.plot_interval = self.parameters.plot_interval;
        self.parameters
            .distributions
            .iter()
            .try_for_each(|distribution| distribution.load(&mut setup))
            .and_then(|()| model.prepare(&mut setup))
            .map_err(|error| RunError::Input(error.to_string()))?;
        model.check_types().map_err(RunError::Input)?;
        let (objects, expected) = (
            model.objects().div_ceil(nodes),
            setup.expected / u64::from(nodes),
        );
        let least = Bytes(expected.saturating_add(u64::from(objects) * model.object_size() as u64));
        if least <= budget {
            return Ok(setup);
        }
        Err(RunError::Input(format!(
            "the model does not fit the memory budget of {budget}: its {objects} objects need at least \
         {least}"
        )))
    }
}
