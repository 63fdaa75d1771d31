//! Hands an experiment's runs to this process's cores, and to the other tasks of a Slurm step.

use std::num::NonZero;
use std::ops::ControlFlow;
use std::path::Path;
use std::sync::{Arc, mpsc};
use std::thread;

use serde_json::Value;

use super::folder::Folder;
use super::process::Runner;
use super::queue::Queue;
use super::tasks::Tasks;
use super::{Job, Measurement};
use crate::cli::error::Error;
use crate::cli::flags::nodes::Nodes;
use crate::cli::progress::Bar;
use crate::cli::subject::Chosen;
use crate::cli::terminal;
use crate::os::copies;

pub struct Experiment {
    /// Made for the first runs, and kept for later ones.
    runner: Option<Runner>,
    folder: Option<Arc<Folder>>,
    tasks: Option<Tasks>,
}

/// How each task takes the jobs.
#[derive(Clone, Copy)]
pub struct Batching {
    pub at_once: usize,
    /// So many in a row run one after the other, on one host.
    pub together: usize,
}

impl Batching {
    pub fn at_once(at_once: usize) -> Self {
        Self {
            at_once,
            together: 1,
        }
    }
}

/// What came of a list of jobs.
pub struct Measurements {
    /// One for each job, unless the experiment was cut short.
    pub each: Vec<Option<Measurement>>,
    /// Why it was.
    pub failure: Option<Error>,
}

/// Is given a job's index, what came of it, and the bar.
pub type OnEnd<'a> = &'a mut dyn FnMut(usize, Result<Measurement, Error>, &Bar) -> ControlFlow<()>;

impl Experiment {
    /// Before any input is read.
    pub fn begin(nodes: &Nodes) -> Result<Self, Error> {
        let tasks = Tasks::meet(nodes.rendezvous(), nodes.timeouts().join)?;
        let folder = Folder::make().inspect_err(|why| {
            let place = std::env::temp_dir();
            terminal::say("warning", format_args!(
                "cannot copy the inputs to {} ({why}), so do not change them until the last run has begun",
                place.display()
            ));
        });
        Ok(Self {
            runner: None,
            folder: folder.ok().map(Arc::new),
            tasks,
        })
    }

    /// Copies the files that a model's parameters name. Any others are copied when a run first reads them.
    pub fn keep_inputs(&self, chosen: &Chosen) {
        let Chosen { model, start, .. } = chosen;
        let keep = |name: &Path| {
            let file = start.directory.join(name);
            // The run that needs it will say what is wrong.
            drop(file.is_file().then(|| copies::open(&file)));
        };
        let distributions = start.given.distributions.iter();
        distributions.filter_map(|one| one.file()).for_each(keep);
        let mut values: Vec<_> = model.values().into_iter().collect();
        while let Some(value) = values.pop() {
            match value {
                Value::String(text) => keep(text.as_ref()),
                Value::Array(items) => values.extend(items),
                Value::Object(fields) => values.extend(fields.into_values()),
                _ => {}
            }
        }
    }

    /// In any task of a Slurm step but the first, does the runs that the first sends, and gives how that ended.
    pub fn serve(&self) -> Option<Result<(), Error>> {
        let tasks = self.tasks.as_ref().filter(|tasks| !tasks.is_first())?;
        let runner = Runner::new(Bar::new(false), self.folder.clone());
        Some(runner.map(|runner| tasks.serve(&runner)))
    }

    /// Those of one task.
    pub fn cores(&self) -> usize {
        let cores = thread::available_parallelism().map_or(1, NonZero::get);
        (self.tasks.as_ref()).map_or(cores, |tasks| tasks.step.share_of(cores))
    }

    /// The processes that start runs.
    pub fn tasks(&self) -> usize {
        (self.tasks.as_ref()).map_or(1, |tasks| tasks.step.tasks as usize)
    }

    /// Starts the jobs in order, until one fails or the user interrupts.
    pub fn run_all(mut self, jobs: &[Job], batching: Batching) -> Result<Measurements, Error> {
        let (mut each, mut failure) = (vec![None; jobs.len()], None);
        self.run_each(jobs, batching, &mut |index, result, _| match result {
            Ok(reading) => {
                each[index] = Some(reading);
                ControlFlow::Continue(())
            }
            Err(error) => {
                failure = Some(error);
                ControlFlow::Break(())
            }
        })?;
        let done = each.iter().flatten().count();
        let interrupted = format!("interrupted after {done} of {} runs", each.len());
        let interrupted = (done < each.len()).then(|| Error::failed(interrupted));
        Ok(Measurements {
            failure: failure.or(interrupted),
            each,
        })
    }

    /// Starts the jobs in order, until `on_end` breaks or the user interrupts.
    pub fn run_each(
        &mut self,
        jobs: &[Job],
        batching: Batching,
        on_end: OnEnd,
    ) -> Result<(), Error> {
        let runner = &*match self.runner.take() {
            Some(runner) => self.runner.insert(runner),
            None => self
                .runner
                .insert(Runner::new(Bar::new(true), self.folder.clone())?),
        };
        let at_once = batching.at_once.clamp(1, jobs.len().max(1));
        let on_host = at_once * self.tasks.as_ref().map_or(1, |tasks| tasks.step.on_host());
        let (queue, (sender, results)) = (&Queue::new(jobs, batching.together), mpsc::channel());
        runner.bar.show_runs(0, jobs.len());
        thread::scope(|scope| {
            if let Some(tasks) = &self.tasks {
                tasks.share(scope, queue, at_once, runner, sender.clone());
            }
            let work = move || {
                let indices = std::iter::from_fn(|| queue.take()).flatten();
                for index in indices.take_while(|_| !runner.is_stopped()) {
                    let _ = sender.send((index, runner.run(&jobs[index], on_host)));
                }
            };
            std::iter::repeat_n(work, at_once).for_each(|work| drop(scope.spawn(work)));
            // A run that was killed has not failed.
            let results = results
                .iter()
                .filter(|(_, result)| result.is_ok() || !runner.is_stopped());
            for (done, (index, result)) in (1..).zip(results) {
                if on_end(index, result, &runner.bar).is_break() {
                    runner.stop();
                }
                runner.bar.show_runs(done, jobs.len());
            }
        });
        runner.bar.clear();
        Ok(())
    }
}
