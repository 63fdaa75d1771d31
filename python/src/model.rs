//! The one Rust model that stands for all of Python's.

use peekwarp::{Context, Error, Method, Model, Result, Sample, Setup};
use pyo3::prelude::*;
use pyo3::types::PyList;
use serde::{Serialize, Serializer, ser};

use crate::context::{self, Doomed};
use crate::json::Json;
use crate::running::{self, Lent};
use crate::state::{Event, State};
use crate::toolkit::distribution::Distribution;

/// The attributes of a `peekwarp._adapter.Adapter`, which has checked them.
#[derive(FromPyObject)]
struct Adapter {
    name: String,
    objects: u32,
    start_time: f64,
    end: Option<f64>,
    warm_up_time: f64,
    sample_every: Option<f64>,
    distributions: Vec<Py<Distribution>>,
    init: Py<PyAny>,
    handle: Py<PyAny>,
    priority: Option<Py<PyAny>>,
    finish: Option<Py<PyAny>>,
    sample: Option<Py<PyAny>>,
    results: Option<Py<PyAny>>,
    place: Option<Py<PyAny>>,
    parameters: Py<PyAny>,
    explain: Py<PyAny>,
}

/// `SHARES` is the model's `shares_state`.
pub struct PyModel<const SHARES: bool> {
    adapter: Adapter,
    pub cx: Py<context::Context>,
}

impl<const SHARES: bool> PyModel<SHARES> {
    pub fn new(adapter: &Bound<PyAny>) -> PyResult<Self> {
        let py = adapter.py();
        let mut adapter: Adapter = adapter.extract()?;
        let cx = Py::new(py, context::Context::new(py, adapter.priority.take())?)?;
        Ok(Self { adapter, cx })
    }

    /// An exception as text, which can wait for its event to commit and then go to another node.
    #[cold]
    fn failure(
        &self,
        py: Python,
        raised: PyErr,
        method: &str,
        object: Option<u32>,
        time: f64,
    ) -> Error {
        if raised.is_instance_of::<Doomed>(py) {
            return Error::new("it raised `Doomed`, which only Peekwarp may raise");
        }
        let (text, arguments) = (
            raised.to_string(),
            (raised.into_value(py), method, object, time),
        );
        let explained = self.adapter.explain.bind(py).call1(arguments);
        match explained.and_then(|explained| explained.extract::<(String, String)>()) {
            Ok((message, place)) => Error::new(message).at(place),
            Err(_) => Error::new(text),
        }
    }
}

/// Whatever is done to them changes nothing, on every backend alike.
pub fn copies_of<'py>(py: Python<'py>, states: &[State]) -> PyResult<Bound<'py, PyList>> {
    let copies = states.iter().map(|state| state.clone().to_object(py));
    PyList::new(py, copies.collect::<PyResult<Vec<_>>>()?)
}

fn list_of<'py>(py: Python<'py>, states: &[State]) -> PyResult<Bound<'py, PyList>> {
    let objects = states.iter().map(|state| state.to_object(py));
    PyList::new(py, objects.collect::<PyResult<Vec<_>>>()?)
}

impl<const SHARES: bool> Model for PyModel<SHARES> {
    type State = State;
    type Event = Event;
    const SHARES_STATE: bool = SHARES;

    fn objects(&self) -> u32 {
        self.adapter.objects
    }

    fn init(&self, cx: &mut Context<Self>) -> Result<State> {
        let (id, now) = (cx.id(), cx.now());
        Python::attach(|py| {
            let init = || self.adapter.init.bind(py).call1((&self.cx,));
            // Saved at once: a state that does not pickle is then refused on every backend, and no two share a part.
            running::lend(py, cx.into(), Method::Init, init)
                .and_then(|state| State::saved(&state, id))
                .map_err(|raised| self.failure(py, raised, "init", Some(id), now))
        })
    }

