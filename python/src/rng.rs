//! Random numbers: the running object's, or those of a generator that a state keeps.

use std::cell::RefCell;
use std::sync::{Mutex, PoisonError};

use peekwarp::rand_core::{RngCore, SeedableRng};
use pyo3::IntoPyObjectExt;
use pyo3::exceptions::{PyIndexError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyList, PyTuple};

use crate::running::with_context;
use crate::stored;

thread_local! {
    /// While a state or an event is pickled or unpickled: its generators, which the pickle names by their places.
    static TABLE: RefCell<Option<Vec<peekwarp::Rng>>> = const { RefCell::new(None) };
}

/// Also gives the table, with the generators that `work` has pickled.
pub fn with_table<R>(
    table: Vec<peekwarp::Rng>,
    work: impl FnOnce() -> R,
) -> (R, Vec<peekwarp::Rng>) {
    let outer = TABLE.replace(Some(table));
    (work(), TABLE.replace(outer).unwrap_or_default())
}

/// Stored pickles name it. No place means the running object's generator.
#[pyfunction]
pub fn generator_at(place: Option<usize>) -> PyResult<Rng> {
    let Some(place) = place else {
        return Ok(Rng::of_context());
    };
    let found = TABLE.with_borrow(|table| table.as_ref()?.get(place).cloned());
    let refuse = || PyValueError::new_err("this generator was pickled as a part of another state");
    found.map(Rng::from).ok_or_else(refuse)
}

/// Random numbers that are rolled back with their object, and are the same on every machine.
#[pyclass(module = "peekwarp", frozen)]
pub struct Rng(
    /// `None` stands for the generator of whichever object is running.
    Option<Mutex<peekwarp::Rng>>,
);

impl From<peekwarp::Rng> for Rng {
    fn from(rng: peekwarp::Rng) -> Self {
        Self(Some(Mutex::new(rng)))
    }
}

impl Rng {
    pub fn of_context() -> Self {
        Self(None)
    }

    #[inline]
    pub fn draw<R>(&self, py: Python, draw: impl FnOnce(&mut peekwarp::Rng) -> R) -> PyResult<R> {
        match &self.0 {
            Some(own) => Ok(draw(
                &mut own.lock().unwrap_or_else(PoisonError::into_inner),
            )),
            None => with_context!(py, |cx| draw(cx.rng())),
        }
    }
}

#[pymethods]
impl Rng {
    #[new]
    fn new(seed: &Bound<PyAny>) -> PyResult<Self> {
        Ok(Self::from(match seed.cast::<PyBytes>() {
            Ok(pickled) => stored::restore(pickled.as_bytes())?,
            Err(_) => peekwarp::Rng::seed_from_u64(seed.extract()?),
        }))
    }

    /// A number from `low` up to `high`.
    #[pyo3(signature = (low = 0.0, high = 1.0))]
    fn uniform(&self, py: Python, low: f64, high: f64) -> PyResult<f64> {
        self.draw(py, |rng| low + (high - low) * rng.uniform())
    }

    /// A whole number in `range(bound)`.
    fn below(&self, py: Python, bound: i64) -> PyResult<u32> {
        match u32::try_from(bound) {
            Ok(bound @ 1..) => self.draw(py, |rng| rng.below(bound)),
            _ => Err(PyValueError::new_err(format!(
                "the bound is {bound}, and must be from 1 to 2**32 - 1"
            ))),
        }
    }

    /// An exponentially distributed number with this mean.
    fn exponential(&self, py: Python, mean: f64) -> PyResult<f64> {
        self.draw(py, |rng| rng.exponential(mean))
    }

    /// A normally distributed number.
    fn normal(&self, py: Python, mean: f64, deviation: f64) -> PyResult<f64> {
        self.draw(py, |rng| rng.normal(mean, deviation))
    }

    /// 64 random bits, such as a seed for NumPy's generator.
    fn bits(&self, py: Python) -> PyResult<u64> {
        self.draw(py, RngCore::next_u64)
    }

    /// One of the items of a sequence.
    fn choice<'py>(&self, items: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
        match items.len()? {
            0 => Err(PyIndexError::new_err(
                "cannot choose from an empty sequence",
            )),
            length => items.get_item(self.below(items.py(), length as i64)?),
        }
    }

    /// Puts a list in a random order.
    fn shuffle(&self, items: &Bound<PyList>) -> PyResult<()> {
        for last in (1..items.len()).rev() {
            let other = self.below(items.py(), last as i64 + 1)? as usize;
            let (one, another) = (items.get_item(last)?, items.get_item(other)?);
            items.set_item(last, another)?;
            items.set_item(other, one)?;
        }
        Ok(())
    }

    fn __reduce__<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        let place = match self.0.as_ref().map(|_| self.draw(py, |rng| rng.clone())) {
            None => None,
            Some(rng) => {
                let rng = rng?;
                let add = |table: &mut Vec<_>| {
                    table.push(rng.clone());
                    table.len() - 1
                };
                let Some(place) = TABLE.with_borrow_mut(|table| table.as_mut().map(add)) else {
                    let arguments = PyTuple::new(py, [stored::store(py, &rng)])?;
                    return (py.get_type::<Self>(), arguments).into_bound_py_any(py);
                };
                Some(place)
            }
        };
        let function = py.import("peekwarp._native")?.getattr("generator_at")?;
        (function, (place,)).into_bound_py_any(py)
    }

    fn __repr__(&self, py: Python) -> PyResult<String> {
        match self.0 {
            Some(_) => self.draw(py, |rng| format!("{rng:?}")),
            None => Ok("Rng(of the running object)".to_owned()),
        }
    }
}
