//! When a recovery point is worth taking.

use std::time::Duration;

use crate::mode::Mode;

/// One is kept so many times as long as it takes, and at least for `LEAST_KEPT`. A worker that is
/// alone needs it only to leave a stuck event.
const KEPT: u32 = 70;
const KEPT_ALONE: u32 = 200;
const LEAST_KEPT: Duration = Duration::from_millis(50);
/// The first need not wait if it is this cheap.
const CHEAP: Duration = Duration::from_millis(10);

#[derive(Debug, Default)]
pub struct Copies {
    /// As last measured, or as guessed.
    pub cost: Duration,
    /// When the last was taken, in time since the run began.
    taken: Option<Duration>,
    is_held: bool,
}

impl Copies {
    pub fn is_due(&self, mode: Mode, now: Duration) -> bool {
        let kept = now - self.taken.unwrap_or_default();
        let times = if mode == Mode::Sequential {
            KEPT_ALONE
        } else {
            KEPT
        };
        self.taken.is_none() && self.cost < CHEAP
            || kept >= times * self.cost && (kept >= LEAST_KEPT || !self.is_held)
    }

    /// A change has ended, and has taken a recovery point if that has a `cost`.
    pub fn changed(&mut self, now: Duration, cost: Option<Duration>) {
        self.is_held = cost.is_some();
        if let Some(cost) = cost {
            (self.taken, self.cost) = (Some(now), super::believed(cost, self.cost));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn copies_of_a_state_that_grows_cost_a_few_percent() {
        let (mut copies, mut spent, mut count) = (Copies::default(), Duration::ZERO, 0);
        for now in (0..100_000).map(Duration::from_millis) {
            if copies.is_due(Mode::Conservative, now) {
                copies.changed(now, Some(now / 100));
                (spent, count) = (spent + now / 100, count + 1);
            }
        }
        assert!(
            count > 10 && spent < Duration::from_secs(3),
            "{count} in {spent:?}"
        );
    }
}
