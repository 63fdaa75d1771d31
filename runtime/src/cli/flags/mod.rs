//! Groups of flags, each with its part in setting up a simulation.

pub mod checkpoints;
pub mod engine;
pub mod files;
pub mod limits;
mod myrinet;
pub mod nodes;
pub mod page;
pub mod placement;
pub mod simulated;
pub mod study;
pub mod tracing;
mod tune;

/// The value of a flag that turns something on or off.
#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum OnOff {
    On,
    Off,
}
