//! Every backend against the sequential engine, through the library.

mod answers;
mod balance;
mod clusters;
mod endings;
#[cfg(target_os = "linux")]
mod firmware;
mod modes;
mod order;
mod output;
mod policy;
mod reference;
mod schedules;
mod simulated;
mod snapshots;
mod speculation;
mod times;
