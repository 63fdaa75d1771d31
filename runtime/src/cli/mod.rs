//! The command line that every model gets.
//!
//! ```no_run,standalone_crate
//! # use peekwarp::{Context, Model, Result};
//! # #[derive(Default, serde::Serialize, serde::Deserialize)]
//! # struct Ring { size: u32 }
//! # impl Model for Ring {
//! #     type State = ();
//! #     type Event = ();
//! #     fn objects(&self) -> u32 { self.size }
//! #     fn init(&self, _: &mut Context<Self>) -> Result<()> { Ok(()) }
//! #     fn handle(&self, _: &mut (), _: &(), _: &mut Context<Self>) -> Result<()> { Ok(()) }
//! # }
//! fn main() -> std::process::ExitCode {
//!     peekwarp::cli::main::<Ring>()
//! }
//! ```
//!
//! The model's fields are its parameters: `ring run --set size=8 --end 100`. A program with several
//! models builds an [`App`].

mod app;
mod catalog;
mod commands;
mod error;
#[cfg(unix)]
mod exit;
mod experiment;
mod flags;
#[cfg(unix)]
mod launcher;
mod mpi;
mod parameters;
mod program;
mod progress;
mod refusal;
mod report;
mod signals;
mod slurm;
mod subject;
mod summary;
mod task;
mod terminal;
mod usage;

use std::process::ExitCode;

use serde::Serialize;
use serde::de::DeserializeOwned;

pub use self::app::App;
pub use self::catalog::Description;
#[doc(hidden)]
pub use self::error::Error;
#[doc(hidden)]
pub use self::flags::nodes::Nodes;
pub use self::program::Invocation;
#[doc(hidden)]
pub use self::program::own_command;
#[doc(hidden)]
pub use self::terminal::{print, print_listing};
use crate::Model;

/// The statistics and plots of `compare`, for the `peekwarp` binary's studies. No promise covers them.
#[doc(hidden)]
pub mod figures {
    pub use super::commands::compare::findings::Variant;
    pub use crate::cli::report::chart::{Chart, Marks, Series};
    pub use crate::toolkit::Estimate;
}

/// Runs the command line for the model `M`.
///
/// The exit status is 0 when done, 1 if the run failed, and 2 for bad usage or input.
pub fn main<M: Model + Default + Serialize + DeserializeOwned>() -> ExitCode {
    let about = match M::about() {
        "" => format!("Simulates the model `{}`", M::name()),
        about => about.to_owned(),
    };
    App::new(&terminal::program_name())
        .about(&about)
        .model::<M>()
        .main()
}
