//! The least delay that messages between workers have had lately.

use std::time::Duration;

const SHORTEST_MEMORY: Duration = Duration::from_millis(250);

/// It covers at least the later half of the run. So a short delay that comes only once is forgotten,
/// and one that comes again and again costs a number of recoveries that is logarithmic in the time.
#[derive(Debug)]
pub struct LeastDelay {
    earlier: f64,
    later: f64,
    /// When `later` becomes `earlier`.
    turn: Duration,
}

impl LeastDelay {
    pub fn new(now: Duration) -> Self {
        Self {
            earlier: f64::INFINITY,
            later: f64::INFINITY,
            turn: SHORTEST_MEMORY.max(2 * now),
        }
    }

    /// `now` is the time since the run began.
    pub fn note(&mut self, delay: f64, now: Duration) {
        if now >= self.turn {
            *self = Self {
                earlier: self.later,
                ..Self::new(now)
            };
        }
        self.later = self.later.min(delay);
    }

    pub fn get(&self) -> f64 {
        self.earlier.min(self.later)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_short_delay_is_remembered_for_at_least_as_long_as_the_run_had_lasted() {
        let mut least = LeastDelay::new(Duration::ZERO);
        let remembered = (0..100).filter(|second| {
            least.note(
                if *second == 10 { 0.0 } else { 5.0 },
                Duration::from_secs(*second),
            );
            least.get() == 0.0
        });
        assert!(remembered.eq(10..32));
    }
}
