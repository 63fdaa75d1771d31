//! Whether the optimistic mode may log only some objects.

use std::time::Duration;

use crate::control::protocol::LEAST_MARGIN;

/// With more of the objects logged, the rest save too little for a recovery point.
const MOST_LOGGED: f64 = 0.5;
/// They are all known if their number has grown by less than this factor while the time has doubled.
const SETTLED: f64 = 1.25;

#[derive(Debug, Default)]
pub struct MarginPolicy {
    /// When the workers began to learn which objects stragglers reach.
    since: Duration,
    /// When their share was last noted, and that share.
    noted: Option<(Duration, f64)>,
    recoveries: u8,
}

impl MarginPolicy {
    /// The objects have moved, or the mode is new.
    pub fn restart(&mut self, now: Duration) {
        (self.since, self.noted) = (now, None);
    }

    pub fn recovered(&mut self) {
        self.recoveries = self.recoveries.saturating_add(1);
    }

    /// The margin to go on with, if this `share` of the objects is within the least.
    pub fn judge(&mut self, now: Duration, share: f64) -> Option<u8> {
        if self
            .noted
            .is_some_and(|(then, _)| now - self.since < 2 * (then - self.since))
        {
            return None;
        }
        let (_, before) = self.noted.replace((now, share))?;
        let widening = f64::from(self.recoveries) / f64::from(LEAST_MARGIN);
        (share <= SETTLED * before && share * (1.0 + widening) < MOST_LOGGED)
            .then(|| LEAST_MARGIN + self.recoveries.min(u8::MAX / 2))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn first_margin(recoveries: u8, share: fn(f64) -> f64) -> Option<u8> {
        let mut policy = MarginPolicy {
            recoveries,
            ..MarginPolicy::default()
        };
        (1..1000).find_map(|ms| policy.judge(Duration::from_millis(ms), share(ms as f64)))
    }

    #[test]
    fn only_a_small_set_that_has_stopped_growing_is_enough_and_recoveries_widen_it() {
        let border = |ms: f64| 0.2_f64.min(ms / 100.0);
        assert_eq!(first_margin(0, border), Some(LEAST_MARGIN));
        assert_eq!(first_margin(1, border), Some(LEAST_MARGIN + 1));
        assert_eq!(first_margin(20, border), None);
        assert_eq!(first_margin(0, |ms| ms / 1e5), None);
        assert_eq!(first_margin(0, |_| 0.9), None);
    }
}
