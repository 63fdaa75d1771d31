//! How many events to run between two looks at the clock.

use std::time::Duration;

use crate::os::speed::nanoseconds;

const LONGEST_BURST: u32 = 1024;

/// Sizes bursts of events to last about one period, so that short events share the cost of
/// housekeeping and long ones do not delay it.
#[derive(Debug)]
pub struct BurstSize {
    period: Duration,
    burst: u32,
    left: u32,
    started: Duration,
    /// A running mean, in nanoseconds.
    event_cost: f32,
}

impl BurstSize {
    pub fn new() -> Self {
        Self {
            period: Duration::ZERO,
            burst: 0,
            left: 0,
            started: Duration::ZERO,
            // Until they are measured, events count as long.
            event_cost: 50_000.0,
        }
    }

    pub fn start(&mut self, now: Duration, period: Duration) {
        (self.started, self.period) = (now, period);
        self.burst = ((nanoseconds(self.period) / self.event_cost) as u32).clamp(1, LONGEST_BURST);
        self.left = self.burst;
    }

    #[inline]
    pub fn is_over(&self) -> bool {
        self.left == 0
    }

    /// Counts an event of a burst that is not over.
    #[inline]
    pub fn count(&mut self) {
        self.left -= 1;
    }

    pub fn left(&self) -> u32 {
        self.left
    }

    /// Counts events that were run in one go. The burst may have been cut short meanwhile.
    pub fn count_many(&mut self, events: u32) {
        self.burst += events.saturating_sub(self.left);
        self.left = self.left.saturating_sub(events);
    }

    /// Lets the burst have at most so many more events.
    pub fn allow(&mut self, events: usize) {
        let excess = (self.left as usize).saturating_sub(events) as u32;
        self.burst -= excess;
        self.left -= excess;
    }

    /// Makes the present event the burst's last.
    pub fn cut_short(&mut self) {
        self.allow(0);
    }

    /// Ends the burst, and returns the number of its events and their time.
    pub fn finish(&mut self, now: Duration) -> (u32, Duration) {
        self.cut_short();
        let time = if self.burst > 0 {
            now - self.started
        } else {
            Duration::ZERO
        };
        if self.burst > 0 {
            let cost = nanoseconds(time) / self.burst as f32;
            // A burst in which the thread lost its core must not count for much.
            self.event_cost += (cost.min(8.0 * self.event_cost + 100.0) - self.event_cost) / 4.0;
        }
        (std::mem::take(&mut self.burst), time)
    }

    /// What an event has lately taken, in nanoseconds.
    pub fn event_cost(&self) -> f32 {
        self.event_cost
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_burst_comes_to_last_one_period() {
        for (event_nanoseconds, expected) in [(1, LONGEST_BURST), (1100, 90), (1_000_000, 1)] {
            let (mut burst, mut events) = (BurstSize::new(), 0);
            for _ in 0..100 {
                burst.start(Duration::ZERO, Duration::from_micros(100));
                let count = burst.left;
                (0..count).for_each(|_| burst.count());
                (events, _) = burst.finish(count * Duration::from_nanos(event_nanoseconds));
            }
            assert_eq!(events, expected);
        }
    }
}
