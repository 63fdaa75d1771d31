//! A model with the settings of one run.

use std::fmt;
use std::num::NonZero;
use std::path::PathBuf;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, mpsc};
use std::time::Duration;

use super::crew::Crew;
use super::supervisor::{Supervisor, life};
use crate::api::model::Model;
use crate::api::setup::Setup;
use crate::engine::console::Console;
use crate::engine::coordinator::Brief;
use crate::engine::sequential::Sequential;
use crate::engine::shard::{Object, Plan};
use crate::failure::{RunError, Stall};
use crate::kernel::Worker;
use crate::link::threads::ThreadLink;
use crate::link::{Layout, Link};
use crate::memory::{self, Bytes};
use crate::order::Time;
use crate::outcome::{Outcome, Progress};
use crate::output::Output;
use crate::placement::Map;
use crate::record::{Record, Recording, Sink};
use crate::tuning::Tuning;

const MOST_WORKERS: u32 = 1024;
/// As much as a main thread usually has.
const STACK: usize = 8 << 20;

/// What runs the events. Every backend gives the same answer.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Backend {
    /// One thread and no rollback.
    Sequential,
    /// Time Warp on the threads of this process.
    #[default]
    Threads,
}

/// One run of a model: set it up, then [`run`](Self::run) it.
#[must_use]
pub struct Simulation<M: Model> {
    model: M,
    end: Option<f64>,
    seed: u64,
    backend: Backend,
    workers: Option<u32>,
    preempt: bool,
    timer: bool,
    tuning: Tuning,
    memory: Option<Bytes>,
    directory: PathBuf,
    sinks: Vec<Box<dyn Sink>>,
    trace: bool,
    supervisor: Supervisor,
}

impl<M: Model> Simulation<M> {
    /// A run of `model` with seed 1, to the model's own end, on all cores.
    pub fn new(model: M) -> Self {
        Self {
            model,
            end: None,
            seed: 1,
            backend: Backend::default(),
            workers: None,
            preempt: true,
            timer: true,
            tuning: Tuning::default(),
            memory: None,
            directory: PathBuf::new(),
            sinks: Vec::new(),
            trace: false,
            supervisor: Supervisor::default(),
        }
    }

    /// Runs the events before this time. Infinity means until no event is left.
    pub fn end(mut self, time: f64) -> Self {
        self.end = Some(time);
        self
    }

    /// Seeds every object's random numbers.
    pub fn seed(mut self, seed: u64) -> Self {
        self.seed = seed;
        self
    }

    /// Chooses what runs the events.
    pub fn backend(mut self, backend: Backend) -> Self {
        self.backend = backend;
        self
    }

    /// The number of worker threads on each node. The default is the number of cores allowed.
    pub fn workers(mut self, workers: u32) -> Self {
        self.workers = Some(workers);
        self
    }

    /// Whether a doomed event stops at its next check or send. It does by default.
    pub fn preempt(mut self, preempt: bool) -> Self {
        self.preempt = preempt;
        self
    }

    /// Whether a timer, which uses `SIGALRM`, frees a worker from a doomed event that never checks.
    /// It does by default, also when [`preempt`](Self::preempt) is off.
    pub fn timer(mut self, timer: bool) -> Self {
        self.timer = timer;
        self
    }

    /// Pins what the kernel otherwise adapts. This is for measurements.
    pub fn tuning(mut self, tuning: Tuning) -> Self {
        self.tuning = tuning;
        self
    }

    /// Bounds the resident memory of the whole process. The default is four fifths of what the
    /// machine and the control group leave.
    pub fn memory(mut self, bytes: u64) -> Self {
        self.memory = Some(Bytes(bytes));
        self
    }

    /// The folder from which [`Setup::read`] takes relative paths.
    pub fn directory(mut self, directory: impl Into<PathBuf>) -> Self {
        self.directory = directory.into();
        self
    }

    /// Ends the run in order after this much wall time.
    pub fn max_wall(mut self, limit: Duration) -> Self {
        self.supervisor.max_wall = Some(limit);
        self
    }

    /// Fails the run if simulated time stands still for this long.
    pub fn event_timeout(mut self, timeout: Duration) -> Self {
        self.supervisor.event_timeout = Some(timeout);
        self
    }

    /// Ends the run in order once `flag` is set.
    pub fn interrupt_on(mut self, flag: Arc<AtomicBool>) -> Self {
        self.supervisor.interrupt = Some(flag);
        self
    }

    /// Calls `show` about ten times a second.
    pub fn on_progress(mut self, show: impl FnMut(&Progress) + Send + 'static) -> Self {
        self.supervisor.on_progress = Some(Box::new(show));
        self
    }

    /// Calls `warn`, instead of printing a warning, when simulated time has stood still for five
    /// seconds, and at growing intervals while it does.
    pub fn on_stall(mut self, warn: impl FnMut(&Stall) + Send + 'static) -> Self {
        self.supervisor.on_stall = Some(Box::new(warn));
        self
    }

