//! Divides simulated time into windows of one width.

use crate::event::order::{Key, Time};

/// A window's number. A later time never has a lower one.
pub type Window = u64;

/// After every window that has an event.
pub const NO_WINDOW: Window = Window::MAX;

#[derive(Clone, Copy, Debug, Default)]
pub struct Grid {
    windows_per_time: f64,
}

impl Grid {
    /// Adding this rounds a number to a whole one, which the sum's bits then count.
    const ROUNDING: f64 = (1_u64 << 52) as f64;

    /// With a `width` of 0, all time is one window.
    pub fn new(width: f64) -> Self {
        let windows_per_time = match width > 0.0 {
            true => width.recip().min(f64::MAX),
            false => 0.0,
        };
        Self { windows_per_time }
    }

    /// The `time` must be finite.
    #[inline(always)]
    pub fn window_of(self, time: Time) -> Window {
        (time.get() * self.windows_per_time + Self::ROUNDING).to_bits()
    }

    /// The first place that is in this window or a later one.
    pub fn start_of(self, window: Window) -> Key {
        if window > self.window_of(Time::new(f64::MAX)) {
            return Key::NEVER;
        }
        // Rounding leaves this a few doubles from the answer.
        let last = f64::from_bits(window - 1).max(Self::ROUNDING) - Self::ROUNDING;
        let guess = last.midpoint(f64::from_bits(window) - Self::ROUNDING) / self.windows_per_time;
        let guess = Time::new(guess.min(f64::MAX)).bits();
        let is_within = |bits| self.window_of(Time::new(f64::from_bits(bits))) >= window;
        let (mut before, mut within) =
            (guess.saturating_sub(4), (guess + 4).min(f64::MAX.to_bits()));
        if is_within(before) || !is_within(within) {
            (before, within) = (0, f64::MAX.to_bits());
        }
        if is_within(before) {
            return Key::FIRST;
        }
        while within - before > 1 {
            let middle = before.midpoint(within);
            match is_within(middle) {
                true => within = middle,
                false => before = middle,
            }
        }
        Key::at(Time::new(f64::from_bits(within)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_window_starts_at_the_first_time_that_is_in_it() {
        for width in [1e-320, 1e-9, 0.1, 1.0, 3.0, 1e300] {
            let grid = Grid::new(width);
            for time in [0.0, 1e-300, 0.05, 0.3, 1.5, 1.7e9, 1e18, 1e305] {
                let window = grid.window_of(Time::new(time));
                let (start, end) = (grid.start_of(window).time, grid.start_of(window + 1).time);
                assert!(start.get() <= time && time < end.get(), "{width} {time}");
                assert_eq!(grid.window_of(start), window);
                let last = Time::new(end.get().next_down());
                assert_eq!(grid.window_of(last), window, "{width} {time}");
            }
        }
    }

    #[test]
    fn with_no_width_there_is_one_window() {
        let grid = Grid::new(0.0);
        let window = grid.window_of(Time::new(5.0));
        assert_eq!(grid.start_of(window), Key::FIRST);
        assert_eq!(grid.start_of(window + 1), Key::NEVER);
        assert_eq!(grid.start_of(NO_WINDOW), Key::NEVER);
    }
}
