//! Whether a node's threads should share one pending set, as far as what that costs an event can tell.

/// In seconds, what the shared set adds to an event. Only one thread at a time can spend them.
const TAKE_COST: f64 = 1e-6;
/// Below this share of an event, and of the time for which the lock is held, no trial could tell the cost.
const NEGLIGIBLE: f64 = 0.035;
const UNCONTENDED: f64 = 0.5;
/// Above this share of an event, no saving of rollbacks makes up for it.
const PROHIBITIVE: f64 = 0.3;

/// What events take, in seconds.
#[derive(Clone, Copy, Debug)]
pub struct Costs {
    pub event: f64,
    /// The shared mode clones a state for each.
    pub clone: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Price {
    /// Fixed shares can be no faster, so they need no trial.
    Negligible,
    Moderate,
    Prohibitive,
}

impl Costs {
    pub fn price(self, threads: u32) -> Price {
        match (TAKE_COST + self.clone) / self.event {
            share if share < NEGLIGIBLE.min(UNCONTENDED / f64::from(threads)) => Price::Negligible,
            ..PROHIBITIVE => Price::Moderate,
            _ => Price::Prohibitive,
        }
    }

    /// The rate that one node might reach.
    pub fn forecast(self, threads: u32) -> f64 {
        let locked = TAKE_COST + self.clone;
        (f64::from(threads) / (self.event + locked)).min(1.0 / locked)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn short_events_large_states_and_many_threads_raise_the_price() {
        let price = |event_us: f64, clone_us: f64, threads| {
            Costs {
                event: 1e-6 * event_us,
                clone: 1e-6 * clone_us,
            }
            .price(threads)
        };
        assert_eq!(price(200.0, 0.0, 8), Price::Negligible);
        assert_eq!(
            [
                price(10.0, 0.0, 8),
                price(200.0, 20.0, 8),
                price(200.0, 0.0, 128)
            ],
            [Price::Moderate; 3]
        );
        assert_eq!(
            [price(2.0, 0.0, 2), price(200.0, 100.0, 2)],
            [Price::Prohibitive; 2]
        );
    }
}
