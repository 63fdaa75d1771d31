//! The state and the event of a model in Python.

use std::sync::Arc;

use peekwarp::toolkit::Timer;
use pyo3::prelude::*;
use serde::{Deserialize, Deserializer, Serialize, Serializer, ser};

use crate::json;
use crate::value::Value;

pyo3::import_exception!(pickle, PicklingError);

/// A copy is a pickle, and is unpickled only if an event comes to run on it. Most copies never are.
pub enum State {
    Live {
        object: Py<PyAny>,
        id: u32,
    },
    Saved(Value),
    /// `Clone` cannot fail, and a state that does not pickle may yet be undone. So this waits until it is used.
    Unpicklable(Arc<str>),
}

impl State {
    pub fn saved(object: &Bound<PyAny>, id: u32) -> Self {
        Value::of(object).map_or_else(
            |why| {
                let why = format!("the state of object {id} does not pickle: {why}");
                Self::Unpicklable(why.into())
            },
            Self::Saved,
        )
    }

    /// The object itself if it is live, and else a new copy.
    pub fn to_object<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        match self {
            Self::Live { object, .. } => Ok(object.bind(py).clone()),
            Self::Saved(value) => value.to_object(py),
            Self::Unpicklable(why) => Err(PicklingError::new_err(why.to_string())),
        }
    }

    /// The object, for a handler to change.
    pub fn make_live<'py>(&mut self, py: Python<'py>, id: u32) -> PyResult<Bound<'py, PyAny>> {
        let live = self.to_object(py)?;
        if !matches!(self, Self::Live { .. }) {
            let object = live.clone().unbind();
            *self = Self::Live { object, id };
        }
        Ok(live)
    }

    pub fn checked(self) -> PyResult<Self> {
        match self {
            Self::Unpicklable(why) => Err(PicklingError::new_err(why.to_string())),
            state => Ok(state),
        }
    }
}

impl Clone for State {
    fn clone(&self) -> Self {
        match self {
            Self::Live { object, id } => Python::attach(|py| Self::saved(object.bind(py), *id)),
            Self::Saved(value) => Self::Saved(value.clone()),
            Self::Unpicklable(why) => Self::Unpicklable(why.clone()),
        }
    }
}

impl Serialize for State {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        if to.is_human_readable() {
            return Python::attach(|py| json::describe(self.to_object(py), to));
        }
        match self {
            Self::Live { .. } => self.clone().serialize(to),
            Self::Saved(value) => value.serialize(to),
            Self::Unpicklable(why) => {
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
        Value::deserialize(from).map(Self::Saved)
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
