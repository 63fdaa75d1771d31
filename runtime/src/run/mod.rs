//! From a model and its settings to an outcome: threads, and the one that watches them.

mod checkpoints;
mod cluster;
mod crew;
mod launch;
pub mod simulation;
mod stall;
mod supervisor;
