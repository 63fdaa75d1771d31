//! Figures about runs: the page on where the time went, and the statistics and plots that it uses.

mod advice;
pub mod chart;
pub mod estimate;
pub mod modes;
pub mod page;
mod spending;
pub mod statistics;
