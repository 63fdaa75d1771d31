//! The least delay that messages between workers have had lately.

use std::time::Duration;

const SHORTEST_MEMORY: Duration = Duration::from_millis(250);

/// So many of the least readings are kept, to tell a floor under the delays from chance.
const KEPT: usize = 4;

/// It covers at least the later half of the run. So a short delay that comes only once is forgotten,
/// and one that comes again and again costs a number of recoveries that is logarithmic in the time.
#[derive(Debug)]
pub struct LeastDelay {
    earlier: [f64; KEPT],
    later: [f64; KEPT],
    /// When `later` becomes `earlier`.
    rotation: Duration,
}

impl LeastDelay {
    pub fn new(now: Duration) -> Self {
        Self {
            earlier: [f64::INFINITY; KEPT],
            later: [f64::INFINITY; KEPT],
            rotation: SHORTEST_MEMORY.max(2 * now),
        }
    }

    /// `delay` is the least of one worker in one period. `now` is the time since the run began.
    pub fn note(&mut self, delay: f64, now: Duration) {
        if now >= self.rotation {
            *self = Self {
                earlier: self.later,
                ..Self::new(now)
            };
        }
        self.later = keep(self.later, delay);
    }

    /// A delay that no message is expected to undercut. Readings that lie close together show a floor.
    /// Those that are spread out show delays that may be as short as chance has it.
    pub fn floor(&self) -> f64 {
        match self.earlier.into_iter().fold(self.later, keep) {
            [f64::INFINITY, ..] => f64::INFINITY,
            [least, .., last] => (least - 2.0 * (last - least)).max(0.0),
        }
    }
}

/// The least of these ascending readings and one more.
fn keep(mut least: [f64; KEPT], reading: f64) -> [f64; KEPT] {
    least[KEPT - 1] = least[KEPT - 1].min(reading);
    least.sort_unstable_by(f64::total_cmp);
    least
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
            least.floor() == 0.0 && *second >= 10
        });
        assert!(remembered.eq(10..32));
    }

    #[test]
    fn only_delays_with_a_floor_give_a_lookahead() {
        let floor = |fixed: f64| {
            let (mut least, mut rng) = (LeastDelay::new(Duration::ZERO), crate::Rng::new(1, 0));
            (0..100).for_each(|_| least.note(fixed + rng.exponential(0.01), Duration::ZERO));
            least.floor()
        };
        assert!((0.099..0.101).contains(&floor(0.1)));
        assert_eq!(floor(0.0), 0.0);
    }
}
