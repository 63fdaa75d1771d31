//! The state and the event of a model in Python.

use std::cell::RefCell;
use std::sync::Arc;

use peekwarp::toolkit::Timer;
use pyo3::prelude::*;
use serde::{Deserialize, Deserializer, Serialize, Serializer, ser};

use crate::json;
use crate::value::Value;

pyo3::import_exception!(pickle, PicklingError);

/// A copy is a pickle, and is unpickled only if an event comes to run on it. Most copies never are.
///
/// The cell is for `finish`, which gets a shared reference and may change the state all the same.
pub struct State(RefCell<Form>);

enum Form {
    Live {
        object: Py<PyAny>,
        id: u32,
    },
    Saved(Value),
    /// `Clone` cannot fail, and a state that does not pickle may yet be undone. So this waits until it is used.
    Unpicklable(Arc<str>),
}

impl Form {
    fn saved(object: &Bound<PyAny>, id: u32) -> Self {
        Value::of(object).map_or_else(
            |why| {
                let why = format!("the state of object {id} does not pickle: {why}");
                Self::Unpicklable(why.into())
            },
            Self::Saved,
        )
    }
}

impl State {
    pub fn saved(object: &Bound<PyAny>, id: u32) -> PyResult<Self> {
        match Form::saved(object, id) {
            Form::Unpicklable(why) => Err(PicklingError::new_err(why.to_string())),
            form => Ok(Self(form.into())),
        }
    }

    /// The object itself if it is live, and else a new copy.
    pub fn to_object<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        match &*self.0.borrow() {
            Form::Live { object, .. } => Ok(object.bind(py).clone()),
            Form::Saved(value) => value.to_object(py),
            Form::Unpicklable(why) => Err(PicklingError::new_err(why.to_string())),
        }
    }

    /// The object, for a method to change.
    pub fn make_live<'py>(&self, py: Python<'py>, id: u32) -> PyResult<Bound<'py, PyAny>> {
        let live = self.to_object(py)?;
        if matches!(*self.0.borrow(), Form::Saved(_)) {
            let object = live.clone().unbind();
            self.0.replace(Form::Live { object, id });
        }
        Ok(live)
    }
}

impl Clone for State {
    fn clone(&self) -> Self {
        Self(RefCell::new(match &*self.0.borrow() {
            Form::Live { object, id } => Python::attach(|py| Form::saved(object.bind(py), *id)),
            Form::Saved(value) => Form::Saved(value.clone()),
            Form::Unpicklable(why) => Form::Unpicklable(why.clone()),
        }))
    }
}

impl Serialize for State {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        if to.is_human_readable() {
            return Python::attach(|py| json::describe(self.to_object(py), to));
        }
        match &*self.0.borrow() {
            Form::Live { .. } => self.clone().serialize(to),
            Form::Saved(value) => value.serialize(to),
            Form::Unpicklable(why) => {
                Python::attach(|py| note_unpicklable(py, why)).map_err(ser::Error::custom)?;
                Err(ser::Error::custom(why))
            }
        }
    }
}

/// Postcard drops the text of an error, so Python keeps it for the message of a run that then fails.
fn note_unpicklable(py: Python, why: &str) -> PyResult<()> {
    let failures = py.import("peekwarp._failures")?;
    failures.call_method1("note_unpicklable", (why,)).map(drop)
}

impl<'de> Deserialize<'de> for State {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        Value::deserialize(from).map(|value| Self(Form::Saved(value).into()))
    }
}

/// It is copied when it is sent, and again for each run of its handler.
#[derive(Clone, Deserialize)]
pub struct Event {
    pub priority: u8,
    pub content: Value,
}

impl Serialize for Event {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        match to.is_human_readable() {
            true => Python::attach(|py| json::describe(self.content.to_object(py), to)),
            false => (self.priority, &self.content).serialize(to),
        }
    }
}

impl From<Timer> for Event {
    fn from(timer: Timer) -> Self {
        Self {
            priority: 0,
            content: Value::Timer(timer),
        }
    }
}
