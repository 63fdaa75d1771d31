//! The `cx` of a model's methods.

use pyo3::exceptions::{PyBaseException, PyTypeError, PyValueError};
use pyo3::prelude::*;

use crate::json::Json;
use crate::rng::Rng;
use crate::running::{self, Lent, try_with_context, with_context};
use crate::state::{Event, PicklingError, State};
use crate::stored::name_class;
use crate::toolkit::distribution::Distribution;
use crate::toolkit::statistics;
use crate::value::Value;

pyo3::create_exception!(
    peekwarp,
    Doomed,
    PyBaseException,
    "Leaves a handler whose event will be undone. Let it pass."
);

#[cold]
pub fn exception(error: peekwarp::Error, is_doomed: bool) -> PyErr {
    match is_doomed {
        true => Doomed::new_err(()),
        false => PyValueError::new_err(error.to_string()),
    }
}

name_class!(
/// Names an event that was sent, so that its sender can retract it. A state may keep it.
Handle(peekwarp::Handle) {});

/// An object's id. Whether there is such an object is for the runtime to say.
pub struct Id(pub u32);

impl FromPyObject<'_, '_> for Id {
    type Error = PyErr;

    fn extract(object: Borrowed<PyAny>) -> PyResult<Self> {
        let id: i64 = object.extract()?;
        let refuse =
            |_| PyValueError::new_err(format!("there is no object {id}: ids count from 0"));
        id.try_into().map(Self).map_err(refuse)
    }
}

/// A number from 0 to 255.
#[derive(Clone, Copy)]
pub struct Priority(pub u8);

impl FromPyObject<'_, '_> for Priority {
    type Error = PyErr;

    fn extract(object: Borrowed<PyAny>) -> PyResult<Self> {
        let number: i64 = object.extract()?;
        let refuse = |_| {
            PyValueError::new_err(format!(
                "the priority is {number}, and must be from 0 to 255"
            ))
        };
        number.try_into().map(Self).map_err(refuse)
    }
}

/// An object's view of the simulation, while one of the model's methods runs.
#[pyclass(module = "peekwarp", frozen)]
pub struct Context {
    /// The object's own random numbers.
    #[pyo3(get)]
    rng: Py<Rng>,
    /// The model's method of that name.
    priority: Option<Py<PyAny>>,
}

impl Context {
    pub fn new(py: Python, priority: Option<Py<PyAny>>) -> PyResult<Self> {
        let rng = Py::new(py, Rng::of_context())?;
        Ok(Self { rng, priority })
    }

    pub fn event(&self, content: &Bound<PyAny>, priority: Option<Priority>) -> PyResult<Event> {
        let Priority(priority) = match (priority, &self.priority) {
            (None, Some(of)) => of.bind(content.py()).call1((content,))?.extract()?,
            _ => priority.unwrap_or(Priority(0)),
        };
        let content = Value::of(content).map_err(|why| {
            // That is an interrupt, and no fault of the event.
            match why.is_instance_of::<pyo3::exceptions::PyException>(content.py()) {
                true => PicklingError::new_err(format!("the event does not pickle: {why}")),
                false => why,
            }
        })?;
        Ok(Event { priority, content })
    }

    fn event_or_none(
        &self,
        py: Python,
        content: Option<&Bound<PyAny>>,
        priority: Option<Priority>,
    ) -> PyResult<Event> {
        match content {
            Some(content) => self.event(content, priority),
            None => self.event(py.None().bind(py), priority),
        }
    }
}

#[pymethods]
impl Context {
    /// The id of the object that is running.
    #[getter]
    fn id(&self, py: Python) -> PyResult<u32> {
        with_context!(py, |cx| cx.id())
    }

    /// The simulated time.
    #[getter]
    fn now(&self, py: Python) -> PyResult<f64> {
        with_context!(py, |cx| cx.now())
    }

    /// The number of objects.
    #[getter]
    fn objects(&self, py: Python) -> PyResult<u32> {
        with_context!(py, |cx| cx.objects())
    }

    /// The start and the end of the time that statistics cover.
    #[getter]
    fn span(&self, py: Python) -> PyResult<(f64, f64)> {
        with_context!(py, |cx| (cx.span().start, cx.span().end))
    }

    /// Schedules a copy of `event` for the object `to`, `delay` from now.
    #[pyo3(signature = (to, delay, event = None, *, priority = None))]
    fn send(
        &self,
        py: Python,
        to: Id,
        delay: f64,
        event: Option<&Bound<PyAny>>,
        priority: Option<Priority>,
    ) -> PyResult<Handle> {
        let event = self.event_or_none(py, event, priority)?;
        try_with_context!(py, |cx| cx.send(to.0, delay, event)).map(Handle)
    }

    /// As `send`, at a time that is not in the past.
    #[pyo3(signature = (to, time, event = None, *, priority = None))]
    fn send_at(
        &self,
        py: Python,
        to: Id,
        time: f64,
        event: Option<&Bound<PyAny>>,
        priority: Option<Priority>,
    ) -> PyResult<Handle> {
        let event = self.event_or_none(py, event, priority)?;
        try_with_context!(py, |cx| cx.send_at(to.0, time, event)).map(Handle)
    }

