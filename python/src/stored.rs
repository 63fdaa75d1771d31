//! Makes classes of the runtime's plain types, which pickle as a version and their bytes.

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyType};
use serde::Serialize;
use serde::de::DeserializeOwned;

const VERSION: u8 = 1;

/// What `__reduce__` gives: a class, and the argument from which it makes the same value.
pub type Reduced<'py> = (Bound<'py, PyType>, (Bound<'py, PyBytes>,));

pub fn store<'py>(py: Python<'py>, value: &impl Serialize) -> Bound<'py, PyBytes> {
    let bytes = postcard::to_extend(value, vec![VERSION]).expect("it is plain data");
    PyBytes::new(py, &bytes)
}

pub fn restore<T: DeserializeOwned>(bytes: &[u8]) -> PyResult<T> {
    match bytes {
        [VERSION, body @ ..] => postcard::from_bytes(body).map_err(|why| why.to_string()),
        [version, ..] => Err(format!(
            "its version is {version}, and this release reads {VERSION}"
        )),
        [] => Err("it is empty".to_owned()),
    }
    .map_err(|why| PyValueError::new_err(format!("cannot restore a pickled value: {why}")))
}

/// A class that only names something: it is immutable, and users do not make one.
macro_rules! name_class {
    ($(#[$about:meta])* $name:ident($inner:ty) { $($methods:tt)* }) => {
        $(#[$about])*
        #[pyclass(module = "peekwarp", frozen, eq)]
        #[derive(PartialEq)]
        pub struct $name(pub $inner);

        #[pymethods]
        impl $name {
            #[new]
            fn new(stored: &[u8]) -> PyResult<Self> {
                $crate::stored::restore(stored).map(Self)
            }

            fn __reduce__<'py>(&self, py: Python<'py>) -> $crate::stored::Reduced<'py> {
                (py.get_type::<Self>(), ($crate::stored::store(py, &self.0),))
            }

            /// Not that of its bytes, which differs between processes.
            fn __hash__(&self, py: Python) -> u64 {
                use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
                let bytes = $crate::stored::store(py, &self.0);
                BuildHasherDefault::<DefaultHasher>::new().hash_one(bytes.as_bytes())
            }

            fn __repr__(&self) -> String {
                let fields = serde_json::to_string(&self.0).expect("it is plain data");
                format!("{}({fields})", stringify!($name))
            }

            $($methods)*
        }
    };
}

pub(crate) use name_class;
