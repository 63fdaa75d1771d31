//! A probability distribution, written as text.

use std::collections::BTreeMap;
use std::sync::{Mutex, OnceLock, PoisonError};

use peekwarp::{Setup, toolkit};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::{PyString, PyType};

use crate::rng::Rng;

/// By their text, those whose files the latest runs have read. A copy in a state or an event finds its samples here.
static LOADED: Mutex<BTreeMap<String, toolkit::Distribution>> = Mutex::new(BTreeMap::new());

/// A distribution, written as text such as "lognormal(mean=8, sd=4)", or a number for a constant.
#[pyclass(module = "peekwarp", frozen, eq)]
pub struct Distribution {
    written: toolkit::Distribution,
    /// Whether it has a file of samples.
    has_file: bool,
    /// It is set from the start, unless it has.
    loaded: OnceLock<toolkit::Distribution>,
}

impl PartialEq for Distribution {
    fn eq(&self, other: &Self) -> bool {
        self.written == other.written
    }
}

impl Distribution {
    pub fn load(&self, setup: &mut Setup) -> peekwarp::Result<()> {
        if !self.has_file {
            return self.written.load(setup);
        }
        let fresh: toolkit::Distribution = self.written.to_string().parse()?;
        fresh.load(setup)?;
        // A draw takes no lock, so the samples that it has cannot be replaced.
        let figures = |of: &toolkit::Distribution| [of.mean(), of.min()].map(f64::to_bits);
        let earlier = self.loaded.get();
        if earlier.is_some_and(|earlier| figures(earlier) != figures(&fresh)) {
            return Err(peekwarp::Error::new(format_args!(
                "the file of {fresh} has changed since an earlier run read it: make the Distribution anew"
            )));
        }
        if self.loaded.set(fresh.clone()).is_ok() {
            let mut all = LOADED.lock().unwrap_or_else(PoisonError::into_inner);
            all.insert(self.written.to_string(), fresh);
        }
        Ok(())
    }

    #[inline]
    pub fn loaded(&self) -> PyResult<&toolkit::Distribution> {
        self.loaded.get().map_or_else(|| self.look_up(), Ok)
    }

    #[cold]
    fn look_up(&self) -> PyResult<&toolkit::Distribution> {
        let all = LOADED.lock().unwrap_or_else(PoisonError::into_inner);
        match all.get(&self.written.to_string()) {
            Some(found) => Ok(self.loaded.get_or_init(|| found.clone())),
            None => Err(PyValueError::new_err(format!(
                "the file of {} is read when a run starts, if the model has it as an attribute",
                self.written
            ))),
        }
    }
}

#[pymethods]
impl Distribution {
    #[new]
    fn new(text: &Bound<PyAny>) -> PyResult<Self> {
        let text = match text.cast::<PyString>() {
            Ok(text) => text.to_string(),
            Err(_) => text.extract::<f64>()?.to_string(),
        };
        let refuse = |why: peekwarp::Error| PyValueError::new_err(why.to_string());
        let (written, loaded) = (text.parse().map_err(refuse)?, OnceLock::new());
        let has_file = text.trim().to_lowercase().starts_with("samples");
        if !has_file {
            loaded.get_or_init(|| toolkit::Distribution::clone(&written));
        }
        Ok(Self {
            written,
            has_file,
            loaded,
        })
    }

    /// Draws a number.
    fn draw(&self, py: Python, rng: &Rng) -> PyResult<f64> {
        let distribution = self.loaded()?;
        rng.draw(py, |rng| distribution.draw(rng))
    }

    /// Its expectation.
    #[getter]
    fn mean(&self) -> PyResult<f64> {
        Ok(self.loaded()?.mean())
    }

    /// No draw is less than this.
    #[getter]
    fn min(&self) -> PyResult<f64> {
        Ok(self.loaded()?.min())
    }

    fn __reduce__<'py>(&self, py: Python<'py>) -> (Bound<'py, PyType>, (String,)) {
        (py.get_type::<Self>(), (self.__str__(),))
    }

    fn __hash__(&self, py: Python) -> PyResult<isize> {
        PyString::new(py, &self.__str__()).hash()
    }

    fn __str__(&self) -> String {
        self.written.to_string()
    }

    fn __repr__(&self, py: Python) -> PyResult<String> {
        Ok(format!(
            "Distribution({})",
            PyString::new(py, &self.__str__()).repr()?
        ))
    }
}
