//! What can go wrong: in a model's method, in a run, and by a panic.

mod model;
mod number;
pub mod panics;
mod run;

pub use self::model::shortened;
pub use self::model::{Error, Fault, Result};
pub use self::number::Number;
pub use self::run::{Cause, Failure, Method, RunError, Stall, Unrepeatable};
