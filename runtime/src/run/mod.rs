//! From a model and its settings to an outcome: threads, and the one that watches them.

mod crew;
pub mod simulation;
mod stall;
mod supervisor;
