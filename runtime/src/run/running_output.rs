//! The output of a run that is under way.

use std::time::Duration;

use crate::error::RunError;
use crate::output::flusher::Flusher;
use crate::output::sinks::Sinks;

/// Sees that what a run has committed reaches its files, even if a callback panics.
pub struct RunningOutput {
    sinks: Sinks,
    flusher: Option<Flusher>,
}

impl RunningOutput {
    /// How long a run that has failed waits for a reader.
    const PATIENCE: Duration = Duration::from_secs(5);

    pub fn start(sinks: &Sinks) -> Result<Self, RunError> {
        Ok(Self {
            sinks: sinks.clone(),
            flusher: Some(Flusher::start(sinks.clone()).map_err(RunError::Output)?),
        })
    }

    /// With nothing to flush, a short run is spared two threads.
    pub fn unflushed(sinks: &Sinks) -> Self {
        Self {
            sinks: sinks.clone(),
            flusher: None,
        }
    }

    /// A failure is the news, whether or not its output can be kept.
    pub fn keep<T>(self, result: Result<T, RunError>) -> Result<T, RunError> {
        if let Err(RunError::Model(_)) = &result {
            let _ = self.sinks.close();
        }
        result
    }
}

impl Drop for RunningOutput {
    fn drop(&mut self) {
        if self.flusher.is_some() && !self.sinks.abandon(Self::PATIENCE) {
            eprintln!("warning: the output is cut short, since its reader has not taken the rest");
        }
    }
}
