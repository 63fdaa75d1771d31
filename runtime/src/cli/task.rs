//! One node's part in one simulation, new or resumed, up to its summary.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use serde::Serialize;

use super::error::Error;
use super::flags::checkpoints::Checkpoints;
use super::flags::engine::Engine;
use super::flags::limits::Limits;
use super::flags::nodes::Seat;
use super::flags::page::PageFile;
use super::flags::subject::{Chosen, Start};
use super::progress::Bar;
use super::{signals, terminal};
use crate::{Backend, Ended, Model, Output, RunError, Simulation};

/// What is simulated, and what is kept of it.
pub struct Task {
    pub chosen: Chosen,
    pub output: Option<Output>,
    pub trace: bool,
    pub checkpoints: Checkpoints,
    /// Where to write the page on the run.
    pub report: Option<PathBuf>,
}

/// All that a run needs besides its model.
pub struct Settings {
    start: Start,
    checkpoints: Checkpoints,
    seat: Seat,
    engine: Engine,
    limits: Limits,
    output: Option<Output>,
    trace: bool,
    accounts: bool,
    interrupt: Arc<AtomicBool>,
    bar: Bar,
}

impl Task {
    /// Node 0 speaks for the whole run.
    pub fn perform(
        self,
        seat: Seat,
        mut engine: Engine,
        limits: Limits,
        json: bool,
    ) -> Result<(), Error> {
        let is_first = seat.rank() == 0;
        let bar = Bar::new(is_first);
        engine.workers = engine.workers.or(seat.share_of_cores());
        let is_virtual = engine.simulated.has_virtual_clock(&seat);
        let page = self.report.filter(|_| is_first);
        let page = page
            .map(|path| PageFile::new(path, is_virtual, engine.preempts()))
            .transpose()?;
        let settings = Settings {
            start: self.chosen.start,
            checkpoints: self.checkpoints.clone(),
            engine,
            limits: limits.after(seat.restarted_after.unwrap_or_default()),
            output: self.output,
            trace: self.trace,
            accounts: page.is_some(),
            interrupt: match &seat.interrupt {
                Some(from_launcher) => from_launcher.clone(),
                None => signals::catch(bar.clone())?,
            },
            bar: bar.clone(),
            seat,
        };
        let report = self.chosen.model.run(settings);
        bar.clear();
        let report = report?;
        if !is_first {
            return Ok(());
        }
        if let (Ended::Interrupted | Ended::MaxWall, Some(folder)) =
            (report.summary.ended, self.checkpoints.checkpoint)
        {
            terminal::say(
                "saved",
                format_args!("`resume {}` goes on from here", folder.display()),
            );
        }
        let written = page.map_or(Ok(()), |page| page.write(&self.chosen.name, &report));
        let printed = terminal::print(match json {
            true => report.json(),
            false => report.text(&self.chosen.name, is_virtual),
        });
        printed.and(written)
    }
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
        Ok(simulation
            .backend(if self.engine.baseline {
                Backend::Sequential
            } else {
                self.seat.backend
            })
            .trace(self.trace)
            .keep_account(self.accounts)
            .interrupt_on(self.interrupt)
            .on_progress(move |progress| bar.show(progress))
            .on_stall(move |stall| above_bar.say("warning", stall)))
    }
}
