//! When a run's samples are taken.

use crate::event::order::Time;

/// So many steps between doubles cover the rounding of a start, a period, their sum and an end.
const ROUNDING: u64 = 4;

#[derive(Clone, Copy, Debug)]
pub struct SampleTimes {
    start: Time,
    every: Option<f64>,
    pub taken: u64,
}

impl SampleTimes {
    pub fn new(start: Time, every: Option<f64>) -> Self {
        Self {
            start,
            every,
            taken: 0,
        }
    }

    fn time_of(&self, number: u64) -> Time {
        self.every.map_or(Time::NEVER, |every| {
            Time::new(self.start.get() + number as f64 * every)
        })
    }

    /// How many are due up to and including `time`.
    pub fn count_until(&self, time: Time) -> u64 {
        let about = self
            .every
            .map_or(0, |every| ((time.get() - self.start.get()) / every) as u64);
        (about.saturating_sub(2)..u64::MAX)
            .find(|number| self.time_of(*number) > time)
            .unwrap_or(u64::MAX)
    }

    pub fn next(&self) -> Time {
        self.time_of(self.taken)
    }

    /// The time of the last that was taken, or else of the first.
    pub fn latest(&self) -> Time {
        self.time_of(self.taken.saturating_sub(1))
    }

    /// Whether only rounding puts the next one after `end`, as it puts 3 × 0.1 after 0.3.
    pub fn is_just_after(&self, end: Time) -> bool {
        let next = self.next();
        self.latest() < end
            && end < next
            && next < Time::NEVER
            && next.bits() - end.bits() <= ROUNDING
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_decimal_multiple_of_the_period_has_its_sample() {
        let decimal = |thousandths: u64| Time::new(format!("{thousandths}e-3").parse().unwrap());
        for (start, every) in [(0, 100), (0, 7), (300, 100), (1_700_000_000_100, 1100)] {
            let mut times = SampleTimes::new(decimal(start), Some(decimal(every).get()));
            for taken in 1..5000 {
                times.taken = taken;
                let end = start + taken * every;
                assert!(times.next() <= decimal(end) || times.is_just_after(decimal(end)));
                assert!(!times.is_just_after(decimal(end - 1)));
            }
        }
    }
}
