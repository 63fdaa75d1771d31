//! The command line, through real processes.

mod bad_input;
mod bench;
mod models;
mod running;
mod support;
