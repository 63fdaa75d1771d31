//! Periodic state saving: when to save an object, and what to coast forward from.
//!
//! A plain state is copied before every event, and none of this is used for it.

use crate::api::context::Ledger;
use crate::api::model::Model;
use crate::order::Key;

const LONGEST_INTERVAL: f32 = 128.0;
/// In nanoseconds, what a save costs beyond its `clone`: the drop, and the copies on write.
const HIDDEN_COST: f32 = 100.0;

/// In nanoseconds, what it costs to keep an event for coasting, where that misses the cache.
const KEEPING_COST: f32 = 80.0;
/// Of the saves that take fewer nanoseconds than this, so many in a row are not timed.
const CHEAP: f32 = 500.0;
const UNTIMED: u8 = 15;

/// A saved state, and the events that have run on it since.
pub struct Checkpoint<M: Model> {
    pub state: M::State,
    pub ledger: Ledger,
}

/// What is kept for one object whose state is saved only now and then.
#[repr(C)] // What every event touches shares a cache line.
pub struct History<M: Model> {
    pub interval: Interval,
    /// The committed events since `base`.
    pub since: Vec<(Key, M::Event)>,
    /// The latest committed checkpoint, while an event that may be undone depends on it.
    pub base: Option<Checkpoint<M>>,
}

impl<M: Model> History<M> {
    pub fn new() -> Self {
        Self {
            base: None,
            since: Vec::new(),
            interval: Interval::default(),
        }
    }

    pub fn forget(&mut self) {
        self.base = None;
        self.since.clear();
    }
}

/// Chooses an object's checkpoint interval from its measured costs.
///
/// With a save cost S, an event cost E and a chance P that an event ends in a rollback, an interval
/// n costs S/n + P·E·(n − 1)/2 an event, which is least at n = √(2S / PE).
#[derive(Debug, Default)]
pub struct Interval {
    /// Events until the next save.
    left: u8,
    /// The last interval chosen.
    length: u8,
    /// Saves until the next that is timed.
    untimed: u8,
    /// These three fade, so the interval follows a model through its phases.
    events: f32,
    rollbacks: f32,
    save_cost: f32,
}

impl Interval {
    #[inline]
    pub fn is_save_due(&self) -> bool {
        self.left == 0
    }

    /// Counts an event, and tells whether the one after it will be saved.
    #[inline]
    pub fn count(&mut self) -> bool {
        self.left -= 1;
        self.left == 0
    }

    /// Whether this save is to be timed. Reading the clock twice costs as much as a cheap one.
    pub fn wants_timing(&mut self) -> bool {
        self.untimed = self
            .untimed
            .checked_sub(1)
            .unwrap_or(if self.save_cost < CHEAP { UNTIMED } else { 0 });
        self.untimed == 0 || self.save_cost == 0.0
    }

    /// A save took this many nanoseconds.
    pub fn timed(&mut self, cost: f32) {
        // Noise only ever adds time, so a lower reading is believed at once.
        self.save_cost = match self.save_cost {
            0.0 => cost,
            earlier => cost.min(0.75 * earlier + 0.25 * cost),
        };
    }

    /// Starts an interval after a save. An event takes `event_cost` nanoseconds.
    pub fn saved(&mut self, event_cost: f32, objects: usize) {
        if self.events > 1024.0 {
            (self.events, self.rollbacks) = (self.events / 2.0, self.rollbacks / 2.0);
        }
        self.events += f32::from(self.length);

        let chance = (self.rollbacks + 0.25) / (self.events + 1.0);
        // The events kept for coasting crowd the cache, if there are many objects to keep them for.
        let crowding = (objects as f32 / 2000.0).min(1.0);
        let best = (2.0 * (self.save_cost + HIDDEN_COST) / (chance * event_cost + crowding)).sqrt();
        self.length = match self.save_cost < crowding * KEEPING_COST {
            true => 1,
            false => best.clamp(1.0, LONGEST_INTERVAL) as u8,
        };
        self.left = self.length;
    }

    /// Starts an interval of a given length after a save.
    pub fn saved_for(&mut self, events: u8) {
        self.left = events;
    }

    /// Makes the next event be saved.
    pub fn end(&mut self) {
        self.left = 0;
    }

    pub fn rolled_back(&mut self) {
        self.rollbacks += 1.0;
        self.end();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The interval after many events, of which one in `every` is rolled back.
    fn settled(save_cost: f32, event_cost: f32, every: u32) -> u8 {
        let mut interval = Interval::default();
        for event in 1..5000 {
            if interval.is_save_due() {
                interval.timed(save_cost);
                interval.saved(event_cost, 1);
            }
            interval.count();
            if event % every == 0 {
                interval.rolled_back();
            }
        }
        interval.length
    }

    #[test]
    fn the_interval_follows_the_costs() {
        assert_eq!(settled(100.0, 100_000.0, 10), 1);
        assert!((10..=20).contains(&settled(900.0, 1000.0, 100)));
        assert_eq!(settled(1e6, 100.0, 1000), 128);
    }
}
