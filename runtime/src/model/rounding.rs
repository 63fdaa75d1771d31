//! Finds out that a model's delays are too small for its times, so that sums of them go wrong.
//!
//! A send notes such a delay in a hidden record, so only events that commit are counted.

use crate::error::Number;
use crate::output::record::{Record, RoundedDelay};

/// A delay of at least this share of the time loses under `TOLERANCE` of itself.
pub const SAFE_SHARE: f64 = 64.0 * f64::EPSILON;
const TOLERANCE: f64 = 0.01;

/// A worker notes so many rounded delays, and after them one in `THINNING`.
const NOTED_IN_FULL: u64 = 1024;
const THINNING: u64 = 64;

/// A delay that comes so often in a row is a constant of the model, and no chance draw.
const REPEATS: u32 = 8;
/// Others are warned of once there are so many, and one for every `EVENTS_EACH` events.
const LEAST: u64 = 32;
const EVENTS_EACH: u64 = 1000;

/// A worker's part.
#[derive(Debug, Default)]
pub struct RoundingCounter(u64);

impl RoundingCounter {
    /// What to note of a send at the time `now`, if anything.
    pub fn count(&mut self, now: f64, delay: f64) -> Option<RoundedDelay> {
        if (now + delay - now - delay).abs() <= TOLERANCE * delay {
            return None;
        }
        self.0 += 1;
        let weight = if self.0 <= NOTED_IN_FULL { 1 } else { THINNING };
        self.0
            .is_multiple_of(weight)
            .then_some(RoundedDelay { delay, weight })
    }
}

/// The coordinator's part.
#[derive(Debug, Default)]
pub struct RoundingJudge {
    count: u64,
    latest: f64,
    repeats: u32,
    has_warned: bool,
}

impl RoundingJudge {
    /// Takes the notes out of committed `records`, in a run of so many `events`. It warns once.
    pub fn judge(&mut self, records: &mut Vec<Record>, events: u64) -> Option<String> {
        let mut warning = None;
        records.retain(|record| {
            let Some(rounded) = record.rounded_delay() else {
                return true;
            };
            if self.is_common(rounded, events) && !std::mem::replace(&mut self.has_warned, true) {
                warning = Some(describe(record, rounded.delay));
            }
            false
        });
        warning
    }

    fn is_common(&mut self, RoundedDelay { delay, weight }: RoundedDelay, events: u64) -> bool {
        self.count += weight;
        self.repeats = if delay == self.latest {
            self.repeats.saturating_add(1)
        } else {
            1
        };
        self.latest = delay;
        self.repeats >= REPEATS || self.count >= LEAST.max(events / EVENTS_EACH)
    }
}

fn describe(record: &Record, delay: f64) -> String {
    let now = record.time();
    format!(
        "at time {}, object {} sent with a delay of {}, which rounding made {}. A time has about 16 \
         digits, so such delays do not add up. Count in whole units, or from a later zero",
        Number(now),
        record.object().unwrap_or_default(),
        Number(delay),
        Number(now + delay - now),
    )
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::rng::Rng;

    /// Whether a million events at a late time, with these delays, are warned of.
    fn is_warned_of(mut delay: impl FnMut(u64) -> f64) -> bool {
        let (mut counter, mut judge) = (RoundingCounter::default(), RoundingJudge::default());
        (0..1_000_000).any(|event| {
            let rounded = counter.count(2e7, delay(event));
            rounded.is_some_and(|rounded| judge.is_common(rounded, event))
        })
    }

    #[test]
    fn constant_or_common_delays_are_warned_of_and_rare_draws_are_not() {
        let mut rng = Rng::new(1, 0);
        assert!(is_warned_of(|event| if event % 100_000 == 0 {
            1e-9
        } else {
            1.0
        }));
        assert!(is_warned_of(|_| rng.exponential(1e-8)));
        // About a hundred of these are rounded.
        assert!(!is_warned_of(|_| rng.exponential(1e-3)));
        assert!(
            !is_warned_of(|_| 2e7_f64.next_up() - 2e7),
            "this delay is exact"
        );
    }
}
