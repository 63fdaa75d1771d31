//! Every backend against the sequential engine, through the library.

mod accesses;
mod answers;
mod balance;
mod clusters;
mod driven;
mod embedding;
mod endings;
#[cfg(target_os = "linux")]
mod firmware;
mod modes;
mod node_output;
mod order;
mod output;
mod policy;
mod priorities;
mod reference;
mod resource;
mod schedules;
mod shared;
mod simulated;
mod slow_events;
mod snapshots;
mod speculation;
mod statistics;
mod times;
mod verify;
mod windows;
