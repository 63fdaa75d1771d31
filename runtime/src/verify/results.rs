//! Checks that `results` depends on the states alone.

use std::time::{Duration, Instant};

use super::diagnosis::{self, Difference, TICK};
use super::step::{Step, Verifiable, Way};
use super::walk::Walk;
use crate::codec::Values;
use crate::error::{Cause, Failure, Method, RunError, Unrepeatable, panics};
use crate::model::span::Span;

/// Watching takes at most one part in so many of the time.
const SHARE: u32 = 5;
/// So many equal results in a row are no chance.
const REPEATS: usize = 8;

pub fn of(model: &dyn Verifiable, states: &dyn Values, span: Span) -> Result<String, RunError> {
    panics::call(|| Ok(format!(r#"{{"results":{}}}"#, model.results(states, span)?)))
        .map_err(|fault| Failure::new(Method::Results, span.end, fault).into_error())
}

/// Demands the same results as `before`, since when only `cause` has changed.
pub fn compare(
    before: &str,
    model: &dyn Verifiable,
    states: &dyn Values,
    span: Span,
    cause: Cause,
) -> Result<(), RunError> {
    let now = of(model, states, span)?;
    if now == before {
        Ok(())
    } else {
        Err(unrepeatable(before, &now, span, cause))
    }
}

pub fn check_serialized(before: &str, walk: &Walk) -> Result<(), RunError> {
    // A hash map that is read back has another order.
    let once = of(walk.model, &*walk.states.round_trip()?, walk.span())?;
    let again = walk.states.round_trip()?;
    compare(&once, walk.model, &*again, walk.span(), Cause::HashOrder)?;
    compare(
        before,
        walk.model,
        &*again,
        walk.span(),
        Cause::Serialization,
    )
}

fn unrepeatable(before: &str, now: &str, span: Span, cause: Cause) -> RunError {
    RunError::Unrepeatable(Box::new(Unrepeatable {
        method: Method::Results,
        time: span.end,
        object: None,
        sender: None,
        event: None,
        difference: diagnosis::difference(before, now).1,
        cause,
    }))
}

/// Takes the results of one copy of the states again and again while the run goes on. They change
/// when an event writes a static that they read.
pub struct ResultsWatch {
    states: Box<dyn Values>,
    span: Span,
    results: String,
    /// The copy is renewed at this event, since early states may hide a static.
    renew_at: u64,
    due: Instant,
}

impl ResultsWatch {
    pub fn new(walk: &Walk) -> Self {
        let mut watch = Self {
            states: walk.states.boxed_clone(),
            span: walk.span(),
            results: String::new(),
            renew_at: 2 * walk.events + walk.states.count() as u64,
            due: Instant::now(),
        };
        watch.results = watch.take(walk);
        watch
    }

    /// Early states need not have results.
    fn take(&self, walk: &Walk) -> String {
        of(walk.model, &*self.states, self.span).unwrap_or_default()
    }

    pub fn is_due(&self) -> bool {
        Instant::now() >= self.due
    }

    /// `recent` are the first steps since the last check.
    pub fn check(&mut self, walk: &Walk, recent: &[Step]) -> Result<(), RunError> {
        let started = Instant::now();
        let now = self.take(walk);
        if now != self.results {
            return Err(self.blame(walk, &now, recent)?);
        }
        let cost: Duration = started.elapsed();
        if walk.events >= self.renew_at {
            *self = Self::new(walk);
        }
        self.due = started + SHARE * cost;
        Ok(())
    }

    fn blame(&self, walk: &Walk, now: &str, recent: &[Step]) -> Result<RunError, RunError> {
        let of_results = |cause| Ok(unrepeatable(&self.results, now, walk.span(), cause));
        if (0..REPEATS).any(|_| self.take(walk) != now) {
            return of_results(Cause::HashOrder);
        }
        std::thread::sleep(TICK);
        if self.take(walk) != now {
            return of_results(Cause::WallClock);
        }
        for step in recent {
            step.attempt(Way::Cloned)?;
            if recent.len() == 1 || self.take(walk) != now {
                let (_, change) = diagnosis::difference(&self.results, now);
                let difference =
                    format!("it changed the results of states that it never had: {change}");
                return Ok(Difference {
                    difference,
                    cause: Cause::SharedState,
                }
                .at(step));
            }
        }
        of_results(Cause::SharedState)
    }
}