    #[inline(never)]
    fn handle(&self, state: &mut State, event: &Event, cx: &mut Context<Self>) -> Result<()> {
        let (id, now) = (cx.id(), cx.now());
        // The card begins to peek at an event's first check. Those of short events only count down.
        cx.check()?;
        Python::attach(|py| {
            let mut handle = || {
                let arguments = (
                    state.make_live(py, id)?,
                    event.content.to_object(py)?,
                    &self.cx,
                );
                let handle = || self.adapter.handle.bind(py).call1(arguments);
                running::lend(py, (&mut *cx).into(), Method::Handle, handle).map(drop)
            };
            handle().map_err(|raised| self.failure(py, raised, "handle", Some(id), now))
        })
    }

    fn priority(event: &Event) -> u8 {
        event.priority
    }

    fn prepare(&mut self, setup: &mut Setup) -> Result<()> {
        let mut distributions = self.adapter.distributions.iter();
        distributions.try_for_each(|distribution| distribution.get().load(setup))
    }

    fn start_time(&self) -> f64 {
        self.adapter.start_time
    }

    fn end(&self) -> Option<f64> {
        self.adapter.end
    }

    fn warm_up_time(&self) -> f64 {
        self.adapter.warm_up_time
    }

    fn results_over(&self, states: &[State], span: peekwarp::toolkit::Span) -> impl Serialize {
        Results(self.adapter.results.as_ref().map(|results| {
            Python::attach(|py| {
                list_of(py, states)
                    .and_then(|states| results.call1(py, (states,)).map(Json))
                    .map_err(|raised| self.failure(py, raised, "results", None, span.end))
            })
        }))
    }

    fn needs_final_states(&self) -> bool {
        self.adapter.results.is_some()
    }

    fn finish(&self, state: &State, cx: &mut Context<Self>) -> Result<()> {
        let (Some(finish), id, now) = (&self.adapter.finish, cx.id(), cx.now()) else {
            return Ok(());
        };
        Python::attach(|py| {
            let finish = |state| finish.call1(py, (state, &self.cx)).map(drop);
            (state.make_live(py, id))
                .and_then(|state| running::lend(py, cx.into(), Method::Finish, || finish(state)))
                .map_err(|raised| self.failure(py, raised, "finish", Some(id), now))
        })
    }

    fn sample_every(&self) -> Option<f64> {
        self.adapter.sample_every
    }

    fn sample(&self, states: &[State], cx: &mut Sample) -> Result<()> {
        let (Some(sample), now) = (&self.adapter.sample, cx.now()) else {
            return Ok(());
        };
        Python::attach(|py| {
            let sample = |states| sample.call1(py, (states, context::Sample)).map(drop);
            copies_of(py, states)
                .and_then(|states| {
                    running::lend(py, Lent::Sample(cx), Method::Sample, || sample(states))
                })
                .map_err(|raised| self.failure(py, raised, "sample", None, now))
        })
    }

    fn place(&self, object: u32, workers: u32) -> Option<u32> {
        let place = self.adapter.place.as_ref()?;
        Python::attach(|py| {
            let worker = place.bind(py).call1((object, workers));
            // It cannot change the answer, so the run goes on.
            let report = |raised: PyErr| raised.write_unraisable(py, Some(place.bind(py)));
            worker
                .and_then(|worker| worker.extract())
                .map_err(report)
                .ok()?
        })
    }

    fn own_name(&self) -> String {
        self.adapter.name.clone()
    }
}

/// As its parameters.
impl<const SHARES: bool> Serialize for PyModel<SHARES> {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        let parameters = Python::attach(|py| self.adapter.parameters.call0(py));
        Json(parameters.map_err(ser::Error::custom)?).serialize(to)
    }
}

/// `results` can fail only as it is written.
struct Results(Option<Result<Json>>);

impl Serialize for Results {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        let results = self.0.as_ref().map(Result::as_ref).transpose();
        results.map_err(ser::Error::custom)?.serialize(to)
    }
}
