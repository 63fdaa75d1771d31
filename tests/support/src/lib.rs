//! Models that put the runtime to the test, and the ways of running them.

pub mod chaos;
pub mod hazard;
pub mod hog;
pub mod plain;
pub mod process;
pub mod rig;
pub mod scratch;
pub mod script;
pub mod signal;
pub mod timeouts;
pub mod touching;
