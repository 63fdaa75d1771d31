//! The command line, through real processes.

mod accesses;
mod bad_input;
mod bench;
#[cfg(target_os = "linux")]
mod card;
#[cfg(target_os = "linux")]
mod checkpoints;
#[cfg(target_os = "linux")]
mod clusters;
#[cfg(target_os = "linux")]
mod early_refusals;
#[cfg(target_os = "linux")]
mod ending;
#[cfg(target_os = "linux")]
mod experiments;
mod firmware;
mod formats;
#[cfg(target_os = "linux")]
mod gateways;
#[cfg(target_os = "linux")]
mod kernel_peek;
mod measuring;
mod models;
#[cfg(target_os = "linux")]
mod moving;
#[cfg(target_os = "linux")]
mod myrinet;
#[cfg(target_os = "linux")]
mod namespaces;
mod output;
#[cfg(target_os = "linux")]
mod peers;
mod report;
mod running;
mod simulated;
#[cfg(target_os = "linux")]
mod slurm;
mod studies;
mod support;
#[cfg(target_os = "linux")]
mod surprises;
mod sweeps;
mod toolkit;
mod verify;
