//! One node's part in one simulation, new or resumed, up to its summary.

use std::path::PathBuf;

use super::error::Error;
use super::flags::checkpoints::Checkpoints;
use super::flags::engine::Engine;
use super::flags::limits::Limits;
use super::flags::nodes::Seat;
use super::flags::page::PageFile;
use super::progress::Bar;
use super::settings::Settings;
use super::subject::Chosen;
use super::{signals, terminal};
use crate::{Ended, Output};

/// What is simulated, and what is kept of it.
pub struct Task {
    pub chosen: Chosen,
    pub output: Option<Output>,
    pub trace: bool,
    pub checkpoints: Checkpoints,
    /// Where to write the page on the run.
    pub report: Option<PathBuf>,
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
        let is_open_ended = !self.chosen.has_end() && !limits.has_max_wall();
        let settings = Settings {
            notes_no_end: is_first && is_open_ended,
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
