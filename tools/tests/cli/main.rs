//! The command line, through real processes.

mod bad_input;
mod running;
mod support;
