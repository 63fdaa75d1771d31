//! Periodic state saving. A plain state is copied before every event instead, and has no interval.

use std::num::NonZero;
use std::time::Duration;

use super::interval::Interval;
use super::log::{Log, PeriodicSave, SaveNumber, Saved};
use crate::kernel::metrics::Metrics;
use crate::lp::shard::{AT_REST, Object};
use crate::model::Model;
use crate::os::memory::Pressure;
use crate::os::speed::nanoseconds;
use crate::transport::{KernelCost, Transport};

/// Of the cheap saves, one in this many is timed. Reading the clock twice costs as much as one.
const TIMED: u32 = 16;
/// A save this long ends its burst, since a few such clones could use up the memory budget.
pub const SLOW_SAVE: Duration = Duration::from_micros(20);

pub struct Saving {
    /// By slot.
    intervals: Vec<Interval>,
    /// A length for every interval, in place of the adaptive ones.
    fixed: Option<NonZero<u8>>,
    is_memory_short: bool,
    saves: u32,
}

impl Saving {
    pub fn new(fixed: Option<NonZero<u8>>) -> Self {
        Self {
            intervals: Vec::new(),
            fixed,
            is_memory_short: false,
            saves: 0,
        }
    }

    pub fn set_pressure(&mut self, pressure: Pressure) {
        self.is_memory_short = pressure > Pressure::Low;
    }

    #[inline(always)]
    pub fn interval(&self, slot: usize) -> &Interval {
        &self.intervals[slot]
    }

    #[inline(always)]
    pub fn interval_mut(&mut self, slot: usize) -> &mut Interval {
        &mut self.intervals[slot]
    }

    /// Saves an object's state for the entry that is logged next, and starts an interval. Also says
    /// whether that was slow.
    #[inline(never)]
    pub fn save<M: Model>(
        &mut self,
        slot: usize,
        object: &Object<M::State>,
        log: &mut Log<M>,
        transport: &mut dyn Transport,
        metrics: &mut Metrics,
    ) -> (SaveNumber, bool) {
        let (objects, interval) = (self.intervals.len(), &mut self.intervals[slot]);
        self.saves = self.saves.wrapping_add(1);
        let is_timed = self.saves.is_multiple_of(TIMED) || !interval.is_known_cheap();
        let before = (is_timed || metrics.has_breakdown()).then(|| transport.now());
        let state = object.state.clone().expect(AT_REST);
        transport.charge(KernelCost::Save { states: 1 });
        let time = before.map(|before| transport.now() - before);
        time.inspect(|time| interval.timed(nanoseconds(*time)));
        metrics.saved(time.unwrap_or(interval.save_cost()));

        let (position, reach) = (log.end(), interval.reach(objects));
        let length = match self.fixed {
            // Nothing of an object's past is then kept.
            _ if self.is_memory_short => 1,
            Some(fixed) => fixed.get().into(),
            None if interval.is_seldom(position.wrapping_sub(object.latest), reach) => 1,
            None => interval.best(metrics.event_cost()),
        };
        let expiry = position + if length == 1 { 1 } else { reach };
        let number = log.save(PeriodicSave {
            saved: Saved {
                state,
                meta: object.meta.clone(),
            },
            position,
            previous: interval.periodic_save(),
            expiry,
        });
        interval.start(number, length, expiry);
        (number, time > Some(SLOW_SAVE))
    }

    /// Keeps a state that needed no clone, for the entry that is logged next and no other.
    pub fn keep<M: Model>(
        &mut self,
        slot: usize,
        saved: Saved<M::State>,
        log: &mut Log<M>,
    ) -> SaveNumber {
        let (position, interval) = (log.end(), &mut self.intervals[slot]);
        let number = log.save(PeriodicSave {
            saved,
            position,
            previous: interval.periodic_save(),
            expiry: position + 1,
        });
        interval.start(number, 1, position + 1);
        number
    }

    /// The state that was saved before an event that is being undone, if one was.
    pub fn unsave<M: Model>(
        &mut self,
        slot: usize,
        save: SaveNumber,
        log: &mut Log<M>,
    ) -> Option<Saved<M::State>> {
        let periodic_save = log.take_periodic_save(save)?;
        self.intervals[slot].go_back_to(periodic_save.previous);
        Some(periodic_save.saved)
    }

    pub fn end_intervals(&mut self) {
        self.intervals.iter_mut().for_each(Interval::end);
    }

    pub fn clear(&mut self) {
        self.intervals = Vec::new();
    }

    /// Gives the saved states of the objects that do not stay.
    pub fn retain(&mut self, stays: &[bool]) -> Vec<SaveNumber> {
        let mut stays = stays.iter();
        let gone = self
            .intervals
            .extract_if(.., |_| stays.next() == Some(&false));
        let periodic_saves = gone.map(|interval| interval.periodic_save()).collect();
        self.intervals.shrink_to_fit();
        periodic_saves
    }

    pub fn extend_to(&mut self, len: usize) {
        self.intervals.reserve_exact(len - self.intervals.len());
        self.intervals.resize_with(len, Interval::default);
    }

    pub fn swap(&mut self, one: usize, other: usize) {
        self.intervals.swap(one, other);
    }
}
