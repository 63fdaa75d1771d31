//! Checks that a model keeps the one rule that rollback needs: from the same state, an event does
//! the same again.

mod diagnosis;
mod step;
#[cfg(test)]
mod tests;
mod walk;

pub use self::step::Verifiable;
pub use self::walk::verify;
use crate::outcome::Ended;

/// How much of a model [`Simulation::verify`](crate::Simulation::verify) has checked.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Verified {
    /// The events that were checked, all of which repeat.
    pub events: u64,
    /// How often one was stopped part-way.
    pub stops: u64,
    /// The simulated time that was reached.
    pub time: f64,
    /// Why the check went no further.
    pub ended: Ended,
}