    /// As `send`, with a delay that is drawn from `rng`.
    #[pyo3(signature = (to, delay, event = None, *, priority = None))]
    fn send_after(
        &self,
        py: Python,
        to: Id,
        delay: &Distribution,
        event: Option<&Bound<PyAny>>,
        priority: Option<Priority>,
    ) -> PyResult<Handle> {
        let (delay, event) = (delay.loaded()?, self.event_or_none(py, event, priority)?);
        try_with_context!(py, |cx| cx.send_after(to.0, delay, event)).map(Handle)
    }

    /// Removes an event that this object sent, unless it has run.
    fn retract(&self, py: Python, handle: &Handle) -> PyResult<()> {
        try_with_context!(py, |cx| cx.retract(handle.0))
    }

    /// A further generator, for a state to keep. It depends only on the seed, the object and the `purpose`.
    fn generator(&self, py: Python, purpose: &str) -> PyResult<Rng> {
        with_context!(py, |cx| cx.generator(purpose)).map(Rng::from)
    }

    /// Adds `record` to an output stream, once this event commits.
    fn emit(&self, py: Python, stream: &str, record: Py<PyAny>) -> PyResult<()> {
        try_with_context!(py, |cx| cx.emit(stream, &Json(record)))
    }

    /// In `finish`: pools `measure` with the others of that name.
    fn publish(&self, name: &str, measure: &Bound<PyAny>) -> PyResult<()> {
        let refuse =
            || PyTypeError::new_err("only a Counter, Tally, Histogram or Level is published");
        let statistic = statistics::of(measure).ok_or_else(refuse)?;
        try_with_context!(measure.py(), |cx| cx.publish(name, &statistic))
    }

    /// A copy of another object's state, in a model that sets `shares_state`.
    fn read<'py>(&self, py: Python<'py>, id: Id) -> PyResult<Bound<'py, PyAny>> {
        let copy = running::borrow(py, |lent, _| match lent {
            Lent::Sharing(cx) => {
                let copy = cx.read(id.0, State::clone);
                copy.map_err(|error| exception(error, cx.check().is_err()))
            }
            _ => Err(PyValueError::new_err(
                "bad access: the model must set `shares_state = True`",
            )),
        });
        copy.ok_or_else(running::not_running)??.to_object(py)
    }

    /// Calls `change` with another object's state, and gives what that returns.
    fn write<'py>(&self, id: Id, change: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
        let (py, Id(id)) = (change.py(), id);
        // On a copy, so that two states never come to share a part.
        let object = self.read(py, Id(id))?;
        let returned = change.call1((&object,))?;
        let changed = State::saved(&object, id)?;
        try_with_context!(py, |cx| cx.write(id, |state| *state = changed))?;
        Ok(returned)
    }

    /// Raises `Doomed` if this event will be undone. A handler is interrupted without it too.
    fn check(&self, py: Python) -> PyResult<()> {
        try_with_context!(py, |cx| cx.check())
    }

    /// Declares work of so many microseconds, for the simulated cluster.
    fn spend(&self, py: Python, microseconds: f64) -> PyResult<()> {
        try_with_context!(py, |cx| cx.spend(microseconds))
    }

    /// Ends the run after this event, if it commits.
    fn stop(&self, py: Python) -> PyResult<()> {
        with_context!(py, |cx| cx.stop())
    }

    fn __repr__(&self, py: Python) -> String {
        with_context!(py, |cx| format!(
            "Context(id={}, now={:?})",
            cx.id(),
            cx.now()
        ))
        .unwrap_or_else(|_| "Context(not running)".to_owned())
    }
}

/// What `Model.sample` can do.
#[pyclass(module = "peekwarp", frozen)]
pub struct Sample;

fn with_sample<R>(py: Python, call: impl FnOnce(&mut peekwarp::Sample) -> R) -> PyResult<R> {
    let result = running::borrow(py, |lent, _| match lent {
        Lent::Sample(cx) => Some(call(cx)),
        _ => None,
    });
    result.flatten().ok_or_else(running::not_running)
}

#[pymethods]
impl Sample {
    /// The simulated time.
    #[getter]
    fn now(&self, py: Python) -> PyResult<f64> {
        with_sample(py, |cx| cx.now())
    }

    /// The start and the end of the time that statistics cover.
    #[getter]
    fn span(&self, py: Python) -> PyResult<(f64, f64)> {
        with_sample(py, |cx| (cx.span().start, cx.span().end))
    }

    /// Adds `record` to an output stream.
    fn emit(&self, py: Python, stream: &str, record: Py<PyAny>) -> PyResult<()> {
        with_sample(py, |cx| cx.emit(stream, &Json(record)))?
            .map_err(|error| exception(error, false))
    }

    /// Ends the run at this sample.
    fn stop(&self, py: Python) -> PyResult<()> {
        with_sample(py, peekwarp::Sample::stop)
    }

    fn __repr__(&self, py: Python) -> String {
        with_sample(py, |cx| format!("Sample(now={:?})", cx.now()))
            .unwrap_or_else(|_| "Sample(not running)".to_owned())
    }
}
