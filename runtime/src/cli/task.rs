//! One node's part in one simulation, new or resumed, up to its summary.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use super::error::Error;
use super::experiment::Flags;
use super::flags::checkpoints::Checkpoints;
use super::flags::engine::Engine;
use super::flags::limits::Limits;
use super::flags::nodes::Role;
use super::flags::page::PageFile;
use super::progress::Bar;
use super::report::curves::Plotter;
use super::subject::Chosen;
use super::summary::{Finished, Label};
use super::{signals, terminal};
use crate::output::by_node::NodeFolders;
use crate::output::trace::TraceFilter;
use crate::run::inputs::SharedModel;
use crate::run::launch;
use crate::run::settings::Settings;
use crate::{Ended, Method, Output, RunError};

const LOG_EVERY: Duration = Duration::from_secs(60);

/// What is simulated, and what is kept of it.
pub struct Task {
    pub chosen: Chosen,
    pub output: Option<Output>,
    pub node_folders: Option<NodeFolders>,
    pub trace: Option<TraceFilter>,
    /// The subcommand and the flags that repeat the run, if any do.
    pub rerun: Option<Rerun>,
    pub checkpoints: Checkpoints,
    /// Where to write the page on the run.
    pub report: Option<PathBuf>,
    /// Whether the JSON has the curves of the samples, for the page of a study.
    pub prints_curves: bool,
    pub shared_model: Option<SharedModel>,
}

impl Task {
    /// Node 0 speaks for the whole run.
    pub fn perform(
        self,
        role: &Role,
        engine: &Engine,
        limits: Limits,
        json: bool,
    ) -> Result<(), Error> {
        let is_first = role.rank() == 0;
        let bar = Bar::new(is_first && limits.progress.is_none());
        let log_every = limits
            .progress
            .or(bar.is_hidden().then_some(LOG_EVERY))
            .filter(|_| is_first);
        let is_virtual = engine.simulated.has_virtual_clock(role);
        let page = self.report.filter(|_| is_first);
        let page = page
            .map(|path| PageFile::new(path, is_virtual, engine.preempts()))
            .transpose()?;
        let is_limited = self.chosen.has_end() || limits.has_max_wall();
        let interrupt = match &role.interrupt {
            Some(from_launcher) => from_launcher.clone(),
            None => signals::catch(bar.clone())?,
        };
        let model = self.chosen.model;
        let mut settings = self.checkpoints.settings(&*model)?;
        self.chosen.start.apply(&mut settings);
        settings.shared_model = self.shared_model;
        let plotter = (page.is_some() || self.prints_curves)
            .then(|| Plotter::attach(&mut settings, model.end()));
        // A snapshot brings its own.
        let is_open_ended = !is_limited && !settings.end.is_some_and(f64::is_finite);
        engine.apply(role, &mut settings);
        limits
            .after(role.restarted_after.unwrap_or_default())
            .apply(&mut settings);
        show_on(&bar, is_first && is_open_ended, log_every, &mut settings);
        settings.supervisor.interrupt = Some(interrupt);
        settings.cluster = role.cluster.clone().map(|link| (link, model.values()));
        #[cfg(unix)]
        if self.output.is_some() || self.node_folders.is_some() {
            super::exit::protect(&settings.supervisor.sinks);
        }
        if let Some(output) = self.output {
            settings.supervisor.sinks.add(output);
        }
        settings.node_folders = self.node_folders;
        let label = Label {
            model: model.name(),
            parameters: model.values().ok(),
            seed: settings.seed,
        };
        (settings.trace, settings.wants_breakdown) = (self.trace.is_some(), page.is_some());
        settings.trace_filter = self.trace.unwrap_or_default();
        let outcome = launch::run(model, settings);
        bar.clear();
        let mut report = Finished::from(outcome.map_err(|error| explain(error, self.rerun))?);
        report.plots = plotter.map(Plotter::finish).unwrap_or_default();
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
            true => report.json(&label, self.prints_curves),
            false => report.text(&self.chosen.name, is_virtual),
        });
        // Only node 0 fails for it: `mpirun` would end it before it had printed the statistics.
        let gathered = report.summary.shortfall.map(Error::failed);
        printed.and(written).and(gathered.map_or(Ok(()), Err))
    }
}

/// A subcommand, and the flags that decide a run's answer.
pub struct Rerun {
    pub subcommand: &'static str,
    pub flags: Flags,
}

/// Adds the command that traces the object of an event that has failed.
fn explain(error: RunError, rerun: Option<Rerun>) -> Error {
    let (RunError::Model(failure), Some(Rerun { subcommand, flags })) = (&error, rerun) else {
        return error.into();
    };
    let Some(object) = failure.object.filter(|_| failure.method == Method::Handle) else {
        return error.into();
    };
    let flags = flags
        .with("trace-objects", object.to_string())
        .with("out", format!("trace-{object}"));
    Error::failed(format_args!(
        "{error}\n  to trace object {object} up to there: {}",
        flags.command_line(subcommand)
    ))
}

/// Shows progress and warnings. If the run `lacks_end` and lasts, also says that.
fn show_on(bar: &Bar, mut lacks_end: bool, log_every: Option<Duration>, settings: &mut Settings) {
    const LASTING_SECONDS: f64 = 3.0;
    let (bar, above_bar, mut logged) = (bar.clone(), bar.clone(), Instant::now());
    settings.supervisor.on_progress = Some(Box::new(move |progress| {
        if progress.stats.seconds > LASTING_SECONDS && std::mem::take(&mut lacks_end) {
            bar.say(
                "warning",
                "this run has no --end, so it goes on until no event is left",
            );
        }
        if log_every.is_some_and(|every| logged.elapsed() >= every) {
            logged = Instant::now();
            bar.log(progress);
        }
        bar.show(progress);
    }));
    settings.supervisor.on_warning =
        Some(Box::new(move |warning| above_bar.say("warning", warning)));
}
