//! Turns the flags into a `Simulation`.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use serde::Serialize;

use super::flags::checkpoints::Checkpoints;
use super::flags::engine::Engine;
use super::flags::limits::Limits;
use super::flags::nodes::Seat;
use super::progress::Bar;
use crate::{Backend, Model, Output, RunError, Simulation};

/// In seconds.
const LASTING: f64 = 3.0;

/// The settings that change the answer.
pub struct Start {
    pub end: Option<f64>,
    pub seed: Option<u64>,
    pub directory: PathBuf,
}

impl Start {
    pub fn apply<M: Model>(self, mut simulation: Simulation<M>) -> Simulation<M> {
        if let Some(end) = self.end {
            simulation = simulation.end(end);
        }
        if let Some(seed) = self.seed {
            simulation = simulation.seed(seed);
        }
        simulation.directory(self.directory)
    }
}

/// All that a run needs besides its model.
pub struct Settings {
    pub start: Start,
    pub checkpoints: Checkpoints,
    pub seat: Seat,
    pub engine: Engine,
    pub limits: Limits,
    pub output: Option<Output>,
    pub trace: bool,
    /// Whether to say, if the run lasts, that it has no end time.
    pub notes_no_end: bool,
    pub accounts: bool,
    pub interrupt: Arc<AtomicBool>,
    pub bar: Bar,
}

impl Settings {
    pub fn apply<M: Model + Serialize>(self, model: M) -> Result<Simulation<M>, RunError> {
        let simulation = self.checkpoints.simulation(model)?;
        let simulation = self.engine.simulated.apply(simulation, &self.seat);
        let (bar, above_bar) = (self.bar.clone(), self.bar);
        let mut simulation = self
            .limits
            .apply(self.engine.apply(self.start.apply(simulation)));
        if let Some(output) = self.output {
            simulation = simulation.output(output);
        }
        if let Some(cluster) = self.seat.cluster {
            simulation = simulation.cluster(cluster);
        }
        let mut notes_no_end = self.notes_no_end;
        Ok(simulation
            .backend(if self.engine.baseline {
                Backend::Sequential
            } else {
                self.seat.backend
            })
            .trace(self.trace)
            .keep_account(self.accounts)
            .interrupt_on(self.interrupt)
            .on_progress(move |progress| {
                if progress.stats.seconds > LASTING && std::mem::take(&mut notes_no_end) {
                    bar.say(
                        "warning",
                        "this run has no --end, so it goes on until no event is left",
                    );
                }
                bar.show(progress);
            })
            .on_stall(move |stall| above_bar.say("warning", stall)))
    }
}
