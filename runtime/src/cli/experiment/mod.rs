//! What `compare`, `run --seeds` and `run --sweep` share: many runs, and what can be said of them.
//!
//! Each run is a process of its own, `PROGRAM run ... --json`. So it takes the very path that a
//! user's run takes on any backend, and inherits no heap or parked thread from the one before. Only
//! sequential replications, which may be very short, follow each other in one process.

mod connection;
pub mod figures;
mod flags;
pub mod folder;
mod measurement;
mod passing;
mod process;
mod queue;
mod runs;
mod seeds;
pub mod series;
mod sweep;
mod tasks;

pub use self::flags::Flags;
pub use self::measurement::Measurement;
pub use self::passing::{passed_on, share_cores};
pub use self::process::Job;
pub use self::runs::{Batching, Experiment};
pub use self::seeds::Seeds;
pub use self::sweep::{Sweep, axis};

/// Flags in the groups that are passed on, but which make sense only for a single run.
pub const SINGLE_RUN_FLAGS: [&str; 4] = ["peers", "rank", "key-file", "record-profile"];
