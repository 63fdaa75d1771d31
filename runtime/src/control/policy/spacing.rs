//! The simulated time between a worker's events, by which a window of events becomes one of time.

/// What a round leaves of the sums over those before it. A round may have a single event.
const FADING: f64 = 7.0 / 8.0;

#[derive(Debug, Default)]
pub struct Spacing {
    /// GVT's time, and the events that had committed, at the last round.
    last: Option<(f64, u64)>,
    span: f64,
    events: f64,
}

impl Spacing {
    pub fn observe(&mut self, time: f64, committed: u64) {
        let Some((earlier, before)) = self.last.filter(|_| time.is_finite()) else {
            self.last = time.is_finite().then_some((time, committed));
            return;
        };
        if (time, committed) != (earlier, before) {
            // Both go back in a recovery.
            self.span = FADING * self.span + (time - earlier).max(0.0);
            self.events = FADING * self.events + committed.saturating_sub(before) as f64;
            self.last = Some((time, committed));
        }
    }

    /// If so many `workers` share the events evenly. It is infinite until some have committed and time
    /// has passed: events at one time say nothing of it, and would leave no lead at all.
    pub fn each(&self, workers: u32) -> f64 {
        match self.events > 0.0 && self.span > 0.0 {
            true => f64::from(workers) * self.span / self.events,
            false => f64::INFINITY,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn events_at_one_time_do_not_bound_the_lead() {
        let mut spacing = Spacing::default();
        spacing.observe(1.0, 0);
        spacing.observe(1.0, 5);
        assert_eq!(spacing.each(2), f64::INFINITY);
    }

    #[test]
    fn it_follows_a_run_from_dense_events_to_sparse_ones() {
        let (mut spacing, mut time, mut committed) = (Spacing::default(), 0.0, 0);
        assert_eq!(spacing.each(2), f64::INFINITY);
        for (events, expected) in [(1000, 0.002), (1, 2.0)] {
            for _ in 0..200 {
                spacing.observe(time, committed);
                (time, committed) = (time + 1.0, committed + events);
            }
            assert!((spacing.each(2) / expected - 1.0).abs() < 0.01);
        }
    }
}
