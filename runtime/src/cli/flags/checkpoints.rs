//! Where snapshots go, and how often.

use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, ValueHint};
use serde::Serialize;

use super::limits::duration;
use crate::snapshot::store;
use crate::{Model, RunError, Simulation};

#[derive(Args, Clone)]
#[command(next_help_heading = "Checkpoints")]
pub struct Checkpoints {
    /// Keep snapshots in this new or empty folder, for `resume`
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath)]
    pub checkpoint: Option<PathBuf>,
    /// The wall time between two snapshots, such as 500ms or 1h [default: 10m]
    #[arg(long, value_name = "DURATION", value_parser = duration, requires = "checkpoint", allow_negative_numbers = true)]
    pub checkpoint_every: Option<Duration>,
    /// Whether the run goes on from that folder.
    #[arg(skip)]
    pub resumes: bool,
}

impl Checkpoints {
    /// Comes before the check of the output files, whose advice would be to overwrite them.
    pub fn check_unused(&self) -> Result<(), RunError> {
        self.checkpoint
            .as_deref()
            .map_or(Ok(()), store::check_unused)
    }

    pub fn simulation<M: Model + Serialize>(&self, model: M) -> Result<Simulation<M>, RunError> {
        let simulation = match &self.checkpoint {
            None => Simulation::new(model),
            Some(folder) if self.resumes => Simulation::resume(model, folder)?,
            Some(folder) => Simulation::new(model).checkpoint(folder),
        };
        let every = self.checkpoint_every.into_iter();
        Ok(every.fold(simulation, Simulation::checkpoint_every))
    }
}
