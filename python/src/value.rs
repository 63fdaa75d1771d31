//! A Python value as plain data. It shares nothing with the original, and needs no GIL to be copied or sent.

use std::fmt;
use std::sync::Arc;

use peekwarp::toolkit::Timer;
use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::{PyBool, PyBytes, PyFloat, PyInt, PyString, PyTuple};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use crate::rng;
use crate::toolkit::resource;

/// Every Python that we support reads and writes it.
const PICKLE_PROTOCOL: u8 = 5;
/// Tuples that are longer or lie deeper are pickled.
const MOST_ITEMS: usize = 16;
const MOST_DEPTH: u32 = 3;

/// Snapshots hold it, and the number of a variant is its version. So only add variants, at the end.
#[derive(Clone, Serialize, Deserialize)]
pub enum Value {
    None,
    Bool(bool),
    Int(i64),
    Float(f64),
    Text(Arc<str>),
    Tuple(Arc<[Value]>),
    Pickle(Arc<Pickle>),
    Timer(Timer),
}

#[derive(Serialize, Deserialize)]
pub struct Pickle {
    bytes: Bytes,
    /// They are kept beside the bytes, where a branch with another seed finds them.
    generators: Vec<peekwarp::Rng>,
}

impl Value {
    pub fn of(object: &Bound<PyAny>) -> PyResult<Self> {
        static DUMPS: PyOnceLock<Py<PyAny>> = PyOnceLock::new();
        if let Some(value) = Self::simple(object, 0) {
            return Ok(value);
        }
        let dumps = DUMPS.import(object.py(), "pickle", "dumps")?;
        let (bytes, generators) =
            rng::with_table(Vec::new(), || dumps.call1((object, PICKLE_PROTOCOL)));
        let bytes = Bytes(bytes?.cast::<PyBytes>()?.as_bytes().into());
        Ok(Self::Pickle(Arc::new(Pickle { bytes, generators })))
    }

    /// Most events are such, and take a tenth of a pickle's time.
    fn simple(object: &Bound<PyAny>, depth: u32) -> Option<Self> {
        if object.is_none() {
            Some(Self::None)
        } else if let Ok(text) = object.cast_exact::<PyString>() {
            Some(Self::Text(text.to_str().ok()?.into()))
        } else if let Ok(number) = object.cast_exact::<PyInt>() {
            Some(Self::Int(number.extract().ok()?))
        } else if let Ok(number) = object.cast_exact::<PyFloat>() {
            Some(Self::Float(number.value()))
        } else if let Ok(truth) = object.cast_exact::<PyBool>() {
            Some(Self::Bool(truth.is_true()))
        } else {
            let tuple = object.cast_exact::<PyTuple>().ok();
            let tuple = tuple.filter(|tuple| tuple.len() <= MOST_ITEMS && depth < MOST_DEPTH)?;
            let items = tuple.iter().map(|item| Self::simple(&item, depth + 1));
            items.collect::<Option<_>>().map(Self::Tuple)
        }
    }

    /// A new copy.
    pub fn to_object<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        static LOADS: PyOnceLock<Py<PyAny>> = PyOnceLock::new();
        match self {
            Self::None => Ok(py.None().into_bound(py)),
            Self::Bool(truth) => truth.into_bound_py_any(py),
            Self::Int(number) => number.into_bound_py_any(py),
            Self::Float(number) => number.into_bound_py_any(py),
            Self::Text(text) => (**text).into_bound_py_any(py),
            Self::Tuple(items) => Ok(PyTuple::new(py, items.iter())?.into_any()),
            Self::Pickle(pickle) => {
                let loads = LOADS.import(py, "pickle", "loads")?;
                let bytes = PyBytes::new(py, &pickle.bytes.0);
                rng::with_table(pickle.generators.clone(), || loads.call1((bytes,))).0
            }
            Self::Timer(timer) => resource::Timer(*timer).into_bound_py_any(py),
        }
    }
}

impl<'py> IntoPyObject<'py> for &Value {
    type Target = PyAny;
    type Output = Bound<'py, PyAny>;
    type Error = PyErr;

    fn into_pyobject(self, py: Python<'py>) -> PyResult<Self::Output> {
        self.to_object(py)
    }
}

/// Serde would take a slice byte by byte.
struct Bytes(Box<[u8]>);

impl Serialize for Bytes {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        to.serialize_bytes(&self.0)
    }
}

impl<'de> Deserialize<'de> for Bytes {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        struct Visitor;

        impl de::Visitor<'_> for Visitor {
            type Value = Bytes;

            fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
                f.write_str("a pickle")
            }

            fn visit_bytes<E>(self, bytes: &[u8]) -> Result<Bytes, E> {
                Ok(Bytes(bytes.into()))
            }
        }

        from.deserialize_bytes(Visitor)
    }
}
