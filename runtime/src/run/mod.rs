//! From a model and its settings to an outcome: threads, and the one that watches them.

// First, so that its methods lead the documentation.
pub mod simulation;

mod abandoned;
pub mod calling_thread;
mod cluster;
pub mod driven;
mod engine_thread;
mod hosts;
pub mod inputs;
pub mod launch;
mod node_output;
pub mod pending_link;
mod pool;
mod replications;
mod running_output;
pub mod settings;
mod shared_folder;
mod snapshots;
mod stall;
mod stopwatch;
pub mod supervisor;
pub mod verification;
