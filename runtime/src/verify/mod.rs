//! Checks that a model keeps the one rule that rollback needs: from the same state, an event does
//! the same again.

mod diagnosis;
mod examiner;
mod replay;
mod results;
mod step;
#[cfg(test)]
mod tests;
mod walk;

use std::time::{Duration, Instant};

use self::examiner::Examiner;
use self::results::ResultsWatch;
pub use self::step::Verifiable;
use self::walk::Walk;
use crate::control::status::NodeStatus;
use crate::error::{Cause, RunError};
use crate::event::order::Time;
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

/// The run that is checked.
#[derive(Clone, Copy)]
pub struct Scope {
    pub seed: u64,
    pub start: Time,
    pub warm_up: f64,
    pub end: Time,
    pub max_wall: Option<Duration>,
}

/// The `twins` were made from the same parameters as the model, and must do what it does.
pub fn verify<'a>(
    model: &'a dyn Verifiable,
    twins: &'a [&'a dyn Verifiable],
    scope: Scope,
    status: &'a NodeStatus,
) -> Result<Verified, RunError> {
    let mut examiner = Examiner::new(twins, status);
    let mut walk = Walk::start(model, scope, &status.heartbeats[0], &mut examiner)?;
    examiner.begin_events();
    let (mut watch, begun) = (ResultsWatch::new(&walk), Instant::now());
    let ended = loop {
        if scope.max_wall.is_some_and(|limit| begun.elapsed() >= limit) {
            break Ended::MaxWall;
        }
        if let Some(ended) = walk.advance(&mut examiner)? {
            break ended;
        }
        if watch.is_due() {
            watch.check(&walk, &examiner.take_recent())?;
        }
    };
    watch.check(&walk, &examiner.take_recent())?;
    let results = results::of(model, &*walk.states, walk.span())?;
    let unchanged_by =
        |cause, model, states: &_| results::compare(&results, model, states, walk.span(), cause);
    unchanged_by(Cause::HashOrder, model, &*walk.states)?;
    std::thread::sleep(diagnosis::TICK);
    unchanged_by(Cause::WallClock, model, &*walk.states)?;
    examiner.revisit()?;
    unchanged_by(Cause::SharedState, model, &*walk.states)?;
    for &twin in twins {
        unchanged_by(Cause::HashOrder, twin, &*walk.states)?;
    }
    results::check_serialized(&results, &walk)?;
    replay::check(&walk, &examiner.fingerprints)?;
    Ok(Verified {
        events: walk.events,
        stops: examiner.stops,
        time: walk.time.get(),
        ended,
    })
}
