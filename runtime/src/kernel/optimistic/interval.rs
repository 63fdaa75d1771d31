//! Chooses an object's state-saving interval from its measured costs.
//!
//! With a save cost S, an event cost E and a chance P that an event ends in a rollback, an interval
//! n costs S/n + P·E·(n − 1)/2 an event, which is least at n = √(2S / PE).

use std::time::Duration;

use super::log::{EntryNumber, SaveNumber};

/// In nanoseconds, what a save costs beyond its `clone`: the drop, and the copies on write.
const HIDDEN_COST: f32 = 100.0;
/// An event that is run again takes so many times as long, since its entry has left the cache.
const COASTING: f32 = 2.5;
const CHEAP: f32 = 500.0;
/// How far apart in the log an event and its saved state may be. It bounds the log's retained prefix, to which one
/// idle object would otherwise hold on. Only states that are large themselves may have a longer one.
const USUAL_REACH: f32 = 32_768.0;
/// In nanoseconds, what a retained prefix that outgrows the cache adds to each event.
const PREFIX_COST: f32 = 4.0;
/// In nanoseconds, the most that saves which bound the retained prefix may add to each event.
const MOST_PREFIX_SAVING: f32 = 32.0;
/// An object waits for GVT if rollbacks add this many nanoseconds of cloning to each of its events.
const EXPENSIVE: f32 = 10_000.0;
/// The counts fade beyond so many rollbacks, so the interval follows a model through its phases.
const REMEMBERED: f32 = 6.0;

#[derive(Debug, Default)]
#[repr(align(32))] // It never straddles two cache lines.
pub struct Interval {
    /// The position from which the last saved state is out of reach.
    expiry: EntryNumber,
    periodic_save: SaveNumber,
    /// How many more events may depend on it.
    left: u32,
    /// Counted ahead: those that are `left` are among them.
    events: f32,
    rollbacks: f32,
    /// In nanoseconds.
    save_cost: f32,
}

impl Interval {
    /// Counts the event at `position`, or says that it must be saved.
    #[inline(always)]
    pub fn count(&mut self, position: EntryNumber) -> bool {
        let is_due = self.left == 0 || position >= self.expiry;
        self.left -= u32::from(!is_due);
        is_due
    }

    pub fn periodic_save(&self) -> SaveNumber {
        self.periodic_save
    }

    pub fn save_cost(&self) -> Duration {
        Duration::from_nanos(self.save_cost as u64)
    }

    pub fn is_known_cheap(&self) -> bool {
        self.save_cost > 0.0 && self.save_cost < CHEAP
    }

    #[inline(always)]
    pub fn is_expensive(&self) -> bool {
        self.save_cost > EXPENSIVE
            && self.save_cost * self.rollbacks > EXPENSIVE * self.past_events()
    }

    /// A reach beyond which saves, if so many objects take turns, cost less than the retained prefix would.
    pub fn reach(&self, objects: usize) -> u64 {
        let cost = self.save_cost + HIDDEN_COST;
        let all = objects as f32 * cost;
        let longest = match self.save_cost > EXPENSIVE {
            true => USUAL_REACH.max(all / MOST_PREFIX_SAVING),
            false => USUAL_REACH,
        };
        (all / PREFIX_COST).min(longest) as u64
    }

    /// Whether an object whose last event was `ago` entries back will have no other within `reach`.
    pub fn is_seldom(&self, ago: u64, reach: u64) -> bool {
        // A wrong guess must not double the cost of a large state's first event.
        ago >= reach && self.save_cost <= EXPENSIVE
    }

    /// A save took this many nanoseconds.
    pub fn timed(&mut self, cost: f32) {
        // Noise only ever adds time, so a lower reading is believed at once.
        self.save_cost = match self.save_cost {
            0.0 => cost,
            earlier => cost.min(earlier.midpoint(cost)).min(4.0 * earlier),
        };
    }

    fn past_events(&self) -> f32 {
        (self.events - self.left as f32).max(0.0)
    }

    /// The best length, if an event takes `event_cost` nanoseconds.
    pub fn best(&self, event_cost: f32) -> u32 {
        let chance = (self.rollbacks + 0.25) / (self.past_events() + 1.0);
        let best = (2.0 * (self.save_cost + HIDDEN_COST) / (chance * COASTING * event_cost)).sqrt();
        (best as u32).max(1)
    }

    /// Starts an interval with the event that has just been saved.
    pub fn start(&mut self, periodic_save: SaveNumber, length: u32, expiry: EntryNumber) {
        self.events = self.past_events() + length as f32;
        (self.periodic_save, self.left, self.expiry) = (periodic_save, length - 1, expiry);
    }

    /// Makes the next event be saved.
    pub fn end(&mut self) {
        (self.events, self.left) = (self.past_events(), 0);
    }

    /// The interval's saved state was undone, and this one is the latest again.
    pub fn go_back_to(&mut self, periodic_save: SaveNumber) {
        self.periodic_save = periodic_save;
        self.end();
    }

    /// The object was rolled back to so many events after its saved state.
    pub fn rolled_back(&mut self, coasted: usize, event_cost: f32) {
        self.rollbacks += 1.0;
        let mut past = self.past_events();
        let left = (self.best(event_cost) as usize).saturating_sub(coasted);
        if self.rollbacks > REMEMBERED {
            (past, self.rollbacks) = (past / 2.0, self.rollbacks / 2.0);
        }
        self.left = self.left.min(left as u32);
        self.events = past + self.left as f32;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// After many events, of which one in `every` is rolled back.
    fn settled(save_cost: f32, event_cost: f32, every: u32) -> Interval {
        let mut interval = Interval::default();
        for event in 1..50_000 {
            if interval.count(0) {
                interval.timed(save_cost);
                interval.start(0, interval.best(event_cost), 1);
            }
            if event % every == 0 {
                interval.rolled_back(0, event_cost);
            }
        }
        interval
    }

    #[test]
    fn the_interval_follows_the_costs() {
        assert_eq!(settled(100.0, 100_000.0, 10).best(100_000.0), 1);
        let best = |save_cost, every| settled(save_cost, 1000.0, every).best(1000.0) as f32;
        // It grows as the root of a save's cost, and of the events between two rollbacks.
        for larger in [best(4e4, 100), best(1e4, 400)] {
            assert!((1.6..2.4).contains(&(larger / best(1e4, 100))), "{larger}");
        }
    }

    #[test]
    fn only_a_large_state_that_is_often_rolled_back_is_expensive() {
        assert!(settled(1e6, 100.0, 20).is_expensive());
        assert!(!settled(1e6, 100.0, 1000).is_expensive());
        assert!(!settled(1e3, 100.0, 2).is_expensive());
    }
}
