//! How far a worker may run ahead of GVT.
//!
//! The window is a number of uncommitted events, so it needs no knowledge of a model's time scale:
//! in simulated time it is as wide as those events reach. It narrows when undone work costs more
//! than waiting for it does, or memory is short, and widens when waiting costs more.

use std::num::NonZero;
use std::time::Duration;

use crate::memory::Pressure;

const NARROWEST: usize = 16;
/// Up to this it widens even if it holds nothing up, since a wider window means fewer rounds.
/// Beyond it, the log would outgrow the cache.
const ROOMY: usize = 2048;
const WIDEST: usize = 1 << 16;
/// Beyond `ROOMY`, the most nanoseconds of work that it holds. More would only fill memory while a
/// slower worker catches up, unless the worker is `STARVED` as by a long wire.
const DEEPEST: f32 = 4e6;
const STARVED: f32 = 4.0;
/// Below this share of undone events, waste does not matter. Above the next, rollbacks would soon feed
/// on each other, however long the wire.
const THRIFTY: f32 = 0.005;
const THRASHING: f32 = 0.35;
/// In nanoseconds, what an undone event costs beyond itself.
const UNDO_COST: f32 = 150.0;

#[derive(Debug)]
pub struct Window {
    width: usize,
    /// The narrowest and widest that it may be while there is memory enough.
    narrowest: usize,
    widest: usize,
    /// Since the last adjustment.
    executed: usize,
    undone: usize,
    held_back: Duration,
    /// The share of the time, before that adjustment, in which the window held nothing up.
    busy: f32,
    pressure: Pressure,
}

impl Window {
    pub fn new(fixed: Option<NonZero<u32>>) -> Self {
        let fixed = fixed.map(|width| width.get() as usize);
        Self {
            width: fixed.unwrap_or(4 * NARROWEST),
            narrowest: fixed.unwrap_or(NARROWEST),
            widest: fixed.unwrap_or(WIDEST),
            executed: 0,
            undone: 0,
            held_back: Duration::ZERO,
            busy: 1.0,
            pressure: Pressure::Low,
        }
    }

    #[inline]
    pub fn width(&self) -> usize {
        self.width
    }

    pub fn busy(&self) -> f32 {
        self.busy
    }

    pub fn pressure(&self) -> Pressure {
        self.pressure
    }

    /// Forgets a width that suited other objects.
    pub fn reset(&mut self) {
        self.width = self.width.min(self.narrowest.max(ROOMY));
    }

    /// The worker had an event to run, and waited this long because the window was full.
    pub fn held_back(&mut self, time: Duration) {
        self.held_back += time;
    }

    pub fn undone(&mut self, events: usize) {
        self.undone += events;
    }

    /// Counts a burst of events, which take `event_cost` nanoseconds each.
    pub fn executed(&mut self, events: u32, event_cost: f32) {
        self.executed += events as usize;
        if self.executed < 4 * self.width {
            return;
        }
        // All as shares of the time spent on events.
        let waste = self.undone as f32 / self.executed as f32;
        let loss = waste * (1.0 + UNDO_COST / event_cost);
        let waiting = self.held_back.as_nanos() as f32 / (self.executed as f32 * event_cost);
        self.busy = 1.0 / (1.0 + waiting);
        // Beyond the cache, width has a cost of its own.
        let tolerated = if self.width > ROOMY { 0.1 } else { THRIFTY };
        let is_too_deep =
            self.width > ROOMY && self.width as f32 * event_cost > DEEPEST && waiting < STARVED;
        let is_too_wide = waste > THRASHING
            || is_too_deep
            || waste > THRIFTY && loss > waiting
            || self.width > 2 * ROOMY && waiting < tolerated / 2.0;
        let is_too_narrow =
            waiting > tolerated + 2.0 * loss || self.width < ROOMY && waste < THRIFTY / 2.0;
        if is_too_wide && self.width > self.narrowest {
            self.width = (self.width * 3 / 4).max(self.narrowest);
        } else if is_too_narrow && !is_too_wide || self.width < self.narrowest {
            let step = match self.pressure {
                Pressure::Low if waiting > 1.0 + 100.0 * loss => self.width,
                Pressure::Low => self.width.div_ceil(if self.undone == 0 { 2 } else { 3 }),
                Pressure::High => self.width.div_ceil(16),
                Pressure::Rising | Pressure::Over => 0,
            };
            self.width = (self.width + step).min(self.widest);
        }
        (self.executed, self.undone, self.held_back) = (0, 0, Duration::ZERO);
    }

    /// Takes in a reading of the memory gauge, when the worker has `uncommitted` events.
    pub fn feel(&mut self, pressure: Pressure, uncommitted: usize) {
        self.pressure = pressure;
        if pressure >= Pressure::Rising {
            self.width = (self.width.min(uncommitted) / 2).max(1);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn after(window: &mut Window, undone_share: f64, waiting: f32) -> usize {
        for _ in 0..100 {
            let events = 4 * window.width();
            window.held_back(Duration::from_nanos(
                (100.0 * waiting) as u64 * events as u64,
            ));
            window.undone((events as f64 * undone_share) as usize);
            window.executed(events as u32, 100.0);
        }
        window.width()
    }

    #[test]
    fn waste_and_memory_narrow_the_window_and_thrift_widens_it() {
        let mut window = Window::new(None);
        assert_eq!(after(&mut window, 0.0, 20.0), WIDEST);
        assert!((30_000..WIDEST).contains(&after(&mut window, 0.0, 0.2)));
        assert_eq!(after(&mut window, 0.5, 20.0), NARROWEST);
        window.feel(Pressure::Rising, 2);
        assert_eq!(after(&mut window, 0.0, 0.2), 1);
        window.feel(Pressure::Low, 1);
        assert_eq!(after(&mut window, 0.5, 0.2), NARROWEST);
    }
}
