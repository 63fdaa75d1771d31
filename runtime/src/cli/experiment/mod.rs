//! What `compare`, `run --seeds` and `run --sweep` share: many runs, and what can be said of them.
//!
//! Each run is a process of its own, `PROGRAM run ... --json`. So it takes the very path that a
//! user's run takes on any backend, and inherits no heap or parked thread from the one before.

pub mod figures;
mod flags;
mod passing;
mod runs;
mod seeds;
mod sweep;

pub use self::flags::Flags;
pub use self::passing::{passed_on, share_cores};
pub use self::runs::{Job, Measurement, cores, run_all, run_each};
pub use self::seeds::Seeds;
pub use self::sweep::{Sweep, axis};

/// Flags in the groups that are passed on, but which make sense only for a single run.
pub const SINGLE_RUN_FLAGS: [&str; 4] = ["peers", "rank", "key-file", "record-profile"];
