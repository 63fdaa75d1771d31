//! What `compare` and `run --seeds` share: many runs, and what can be said of them.
//!
//! Each run is a process of its own, `PROGRAM run ... --json`. So it takes the very path that a
//! user's run takes on any backend, and inherits no heap or parked thread from the one before.

mod flags;
mod seeds;
mod trials;

pub use self::flags::Flags;
pub use self::seeds::Seeds;
pub use self::trials::{Reading, Trial, cores, run_all};

/// The flags that make a process one node of a run, which an experiment cannot repeat by itself.
pub const ONE_NODE_FLAGS: [&str; 3] = ["peers", "rank", "key-file"];
