//! Statistics for a state to keep. Each call takes `cx` as Rust's do, which shows where it may be made.

use peekwarp::toolkit::{self, Measure, Span, Statistic};
use pyo3::prelude::*;

use crate::context::Context;
use crate::running::with_context;
use crate::stored;

/// Any of the classes below.
pub struct AnyMeasure(Box<dyn Measure>);

impl Measure for AnyMeasure {
    fn over(&self, span: Span) -> Statistic {
        self.0.over(span)
    }
}

pub fn of(object: &Bound<PyAny>) -> Option<AnyMeasure> {
    [Counter::copy, Tally::copy, Histogram::copy, Level::copy]
        .iter()
        .find_map(|copy| copy(object))
}

macro_rules! measure_class {
    ($(#[$about:meta])* $name:ident { $($methods:tt)* }) => {
        $(#[$about])*
        #[pyclass(module = "peekwarp", eq)]
        #[derive(PartialEq)]
        pub struct $name(pub toolkit::$name);

        impl $name {
            fn copy(object: &Bound<PyAny>) -> Option<AnyMeasure> {
                let Self(measure) = &*object.cast::<Self>().ok()?.borrow();
                Some(AnyMeasure(Box::new(Clone::clone(measure))))
            }
        }

        #[pymethods]
        impl $name {
            #[new]
            #[pyo3(signature = (stored = None, /), text_signature = "()")]
            fn new(stored: Option<&[u8]>) -> PyResult<Self> {
                stored.map_or(Ok(Default::default()), stored::restore).map(Self)
            }

            /// Its figures so far, by name, as `Run.statistics` has them.
            fn figures<'py>(&self, cx: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
                let span = crate::running::borrow(cx.py(), |lent, _| lent.span())
                    .ok_or_else(crate::running::not_running)?;
                let text = serde_json::to_string(&self.0.over(span)).expect("it is plain data");
                cx.py().import("json")?.call_method1("loads", (text,))
            }

            fn __reduce__<'py>(&self, py: Python<'py>) -> stored::Reduced<'py> {
                (py.get_type::<Self>(), (stored::store(py, &self.0),))
            }

            $($methods)*
        }
    };
}

measure_class!(
    /// Counts occurrences, such as lost calls.
    Counter {
        /// Counts one.
        fn add(&mut self, cx: &Bound<Context>) -> PyResult<()> {
            with_context!(cx.py(), |cx| self.0.add(cx))
        }

        /// How many there have been.
        #[getter]
        fn count(&self) -> u64 {
            self.0.count()
        }

        fn __repr__(&self) -> String {
            format!("Counter(count={})", self.0.count())
        }
    }
);

measure_class!(
    /// The count, mean, deviation and extremes of observations, such as waits.
    Tally {
        /// Adds an observation.
        fn add(&mut self, value: f64, cx: &Bound<Context>) -> PyResult<()> {
            with_context!(cx.py(), |cx| self.0.add(value, cx))
        }

        /// The number of observations.
        #[getter]
        fn count(&self) -> u64 {
            self.0.count()
        }

        /// Their mean, or NaN if there are none.
        #[getter]
        fn mean(&self) -> f64 {
            self.0.mean()
        }

        fn __repr__(&self) -> String {
            format!("Tally(count={}, mean={:?})", self.0.count(), self.0.mean())
        }
    }
);

measure_class!(
    /// A `Tally` with quantiles. It needs no range.
    Histogram {
        /// Adds an observation.
        fn add(&mut self, value: f64, cx: &Bound<Context>) -> PyResult<()> {
            with_context!(cx.py(), |cx| self.0.add(value, cx))
        }

        fn __repr__(&self) -> String {
            let fields = serde_json::to_value(&self.0).expect("it is plain data");
            format!("Histogram(count={})", fields["tally"]["count"])
        }
    }
);

measure_class!(
    /// A quantity that is weighted by time, such as the length of a queue. It starts at 0.
    Level {
        /// Changes it from now on.
        fn set(&mut self, value: f64, cx: &Bound<Context>) -> PyResult<()> {
            with_context!(cx.py(), |cx| self.0.set(value, cx))
        }

        /// Sets it to `part` over `whole`, and weights the time by `whole`.
        fn set_share(&mut self, part: f64, whole: f64, cx: &Bound<Context>) -> PyResult<()> {
            with_context!(cx.py(), |cx| self.0.set_share(part, whole, cx))
        }

        /// What it is now.
        #[getter]
        fn value(&self) -> f64 {
            self.0.value()
        }

        fn __repr__(&self) -> String {
            format!("Level(value={:?})", self.0.value())
        }
    }
);
