//! When a recovery point is worth taking.

use std::time::Duration;

use crate::outcome::mode::Mode;

/// One is kept so many times as long as it takes, and at least for `LEAST_KEPT`. A worker that is
/// alone needs it only to leave a stuck event.
const KEPT: u32 = 70;
const KEPT_ALONE: u32 = 200;
const LEAST_KEPT: Duration = Duration::from_millis(50);

#[derive(Debug, Default)]
pub struct Renewal {
    /// As last measured, or as guessed.
    pub cost: Duration,
    /// When the one that is held was taken, in time since the run began.
    taken: Option<Duration>,
}

impl Renewal {
    pub fn is_due(&self, mode: Mode, now: Duration) -> bool {
        let times = if mode == Mode::Sequential {
            KEPT_ALONE
        } else {
            KEPT
        };
        self.taken
            .is_none_or(|taken| now - taken >= LEAST_KEPT.max(times * self.cost))
    }

    /// A change has ended, and has taken a recovery point if that has a `cost`.
    pub fn changed(&mut self, now: Duration, cost: Option<Duration>) {
        self.taken = cost.map(|_| now);
        self.cost = cost.map_or(self.cost, |cost| super::without_outlier(cost, self.cost));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn copies_of_a_state_that_grows_cost_a_few_percent() {
        let (mut copies, mut spent, mut count) = (Renewal::default(), Duration::ZERO, 0);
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
