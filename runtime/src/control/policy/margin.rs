//! Whether the optimistic mode may log only some objects.
//!
//! It may once under half the objects lie within the margin, and their number has stopped growing. Each recovery widens
//! the margin by one send.

use super::meter::Reading;
use crate::control::protocol::LEAST_MARGIN;

/// They are all known if their number has grown by less than this factor while the events have doubled.
const SETTLED: f64 = 1.25;

/// With over half the `objects` logged, the rest save too little for a recovery point.
pub fn pays(logged: u32, objects: u32) -> bool {
    logged < objects / 2
}

#[derive(Debug, Default)]
pub struct MarginPolicy {
    /// When the workers began to learn which objects stragglers reach.
    since: Reading,
    /// After how many events their number was last noted, and that number.
    noted: Option<(u64, u32)>,
    recoveries: u8,
}

impl MarginPolicy {
    /// The objects have moved, or the mode is new.
    pub fn restart(&mut self, reading: Reading) {
        (self.since, self.noted) = (reading, None);
    }

    pub fn recovered(&mut self) {
        self.recoveries = self.recoveries.saturating_add(1);
    }

    /// The margin to go on with, if so many of the `objects` are `near`: within the least.
    pub fn judge(&mut self, reading: Reading, near: u32, objects: u32) -> Option<u8> {
        let (_, events) = reading.since(self.since);
        // It takes an event of each object to learn of one more send.
        let first = u64::from(LEAST_MARGIN) * u64::from(objects);
        if events < self.noted.map_or(first, |(then, _)| 2 * then) {
            return None;
        }
        let (_, before) = self.noted.replace((events, near))?;
        let margin = LEAST_MARGIN + self.recoveries.min(u8::MAX / 2);
        let logged = (near / u32::from(LEAST_MARGIN)).saturating_mul(margin.into());
        (f64::from(near) <= SETTLED * f64::from(before) && pays(logged, objects)).then_some(margin)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Of 10,000 objects, so many are `near` after so many thousand events.
    fn first_margin(recoveries: u8, near: fn(u32) -> u32) -> Option<u8> {
        let mut policy = MarginPolicy {
            recoveries,
            ..MarginPolicy::default()
        };
        let reading = |thousands| Reading {
            committed: 1000 * u64::from(thousands),
            ..Reading::default()
        };
        (1..1000).find_map(|thousands| policy.judge(reading(thousands), near(thousands), 10_000))
    }

    #[test]
    fn only_a_small_set_that_has_stopped_growing_is_enough_and_recoveries_widen_it() {
        let border = |thousands: u32| 2000.min(20 * thousands);
        assert_eq!(first_margin(0, border), Some(LEAST_MARGIN));
        assert_eq!(first_margin(1, border), Some(LEAST_MARGIN + 1));
        assert_eq!(first_margin(20, border), None);
        assert_eq!(first_margin(0, |thousands| thousands), None);
        assert_eq!(
            first_margin(0, |thousands| 9000 * u32::from(thousands > 20)),
            None
        );
    }
}
