//! Figures about runs.

#[cfg(feature = "cli")]
pub mod chart;
#[cfg(feature = "cli")]
pub mod estimate;
