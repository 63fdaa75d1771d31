//! Figures about runs: where a run's time went, and the statistics and plots that show it.

// Only the command line reads an account.
#[cfg_attr(not(feature = "cli"), allow(dead_code))]
pub mod account;
#[cfg(feature = "cli")]
mod advice;
#[cfg(feature = "cli")]
pub mod chart;
#[cfg(feature = "cli")]
pub mod estimate;
#[cfg(feature = "cli")]
pub mod page;
#[cfg(feature = "cli")]
mod spending;
