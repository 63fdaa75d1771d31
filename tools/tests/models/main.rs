//! Each model against a known result, and against the sequential engine.

mod airport;
mod epidemic;
mod epidemic_files;
mod ising;
mod network;
mod pcs;
mod phold;
mod placement;
mod portables;
mod processes;
mod queueing;
mod robots;
mod support;
mod traffic;
mod tutorial;

// These tests are here to use the kernels that it has compiled for the models.
use peekwarp_cli as _;
