//! The subcommands.

pub mod calibrate;
pub mod compare;
pub mod completions;
pub mod gateway;
pub mod models;
pub mod resume;
pub mod run;
mod schedules;
mod sweep;
pub mod verify;
