//! Runs one event in every way that a parallel run might, and says why it does not repeat.

use std::thread::sleep;
use std::time::{Duration, Instant};

use serde_json::Value;

use super::step::{Step, Trace, Way};
use crate::error::{Cause, RunError, Unrepeatable, shortened};

/// Long enough for a clock of whole seconds to move.
pub const TICK: Duration = Duration::from_millis(1010);
/// An event with more checks than this is stopped at only some, and the next event at others.
const MOST_STOPS: u64 = 4;
/// How often an event that does not repeat is run, to see how it varies.
const RERUNS: usize = 41;
/// Every so many reruns follow a pause.
const PAUSE_EVERY: usize = 5;

pub struct Difference {
    pub difference: String,
    pub cause: Cause,
}

impl Difference {
    /// The error that blames `step` for it.
    pub fn at(self, step: &Step) -> RunError {
        let (method, sender) = step.origin();
        let event = step
            .input
            .as_ref()
            .and_then(|input| input.event.json(0).ok());
        RunError::Unrepeatable(Box::new(Unrepeatable {
            method,
            time: step.event_id.key.time.get(),
            object: Some(step.event_id.object),
            sender,
            event: event.filter(|event| event != "null").map(shortened),
            difference: self.difference,
            cause: self.cause,
        }))
    }
}

pub enum Examination {
    Repeats(Reference),
    Differs(Difference),
}

/// An event's first attempt, which all others must equal.
pub struct Reference {
    trace: Trace,
    bytes: Option<Vec<u8>>,
    pub stops: u64,
}

/// Runs an event on clones of its state. `number` varies the checks at which it is stopped.
pub fn examine(step: &Step, number: u64) -> Result<Examination, RunError> {
    let input = step.input_bytes();
    let trace = step.attempt(Way::Cloned)?;
    let checks = trace.checks;
    let first = Reference {
        bytes: trace.bytes().ok(),
        trace,
        stops: checks.min(MOST_STOPS),
    };
    if step.input_bytes() != input {
        let difference = "running it on a clone of the state also changed the original".to_owned();
        return Ok(Examination::Differs(Difference {
            difference,
            cause: Cause::SharedState,
        }));
    }
    for stop in 0..first.stops {
        let check = (number + stop * checks / first.stops) % checks;
        step.attempt(Way::StoppedAt(check))?;
    }
    let difference = first.compare(&step.attempt(Way::Cloned)?, step, None)?;
    Ok(difference.map_or(Examination::Repeats(first), Examination::Differs))
}

impl Reference {
    /// As [`compare`](Self::compare), with a difference as the error.
    pub fn demand(
        &self,
        other: &Trace,
        step: &Step,
        suspect: Option<Cause>,
    ) -> Result<(), RunError> {
        self.compare(other, step, suspect)?
            .map_or(Ok(()), |difference| Err(difference.at(step)))
    }

    /// `suspect` is what made `other` unlike this attempt. It is cleared if attempts vary anyway.
    fn compare(
        &self,
        other: &Trace,
        step: &Step,
        suspect: Option<Cause>,
    ) -> Result<Option<Difference>, RunError> {
        if self.bytes.is_some() && self.bytes == other.bytes().ok() {
            return Ok(None);
        }
        let (first, other) = (self.trace.json(), other.json());
        if first == other {
            return Ok(None);
        }
        let (pointer, difference) = difference(&first, &other);
        let series = rerun(step, Way::Cloned)?;
        let cause = match suspect.filter(|_| series.iter().all(|json| *json == first)) {
            // A hash map that is read back gets a new order each time; a clone keeps the old one.
            Some(Cause::Serialization)
                if rerun(step, Way::Serialized)?
                    .iter()
                    .any(|json| *json != other) =>
            {
                Cause::HashOrder
            }
            Some(suspect) => suspect,
            None => classify(step, &series, &pointer)?,
        };
        Ok(Some(Difference { difference, cause }))
    }
}

