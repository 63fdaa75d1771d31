//! The command line: that of `peekwarp`, and that of a model in Python.

use std::ffi::OsString;

use peekwarp::Error;
use peekwarp::cli::{App, Description, Invocation};
use pyo3::prelude::*;

use crate::interrupts;
use crate::json::Json;
use crate::model::PyModel;

/// The `peekwarp` command. `command` starts it again.
#[pyfunction]
pub fn main(arguments: Vec<OsString>, command: Vec<OsString>) -> u8 {
    peekwarp_cli::app().main_as(Invocation::new(arguments).started_by(command))
}

/// The attributes of a `peekwarp._serving.Offer`.
#[derive(FromPyObject)]
pub struct Offer {
    program: String,
    name: String,
    about: String,
    end: Option<f64>,
    shares_state: bool,
    defaults: Py<PyAny>,
    /// Gives an adapter for these parameters, or else the text of an error.
    make: Py<PyAny>,
}

/// The same with one model in Python. The caller has a handler for the signal of [`interrupts`].
#[pyfunction]
pub fn main_of(offer: Offer, arguments: Vec<OsString>, command: Vec<OsString>) -> u8 {
    let app = match offer.shares_state {
        true => app_of::<true>(offer),
        false => app_of::<false>(offer),
    };
    let status = app.main_as(Invocation::new(arguments).started_by(command));
    interrupts::stop();
    status
}

fn app_of<const SHARES: bool>(offer: Offer) -> App {
    let thread = interrupts::calling_thread();
    let app = App::new(&offer.program).on_calling_thread(thread.clone());
    let app = app.about(&match &*offer.about {
        "" => format!("Simulates the model `{}`", offer.name),
        about => about.to_owned(),
    });
    let mut description = Description::default();
    (description.name, description.about, description.end) = (offer.name, offer.about, offer.end);
    app.model_with(
        description,
        &Json(offer.defaults),
        move |Json(parameters)| {
            let model = Python::attach(|py| {
                let made = offer.make.bind(py).call1((parameters,))?;
                match made.extract::<&str>() {
                    Ok(why) => Err(Error::new(why)),
                    Err(_) => Ok(PyModel::<SHARES>::new(&made)?),
                }
            })?;
            // Only now, since a process that merely starts nodes has no need of it.
            interrupts::start(&thread)?;
            Ok(model)
        },
    )
}