    /// Gives `write` every committed record, in the order of their events. Its error ends the run.
    pub fn on_record(
        mut self,
        write: impl FnMut(&Record) -> std::io::Result<()> + Send + 'static,
    ) -> Self {
        self.sinks.push(Box::new(write));
        self
    }

    /// Writes every committed record to its stream's file.
    pub fn output(mut self, output: Output) -> Self {
        self.sinks.push(Box::new(output));
        self
    }

    /// Whether each committed event is also a record, in the stream `trace`.
    pub fn trace(mut self, trace: bool) -> Self {
        self.trace = trace;
        self
    }

    /// Runs the simulation to its end.
    pub fn run(mut self) -> Result<Outcome<M>, RunError> {
        let mut setup = Setup::new(std::mem::take(&mut self.directory));
        self.model
            .prepare(&mut setup)
            .map_err(|error| RunError::Input(error.to_string()))?;
        let brief = self.brief()?;
        let layout = self.layout()?;
        let budget = self.memory.unwrap_or_else(|| memory::default_budget(1));
        let expected = setup.expected / u64::from(layout.nodes);
        check_size::<M>(
            self.model.objects().div_ceil(layout.nodes),
            expected,
            budget,
        )?;
        let plan = Plan {
            layout,
            map: Map::of(&self.model, layout.workers())?,
            model: Arc::new(self.model),
            seed: self.seed,
            budget,
            console: Arc::new(Console::new(layout.workers_per_node)),
        };
        let (sender, conclusions) = mpsc::channel();
        let result = match self.backend {
            Backend::Sequential => {
                let engine = Sequential::new(&plan, brief);
                let thread = std::thread::Builder::new()
                    .name("peekwarp".to_owned())
                    .stack_size(STACK);
                thread
                    .spawn(move || sender.send(life(|| engine.run()).flatten()).is_ok())
                    .map_err(|error| RunError::System(format!("cannot start a worker: {error}")))?;
                self.supervisor
                    .watch(&plan.console, &conclusions, || Ok(()))
            }
            Backend::Threads => {
                let links = ThreadLink::connect(layout.workers_per_node)?;
                let links = links
                    .into_iter()
                    .map(|link| Box::new(link) as Box<dyn Link<M>>);
                let mut workers: Vec<_> = (0..)
                    .zip(links)
                    .map(|(id, link)| Worker::new(&plan, id, link, self.preempt, self.tuning))
                    .collect();
                workers[0].lead(&plan, brief)?;
                let mut crew = Crew::start(workers, plan.model.clone(), self.timer, sender)?;
                let result = self
                    .supervisor
                    .watch(&plan.console, &conclusions, || crew.rescue());
                plan.console.abort();
                result.inspect(|_| crew.dismiss())
            }
        };
        plan.console.abort();
        result
    }

    fn brief(&mut self) -> Result<Brief, RunError> {
        let end = self.end.or(self.model.end()).unwrap_or(f64::INFINITY);
        if end.is_nan() || end < 0.0 {
            return Err(RunError::Input(format!(
                "the end time is {end}, and must be 0 or more"
            )));
        }
        let sample_every = self.model.sample_every();
        if let Some(every) = sample_every.filter(|every| !(every.is_finite() && *every > 0.0)) {
            return Err(RunError::Input(format!(
                "the time between samples is {every}, and must be finite and above 0"
            )));
        }
        let recording = match self.trace {
            _ if self.sinks.is_empty() => Recording::Nothing,
            true => Recording::StreamsAndTrace,
            false => Recording::Streams,
        };
        let sinks = std::mem::take(&mut self.sinks);
        Ok(Brief {
            end: Time::new(end),
            sample_every,
            sinks,
            recording,
            keeps_states: true,
            rebalances: self.tuning.rebalance,
        })
    }

    fn layout(&self) -> Result<Layout, RunError> {
        let cores = || std::thread::available_parallelism().map_or(1, NonZero::get) as u32;
        let workers = self.workers.unwrap_or_else(|| cores().min(MOST_WORKERS));
        if !(1..=MOST_WORKERS).contains(&workers) {
            return Err(RunError::Input(format!(
                "the number of workers is {workers}, and must be from 1 to {MOST_WORKERS}"
            )));
        }
        let workers_per_node = if self.backend == Backend::Sequential {
            1
        } else {
            workers
        };
        Ok(Layout {
            nodes: 1,
            workers_per_node,
        })
    }
}

impl<M: Model> fmt::Debug for Simulation<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("Simulation");
        fields
            .field("model", &M::name())
            .field("backend", &self.backend)
            .finish_non_exhaustive()
    }
}

/// Refuses at once a model whose objects and the `expected` bytes alone would not fit.
fn check_size<M: Model>(objects: u32, expected: u64, budget: Bytes) -> Result<(), RunError> {
    let least =
        Bytes(expected.saturating_add(u64::from(objects) * size_of::<Object<M::State>>() as u64));
    if least <= budget {
        return Ok(());
    }
    Err(RunError::Input(format!(
        "the model does not fit the memory budget of {budget}: its {objects} objects need at least \
         {least}"
    )))
}
