//! How long the objects took to make, from which the policy guesses what a move or a copy will take.

use std::time::Duration;

#[derive(Default)]
pub struct StartUp {
    began: Duration,
    /// When the last round ended, their number, and the shortest.
    last: Duration,
    rounds: u32,
    shortest: Duration,
}

impl StartUp {
    pub fn new(now: Duration) -> Self {
        Self {
            began: now,
            last: now,
            rounds: 0,
            shortest: Duration::MAX,
        }
    }

    pub fn count_round(&mut self, now: Duration) {
        self.shortest = self
            .shortest
            .min(now - std::mem::replace(&mut self.last, now));
        self.rounds += 1;
    }

    /// Without what the rounds would have taken with no objects, which is much over a long wire.
    pub fn cost(&self) -> Duration {
        (self.last - self.began).saturating_sub(self.shortest.saturating_mul(self.rounds))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn round_trips_are_no_part_of_the_cost() {
        let mut start_up = StartUp::new(Duration::from_millis(100));
        for now in [113, 116, 120] {
            start_up.count_round(Duration::from_millis(now));
        }
        assert_eq!(start_up.cost(), Duration::from_millis(11));
    }
}
