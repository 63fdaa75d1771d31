//! From a model and its settings to an outcome: threads, and the one that watches them.

// First, so that its methods lead the documentation.
pub mod simulation;

mod checkpoints;
mod cluster;
mod crew;
mod launch;
mod stall;
mod supervisor;
