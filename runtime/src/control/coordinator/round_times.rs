//! How long rounds take. The shortest shows the wires alone, since no worker was busy in it.

use std::time::Duration;

pub struct RoundTimes {
    began: Duration,
    /// When the last round ended, and their number.
    last: Duration,
    count: u32,
    shortest: Duration,
}

impl RoundTimes {
    pub fn since(now: Duration) -> Self {
        Self {
            began: now,
            last: now,
            count: 0,
            shortest: Duration::MAX,
        }
    }

    pub fn count(&mut self, now: Duration) {
        self.shortest = self
            .shortest
            .min(now - std::mem::replace(&mut self.last, now));
        self.count = self.count.saturating_add(1);
    }

    pub fn shortest(&self) -> Duration {
        self.shortest
    }

    /// What they have taken beyond the wires, as for making the objects.
    pub fn work(&self) -> Duration {
        (self.last - self.began).saturating_sub(self.shortest.saturating_mul(self.count))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn round_trips_are_no_work() {
        let mut times = RoundTimes::since(Duration::from_millis(100));
        for now in [113, 116, 120] {
            times.count(Duration::from_millis(now));
        }
        assert_eq!(
            [times.shortest(), times.work()],
            [3, 11].map(Duration::from_millis)
        );
    }
}
