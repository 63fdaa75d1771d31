//! `peekwarp._native`: the command line, and a [`Model`](peekwarp::Model) whose methods are Python's.
//!
//! Python's handlers run on the thread that started the run, which holds the GIL throughout. No other thread
//! of a run touches the interpreter. `peekwarp/_native.pyi` documents what this module exports.
#![cfg(feature = "extension")]

mod command;
mod context;
mod interrupts;
mod json;
mod model;
mod parent;
mod rng;
mod running;
mod simulation;
mod state;
mod stored;
mod toolkit;
mod value;

#[pyo3::pymodule(module = "peekwarp", gil_used = true)]
mod _native {
    #[pymodule_export]
    use crate::{
        command::{main, main_of},
        context::{Context, Doomed, Handle, Sample},
        interrupts::must_leave,
        parent::end_with_parent,
        rng::{Rng, generator_at},
        simulation::{Steps, Watch},
        toolkit::{
            distribution::Distribution,
            resource::{Servers, Ticket, Timer},
            statistics::{Counter, Histogram, Level, Tally},
        },
    };

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
