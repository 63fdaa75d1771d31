//! Sequential runs of a model in Python, in the caller's own process.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use peekwarp::{Backend, CallingThread, DrivenRun, Outcome, Progress, RunError, Simulation};
use pyo3::prelude::*;
use pyo3::types::PyList;
use serde_json::json;

use crate::context::{Context, Id, Priority};
use crate::json::Json;
use crate::model::{PyModel, copies_of};
use crate::state::{Event, State};

mod raised {
    pyo3::import_exception!(peekwarp, InputError);
    pyo3::import_exception!(peekwarp, RunError);
}

fn exception(error: RunError) -> PyErr {
    match error {
        RunError::Input(why) => raised::InputError::new_err(why),
        error => raised::RunError::new_err(error.to_string()),
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The attributes of a `peekwarp._local.Settings`.
#[derive(FromPyObject)]
pub struct Settings {
    end: Option<f64>,
    seed: Option<u64>,
    warm_up: Option<f64>,
    max_wall: Option<Duration>,
    snapshot: Option<PathBuf>,
    trace: bool,
    streams: bool,
}

/// What a run shares with the threads that watch it.
#[pyclass(module = "peekwarp._native", frozen)]
#[derive(Default)]
pub struct Watch {
    interrupt: Arc<AtomicBool>,
    progress: Arc<Mutex<Progress>>,
    /// The records of each stream, as lines of JSON.
    streams: Arc<Mutex<BTreeMap<String, String>>>,
}

impl Watch {
    fn simulation<const SHARES: bool>(
        &self,
        model: PyModel<SHARES>,
        settings: Settings,
    ) -> PyResult<Simulation<PyModel<SHARES>>> {
        let (progress, streams) = (self.progress.clone(), self.streams.clone());
        let simulation = match settings.snapshot {
            Some(folder) => Simulation::branch(model, folder).map_err(exception)?,
            None => Simulation::new(model),
        };
        // With no event timeout, the supervisor has no cause to give up.
        let mut simulation = (simulation.on_calling_thread(CallingThread::default()))
            .backend(Backend::Sequential)
            .trace(settings.trace)
            .interrupt_on(self.interrupt.clone())
            .on_progress(move |latest| *lock(&progress) = *latest);
        simulation = settings.end.into_iter().fold(simulation, Simulation::end);
        simulation = settings.seed.into_iter().fold(simulation, Simulation::seed);
        simulation = settings
            .warm_up
            .into_iter()
            .fold(simulation, Simulation::warm_up);
        simulation = settings
            .max_wall
            .into_iter()
            .fold(simulation, Simulation::max_wall);
        if settings.streams {
            simulation = simulation.on_record(move |record| {
                let mut streams = lock(&streams);
                let lines = streams.entry(record.stream().to_owned()).or_default();
                lines.extend([record.json(), "\n"]);
                Ok(())
            });
        }
        Ok(simulation)
    }

    fn run_as<const SHARES: bool>(
        &self,
        adapter: &Bound<PyAny>,
        settings: Settings,
    ) -> PyResult<String> {
        let simulation = self.simulation(PyModel::<SHARES>::new(adapter)?, settings)?;
        simulation.run().map(summary).map_err(exception)
    }

    fn start_as<const SHARES: bool>(
        &self,
        adapter: &Bound<PyAny>,
        settings: Settings,
    ) -> PyResult<Steps> {
        let model = PyModel::<SHARES>::new(adapter)?;
        let cx = model.cx.clone_ref(adapter.py());
        let run = self
            .simulation(model, settings)?
            .start()
            .map_err(exception)?;
        Ok(Steps::new(Box::new(run), cx))
    }
}

#[pymethods]
impl Watch {
    #[new]
    fn new() -> Self {
        Self::default()
    }

    fn run(&self, adapter: &Bound<PyAny>, settings: Settings) -> PyResult<String> {
        match adapter.getattr("shares_state")?.extract()? {
            true => self.run_as::<true>(adapter, settings),
            false => self.run_as::<false>(adapter, settings),
        }
    }

    fn start(&self, adapter: &Bound<PyAny>, settings: Settings) -> PyResult<Steps> {
        match adapter.getattr("shares_state")?.extract()? {
            true => self.start_as::<true>(adapter, settings),
            false => self.start_as::<false>(adapter, settings),
        }
    }

    fn set_interrupted(&self, is_interrupted: bool) {
        // Relaxed: the flag guards no other data.
        self.interrupt.store(is_interrupted, Ordering::Relaxed);
    }

    /// The share of the run that is done, its time, and its events a second.
    fn progress(&self) -> (Option<f64>, f64, f64) {
        let Progress {
            start,
            time,
            end,
            stats,
            ..
        } = *lock(&self.progress);
        (
            end.map(|end| (time - start) / (end - start)),
            time,
            stats.event_rate(),
        )
    }

    fn streams(&self) -> BTreeMap<String, String> {
        lock(&self.streams).clone()
    }
}

/// With the keys of `run --json`.
fn summary<const SHARES: bool>(outcome: Outcome<PyModel<SHARES>>) -> String {
    let stats = outcome.stats();
    let summary = json!({
        "committed": stats.committed,
        "executed": stats.executed,
        "rollbacks": stats.rollbacks,
        "preempted": stats.preempted,
        "seconds": stats.seconds,
        "event_rate": stats.event_rate(),
        "efficiency": stats.efficiency(),
        "time": outcome.time(),
        "ended": outcome.ended(),
        "digest": outcome.digest().to_string(),
        "statistics": outcome.statistics(),
    });
    summary.to_string()
}

/// A [`DrivenRun`] of either model.
trait AnyRun: Send {
    fn advance_to(&mut self, time: f64) -> Result<(), RunError>;
    fn now(&self) -> f64;
    fn ended(&self) -> Option<peekwarp::Ended>;
    fn states(&self) -> &[State];
    fn inject(&mut self, to: u32, time: f64, event: Event) -> Result<(), RunError>;
    fn fork(&self, seed: Option<u64>) -> Result<Box<dyn AnyRun>, RunError>;
    fn checkpoint(&self, folder: PathBuf, parameters: &Json) -> Result<(), RunError>;
    fn summary(&self) -> Result<String, RunError>;
}

impl<const SHARES: bool> AnyRun for DrivenRun<PyModel<SHARES>> {
    fn advance_to(&mut self, time: f64) -> Result<(), RunError> {
        self.advance_to(time)
    }

    fn now(&self) -> f64 {
        self.now()
    }

    fn ended(&self) -> Option<peekwarp::Ended> {
        self.ended()
    }

    fn states(&self) -> &[State] {
        self.states()
    }

    fn inject(&mut self, to: u32, time: f64, event: Event) -> Result<(), RunError> {
        self.inject(to, time, event)
    }

    fn fork(&self, seed: Option<u64>) -> Result<Box<dyn AnyRun>, RunError> {
        let mut copy = self.fork()?;
        seed.map(|seed| copy.reseed(seed)).transpose()?;
        Ok(Box::new(copy))
    }

    fn checkpoint(&self, folder: PathBuf, parameters: &Json) -> Result<(), RunError> {
        self.checkpoint(folder, parameters)
    }

    fn summary(&self) -> Result<String, RunError> {
        self.fork()?.finish().map(summary)
    }
}

#[pyclass(module = "peekwarp._native")]
pub struct Steps {
    /// The mutex only makes it `Sync`: each method has `&mut self`.
    run: Mutex<Box<dyn AnyRun>>,
    cx: Py<Context>,
}

impl Steps {
    fn new(run: Box<dyn AnyRun>, cx: Py<Context>) -> Self {
        let run = Mutex::new(run);
        Self { run, cx }
    }

    fn run(&mut self) -> &mut dyn AnyRun {
        &mut **self.run.get_mut().unwrap_or_else(PoisonError::into_inner)
    }
}

#[pymethods]
impl Steps {
    fn advance_to(&mut self, time: f64) -> PyResult<()> {
        self.run().advance_to(time).map_err(exception)
    }

    fn now(&mut self) -> f64 {
        self.run().now()
    }

    fn ended(&mut self) -> Option<String> {
        json!(self.run().ended()).as_str().map(str::to_owned)
    }

    fn states<'py>(&mut self, py: Python<'py>) -> PyResult<Bound<'py, PyList>> {
        copies_of(py, self.run().states())
    }

    fn inject(
        &mut self,
        to: Id,
        time: f64,
        event: &Bound<PyAny>,
        priority: Option<Priority>,
    ) -> PyResult<()> {
        let event = self.cx.get().event(event, priority)?;
        self.run().inject(to.0, time, event).map_err(exception)
    }

    fn fork(&mut self, py: Python, seed: Option<u64>) -> PyResult<Self> {
        let run = self.run().fork(seed).map_err(exception)?;
        Ok(Self::new(run, self.cx.clone_ref(py)))
    }

    fn checkpoint(&mut self, folder: PathBuf, parameters: Py<PyAny>) -> PyResult<()> {
        self.run()
            .checkpoint(folder, &Json(parameters))
            .map_err(exception)
    }

    /// What the run would give if it ended here.
    fn summary(&mut self) -> PyResult<String> {
        self.run().summary().map_err(exception)
    }
}
