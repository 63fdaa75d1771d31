//! How far a worker may run ahead of GVT.
//!
//! The window is a number of uncommitted events, so it needs no knowledge of a model's time scale:
//! in simulated time it is as wide as those events reach. It narrows when too much work is undone or
//! memory is short, and widens when it holds up work that would have stood.

use std::num::NonZero;

use crate::memory::Pressure;

const NARROWEST: usize = 16;
const WIDEST: usize = 1 << 16;
/// The shares of undone events above which the window narrows, and below which it may widen.
const WASTEFUL: f64 = 0.15;
const THRIFTY: f64 = 0.04;

#[derive(Debug)]
pub struct Window {
    width: usize,
    /// The narrowest and widest that it may be while there is memory enough.
    narrowest: usize,
    widest: usize,
    /// Since the last adjustment.
    executed: usize,
    undone: usize,
    held_back: u32,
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
            held_back: 0,
            pressure: Pressure::Low,
        }
    }

    #[inline]
    pub fn width(&self) -> usize {
        self.width
    }

    pub fn pressure(&self) -> Pressure {
        self.pressure
    }

    /// Forgets a width that suited other objects.
    pub fn reset(&mut self) {
        self.width = self.width.min(self.narrowest.max(1024));
    }

    /// The worker had an event to run, and the window was full.
    pub fn held_back(&mut self) {
        self.held_back = self.held_back.saturating_add(1);
    }

    pub fn undone(&mut self, events: usize) {
        self.undone += events;
    }

    pub fn executed(&mut self, events: u32) {
        self.executed += events as usize;
        if self.executed < 4 * self.width {
            return;
        }
        let waste = self.undone as f64 / self.executed as f64;
        if waste > WASTEFUL && self.width > self.narrowest {
            self.width = (self.width * 3 / 4).max(self.narrowest);
        } else if self.held_back > 0 && (waste < THRIFTY || self.width < self.narrowest) {
            self.width = match self.pressure {
                Pressure::Low => (self.width
                    + self.width.div_ceil(if self.undone == 0 { 2 } else { 4 }))
                .min(self.widest),
                Pressure::High => (self.width + self.width.div_ceil(16)).min(self.widest),
                Pressure::Rising | Pressure::Over => self.width,
            };
        }
        (self.executed, self.undone, self.held_back) = (0, 0, 0);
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

    fn after(window: &mut Window, undone_share: f64) -> usize {
        for _ in 0..100 {
            let events = 4 * window.width();
            window.held_back();
            window.undone((events as f64 * undone_share) as usize);
            window.executed(events as u32);
        }
        window.width()
    }

    #[test]
    fn waste_and_memory_narrow_the_window_and_thrift_widens_it() {
        let mut window = Window::new(None);
        assert_eq!(after(&mut window, 0.0), WIDEST);
        assert_eq!(after(&mut window, 0.5), NARROWEST);
        window.feel(Pressure::Rising, 2);
        assert_eq!(after(&mut window, 0.0), 1);
        window.feel(Pressure::Low, 1);
        assert_eq!(after(&mut window, 0.5), NARROWEST);
    }
}
