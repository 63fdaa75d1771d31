//! Python's values as JSON's, for records, results, traces and parameters; and back, for parameters.

use std::fmt;

use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyDict, PyFloat, PyInt, PyList, PyString, PyTuple};
use serde::ser::{self, SerializeMap};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

/// A JSON reader takes little more.
const MOST_DEPTH: u32 = 100;

/// Any value. Those that are not of JSON's own types go through `peekwarp._plain`.
pub struct Json(pub Py<PyAny>);

impl Serialize for Json {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        Python::attach(|py| Nested(self.0.bind(py).clone(), 0).serialize(to))
    }
}

struct Nested<'py>(Bound<'py, PyAny>, u32);

impl Serialize for Nested<'_> {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        let Self(object, depth) = self;
        let inner = |item| Nested(item, depth + 1);
        if *depth > MOST_DEPTH {
            Err(ser::Error::custom(
                "it contains itself, or is nested too deeply",
            ))
        } else if object.is_none() {
            to.serialize_none()
        } else if let Ok(text) = object.cast_exact::<PyString>() {
            to.serialize_str(&text.to_string_lossy())
        } else if let Ok(number) = object.cast_exact::<PyFloat>() {
            to.serialize_f64(number.value())
        } else if let Ok(number) = object.cast_exact::<PyInt>() {
            match (number.extract().ok()).ok_or_else(|| number.extract()) {
                Ok(number) => to.serialize_i64(number),
                Err(Ok(number)) => to.serialize_u64(number),
                Err(Err(_)) => to.collect_str(number),
            }
        } else if let Ok(truth) = object.cast_exact::<PyBool>() {
            to.serialize_bool(truth.is_true())
        } else if let Ok(list) = object.cast_exact::<PyList>() {
            to.collect_seq(list.iter().map(inner))
        } else if let Ok(tuple) = object.cast_exact::<PyTuple>() {
            to.collect_seq(tuple.iter().map(inner))
        } else if let Ok(dict) = object.cast_exact::<PyDict>() {
            // With no length it keeps its order, which is that of a stream's columns.
            let mut map = to.serialize_map(None)?;
            for (key, value) in dict {
                map.serialize_entry(&inner(key), &inner(value))?;
            }
            map.end()
        } else {
            inner(convert("plain", object).map_err(ser::Error::custom)?).serialize(to)
        }
    }
}

fn convert<'py>(function: &str, object: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
    let module = object.py().import("peekwarp._plain")?;
    module.call_method1(function, (object,))
}

/// Writes a state or an event for a reader, or for `verify` to compare.
pub fn describe<S: Serializer>(object: PyResult<Bound<PyAny>>, to: S) -> Result<S::Ok, S::Error> {
    let described = object.and_then(|object| convert("describe", &object));
    Nested(described.map_err(ser::Error::custom)?, 0).serialize(to)
}

impl<'de> Deserialize<'de> for Json {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        Python::attach(|py| from.deserialize_any(Builder(py)))
    }
}

struct Builder<'py>(Python<'py>);

impl<'py> Builder<'py> {
    fn build<E: de::Error>(&self, value: impl IntoPyObject<'py>) -> Result<Json, E> {
        value.into_py_any(self.0).map(Json).map_err(E::custom)
    }
}

macro_rules! scalars {
    ($($method:ident: $type:ty),*) => {$(
        fn $method<E: de::Error>(self, value: $type) -> Result<Json, E> {
            self.build(value)
        }
    )*};
}

impl<'de> de::Visitor<'de> for Builder<'_> {
    type Value = Json;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("any value")
    }

    scalars!(visit_bool: bool, visit_i64: i64, visit_u64: u64, visit_f64: f64, visit_str: &str);

    fn visit_unit<E>(self) -> Result<Json, E> {
        Ok(Json(self.0.None()))
    }

    fn visit_seq<A: de::SeqAccess<'de>>(self, mut items: A) -> Result<Json, A::Error> {
        let mut list = Vec::new();
        while let Some(Json(item)) = items.next_element()? {
            list.push(item);
        }
        self.build(list)
    }

    fn visit_map<A: de::MapAccess<'de>>(self, mut entries: A) -> Result<Json, A::Error> {
        let dict = PyDict::new(self.0);
        while let Some((key, Json(value))) = entries.next_entry::<String, _>()? {
            dict.set_item(key, value).map_err(de::Error::custom)?;
        }
        self.build(dict)
    }
}
