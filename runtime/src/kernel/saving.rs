//! Periodic state saving: when to save an object.
//!
//! A plain state is copied before every event, and has no interval.

use std::ops::Range;

use super::Worker;
use super::log::{Checkpoint, Position, SaveNumber};
use crate::api::model::Model;
use crate::link::Chore;
use crate::memory::Pressure;

const LONGEST_INTERVAL: f32 = 128.0;
/// In nanoseconds, what a save costs beyond its `clone`: the drop, and the copies on write.
const HIDDEN_COST: f32 = 100.0;
/// Of the saves that take fewer nanoseconds than this, so many in a row are not timed.
const CHEAP: f32 = 500.0;
const UNTIMED: u8 = 15;
/// How far apart in the log an event and its checkpoint may ever be. It bounds the log's tail, to
/// which one idle object would otherwise hold on.
const LONGEST_REACH: f32 = 65_536.0;
/// In nanoseconds, what a tail that outgrows the cache adds to each event.
const TAIL_COST: f32 = 8.0;

impl<M: Model> Worker<M> {
    /// Saves an object's state for the entry that is logged next, and starts an interval.
    #[inline(never)]
    pub(super) fn save(&mut self, slot: usize) -> SaveNumber {
        let (object, interval) = (&self.shard.objects[slot], &mut self.intervals[slot]);
        let link = &mut self.post.link;
        let before = (interval.wants_timing() || self.accountant.is_some()).then(|| link.now());
        let state = object.state.clone().expect(super::RESTING);
        link.charge(Chore::Save);
        if let Some(before) = before {
            let now = link.now();
            interval.timed((now - before).as_nanos() as f32);
            if let Some(accountant) = &mut self.accountant {
                accountant.saved(now - before);
            }
            // A few large clones could use up the budget within one burst.
            self.pace.mind(now);
        }
        let (position, reach) = (self.log.end(), interval.reach(self.shard.objects.len()));
        let is_seldom = position - object.latest >= reach;
        let length = match (self.window.pressure(), self.interval) {
            (Pressure::Low, Some(fixed)) => fixed.get(),
            (Pressure::Low, None) if !is_seldom => interval.best(self.pace.event_cost()),
            // Nothing of an object's past is then kept.
            _ => 1,
        };
        interval.start(length, position + if length == 1 { 1 } else { reach });
        interval.checkpoint = self.log.save(Checkpoint {
            state,
            position,
            previous: interval.checkpoint,
            expiry: interval.expiry,
        });
        interval.checkpoint
    }

    /// The state that was saved before an event that is being undone, if one was.
    pub(super) fn unsave(&mut self, slot: usize, save: SaveNumber) -> Option<M::State> {
        if Self::SAVES_ALWAYS {
            return self.log.copied(save);
        }
        let checkpoint = self.log.take_checkpoint(save)?;
        self.intervals[slot].checkpoint = checkpoint.previous;
        Some(checkpoint.state)
    }

    /// Gives each object an interval, if it needs one.
    pub(super) fn start_intervals(&mut self) {
        if !Self::SAVES_ALWAYS {
            self.intervals
                .resize_with(self.shard.objects.len(), Interval::default);
        }
    }

    /// With everything committed, forgets the past of objects that are leaving.
    pub(super) fn drop_intervals(&mut self, slots: Range<usize>) {
        if !Self::SAVES_ALWAYS {
            for interval in self.intervals.drain(slots) {
                self.log.take_checkpoint(interval.checkpoint);
            }
        }
    }

    /// With everything committed, frees every checkpoint if memory is short.
    pub(super) fn shed_checkpoints(&mut self) {
        if self.shard.gauge.read() > Pressure::Low {
            self.log.shed_tail();
            self.intervals.iter_mut().for_each(Interval::end);
        }
    }
}

/// Chooses an object's checkpoint interval from its measured costs.
///
/// With a save cost S, an event cost E and a chance P that an event ends in a rollback, an interval
/// n costs S/n + P·E·(n − 1)/2 an event, which is least at n = √(2S / PE).
#[derive(Debug, Default)]
#[repr(align(32))] // It never straddles two cache lines.
pub struct Interval {
    /// The position from which the last checkpoint is out of reach.
    expiry: Position,
    checkpoint: SaveNumber,
    /// How many more events may depend on it, and how many might in all.
    left: u8,
    length: u8,
    /// Saves until the next that is timed.
    untimed: u8,
    /// These three fade, so the interval follows a model through its phases.
    events: f32,
    rollbacks: f32,
    save_cost: f32,
}

impl Interval {
    /// Counts the event at `position`, or says that it must be saved.
    #[inline(always)]
    pub fn count(&mut self, position: Position) -> bool {
        let is_due = self.left == 0 || position >= self.expiry;
        self.left -= u8::from(!is_due);
        is_due
    }

    /// A reach beyond which saves, if so many objects take turns, cost less than the tail would.
    fn reach(&self, objects: usize) -> u64 {
        let reach = objects as f32 * (self.save_cost + HIDDEN_COST) / TAIL_COST;
        reach.min(LONGEST_REACH) as u64
    }

    /// Whether this save is to be timed. Reading the clock twice costs as much as a cheap one.
    fn wants_timing(&mut self) -> bool {
        self.untimed = self
            .untimed
            .checked_sub(1)
            .unwrap_or(if self.save_cost < CHEAP { UNTIMED } else { 0 });
        self.untimed == 0 || self.save_cost == 0.0
    }

    /// A save took this many nanoseconds.
    fn timed(&mut self, cost: f32) {
        // Noise only ever adds time, so a lower reading is believed at once.
        self.save_cost = match self.save_cost {
            0.0 => cost,
            earlier => cost.min(0.75 * earlier + 0.25 * cost),
        };
    }

    /// The best length, if an event takes `event_cost` nanoseconds.
    fn best(&self, event_cost: f32) -> u8 {
        let events = self.events + f32::from(self.length - self.left);
        let chance = (self.rollbacks + 0.25) / (events + 1.0);
        let best = (2.0 * (self.save_cost + HIDDEN_COST) / (chance * event_cost)).sqrt();
        best.clamp(1.0, LONGEST_INTERVAL) as u8
    }

    /// Starts an interval with the event that has just been saved.
    fn start(&mut self, length: u8, expiry: Position) {
        self.end();
        if self.events > 1024.0 {
            (self.events, self.rollbacks) = (self.events / 2.0, self.rollbacks / 2.0);
        }
        (self.length, self.left, self.expiry) = (length, length - 1, expiry);
    }

    /// Makes the next event be saved.
    fn end(&mut self) {
        self.events += f32::from(self.length - self.left);
        (self.length, self.left) = (0, 0);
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
            if interval.count(0) {
                interval.timed(save_cost);
                interval.start(interval.best(event_cost), 1);
            }
            if event % every == 0 {
                interval.rolled_back();
            }
        }
        interval.best(event_cost)
    }

    #[test]
    fn the_interval_follows_the_costs() {
        assert_eq!(settled(100.0, 100_000.0, 10), 1);
        assert!((10..=20).contains(&settled(900.0, 1000.0, 100)));
        assert_eq!(settled(1e6, 100.0, 1000), 128);
    }
}
