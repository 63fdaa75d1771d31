//! Figures about runs: the page on where the time went, and the statistics and plots that it uses.

mod advice;
mod answer;
pub mod chart;
pub mod curves;
pub mod grid;
pub mod modes;
pub mod page;
mod spending;
pub mod statistics;
pub mod study;
