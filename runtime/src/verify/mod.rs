//! Checks that a model keeps the one rule that rollback needs: from the same state, an event does
//! the same again.

mod diagnosis;
mod examiner;
mod replay;
mod results;
mod standing;
mod step;
mod walk;

use std::time::{Duration, Instant};

use self::examiner::Examiner;
use self::results::ResultsWatch;
pub use self::standing::Standing;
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
    /// The simulated time from which they were checked.
    pub from: f64,
    /// The simulated time that was reached.
    pub time: f64,
    /// Why the check went no further.
    pub ended: Ended,
    /// The share of the run's simulated time that was checked. `None` if the check left off before the run's
    /// end, and that is not known.
    pub covered: Option<f64>,
}

/// The run that is checked.
#[derive(Clone, Copy)]
pub struct Scope {
    pub seed: u64,
    pub start: Time,
    pub warm_up: f64,
    /// The events before it are run unchecked.
    pub from: f64,
    pub end: Time,
    pub max_wall: Option<Duration>,
}

/// The `twins` were made from the same parameters as the model, and must do what it does.
pub fn verify<'a>(
    model: &'a dyn Verifiable,
    twins: &'a [&'a dyn Verifiable],
    scope: Scope,
    snapshot: Option<Standing>,
    status: &'a NodeStatus,
) -> Result<Verified, RunError> {
    let mut examiner = Examiner::new(twins, status);
    let (heartbeat, is_whole) = (
        &status.heartbeats[0],
        snapshot.is_none() && scope.from <= scope.start.get(),
    );
    let mut walk = match snapshot {
        Some(standing) => Walk::resume(model, scope, heartbeat, standing),
        None => Walk::start(model, scope, heartbeat, &mut examiner)?,
    };
    let from = scope.from.max(walk.time.get());
    let later_start = (!is_whole).then(|| walk.skip_to(from)).transpose()?;
    if !is_whole {
        examiner.fingerprints.clear();
    }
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
    replay::check(&walk, later_start, &examiner.fingerprints)?;
    let (start, time) = (scope.start.get(), walk.time.get());
    let end = if ended == Ended::MaxWall {
        scope.end.get()
    } else {
        time
    };
    let covered = if end > start {
        (time - from).max(0.0) / (end - start)
    } else {
        1.0
    };
    Ok(Verified {
        events: walk.events,
        stops: examiner.stops,
        from,
        time,
        ended,
        covered: end.is_finite().then_some(covered),
    })
}