fn rerun(step: &Step, way: Way) -> Result<Vec<String>, RunError> {
    let mut quickest = Duration::MAX;
    let attempts = (0..RERUNS).map(|rerun| {
        if rerun > 0 && rerun % PAUSE_EVERY == 0 {
            sleep((quickest * 10).clamp(Duration::from_millis(20), TICK));
        }
        let started = Instant::now();
        let json = step.attempt(way)?.json();
        quickest = quickest.min(started.elapsed());
        Ok(json)
    });
    attempts.collect()
}

/// A clock moves most in the pauses. A static counts or cycles, whatever the time. The rest is chance.
fn classify(step: &Step, series: &[String], pointer: &str) -> Result<Cause, RunError> {
    let changes = series.windows(2).filter(|pair| pair[0] != pair[1]).count();
    if changes < 2 {
        sleep(TICK);
        let has_moved = Some(&step.attempt(Way::Cloned)?.json()) != series.last();
        return Ok(if has_moved {
            Cause::WallClock
        } else {
            Cause::SharedState
        });
    }
    let number = |json: &String| parse(json).pointer(pointer)?.as_f64();
    let numbers: Option<Vec<f64>> = series.iter().map(number).collect();
    let steps: Vec<f64> = match &numbers {
        Some(numbers) => numbers.windows(2).map(|pair| pair[1] - pair[0]).collect(),
        None => series
            .windows(2)
            .map(|pair| f64::from(pair[0] != pair[1]))
            .collect(),
    };
    let sizes = |paused: bool| {
        let chosen = (1..)
            .zip(&steps)
            .filter(|(rerun, _)| (rerun % PAUSE_EVERY == 0) == paused);
        let mut sizes: Vec<f64> = chosen.map(|(_, step)| step.abs()).collect();
        sizes.sort_by(f64::total_cmp);
        sizes
    };
    let (paused, hurried) = (sizes(true), sizes(false));
    // Not the largest: a busy machine adds pauses of its own.
    if paused[0] > 4.0 * hurried[hurried.len() * 3 / 4] {
        return Ok(Cause::WallClock);
    }
    let is_monotone = |sign: f64| numbers.is_some() && steps.iter().all(|step| step * sign >= 0.0);
    let has_period = |period: usize| series[period..] == series[..series.len() - period];
    let is_orderly = is_monotone(1.0) || is_monotone(-1.0) || (2..=16).any(has_period);
    Ok(if is_orderly {
        Cause::SharedState
    } else {
        Cause::HashOrder
    })
}

fn parse(json: &str) -> Value {
    serde_json::from_str(json).unwrap_or_else(|_| json.into())
}

/// The first place at which two values differ: as a JSON pointer, and in words.
pub fn difference(first: &str, second: &str) -> (String, String) {
    let (first, second) = (parse(first), parse(second));
    let (mut a, mut b, mut path) = (&first, &second, Vec::new());
    loop {
        let parts: Vec<_> = match (a, b) {
            (Value::Array(a), Value::Array(b)) if a.len() == b.len() => (0..)
                .zip(a.iter().zip(b))
                .map(|(place, pair): (u64, _)| (place.to_string(), pair))
                .collect(),
            (Value::Object(a), Value::Object(b)) if a.keys().eq(b.keys()) => {
                a.keys().cloned().zip(a.values().zip(b.values())).collect()
            }
            _ => Vec::new(),
        };
        let Some((step, pair)) = parts.into_iter().find(|(_, (a, b))| a != b) else {
            break;
        };
        path.push(step);
        (a, b) = pair;
    }
    let escape = |step: &String| format!("/{}", step.replace('~', "~0").replace('/', "~1"));
    let (a, b) = (shortened(a.to_string()), shortened(b.to_string()));
    (
        path.iter().map(escape).collect(),
        format!("`{}` was {a}, and then {b}", path.join(".")),
    )
}
