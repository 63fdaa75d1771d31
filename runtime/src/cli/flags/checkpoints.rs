//! Where snapshots go, and how often.

use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, ValueHint};

use super::limits::duration;
use crate::RunError;
use crate::cli::catalog::Instance;
use crate::run::settings::Settings;
use crate::snapshot::store;

#[derive(Args, Clone)]
#[command(next_help_heading = "Checkpoints")]
pub struct Checkpoints {
    /// Keep snapshots in this new or empty folder, for `resume`
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath)]
    pub checkpoint: Option<PathBuf>,
    /// The wall time between two snapshots, such as 500ms or 1h [default: 10m]
    #[arg(long, value_name = "DURATION", value_parser = duration, requires = "checkpoint", allow_negative_numbers = true)]
    pub checkpoint_every: Option<Duration>,
    #[arg(skip)]
    pub origin: Origin,
}

/// Where a run with snapshots starts.
#[derive(Clone, Default, PartialEq, Eq)]
pub enum Origin {
    #[default]
    Init,
    /// At the newest snapshot, and with its settings.
    Snapshot,
    /// The same, but with the settings of the command, which is the one that started it.
    Requeue,
    /// At the newest snapshot of the run in this other folder.
    Branch(PathBuf),
}

impl Checkpoints {
    /// Comes before the check of the output files, whose advice would be to overwrite them.
    pub fn check_unused(&self) -> Result<(), RunError> {
        self.checkpoint
            .as_deref()
            .map_or(Ok(()), store::check_unused)
    }

    /// The settings that a run of `model` starts from.
    pub fn settings(&self, model: &dyn Instance) -> Result<Settings, RunError> {
        let mut settings = match &self.origin {
            Origin::Branch(folder) => {
                Settings::branched(&model.name(), model.values(), folder.clone())?
            }
            _ => Settings::default(),
        };
        match self.checkpoint.clone() {
            Some(folder) if self.origin == Origin::Snapshot => {
                settings = Settings::resumed(model.name(), model.values(), folder)?
            }
            folder => settings.snapshots.folder = folder.map(|folder| (folder, model.values())),
        }
        settings.snapshots.resumes = matches!(self.origin, Origin::Snapshot | Origin::Requeue);
        settings.snapshots.every = self.checkpoint_every.or(settings.snapshots.every);
        Ok(settings)
    }
}
