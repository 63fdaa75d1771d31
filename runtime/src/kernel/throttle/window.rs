//! How far a worker may run ahead of GVT.
//!
//! The window is a number of events, so it needs no knowledge of a model's time scale. It bounds a worker's lead to the
//! simulated time that so many events have lately spanned. It narrows when undone work costs more than waiting for it does, or
//! memory is short, and widens when waiting costs more. Narrowing only makes the worker wait, and undoes nothing.

use std::num::NonZero;
use std::time::Duration;

use crate::event::order::{Key, Time};
use crate::os::memory::Pressure;
use crate::os::speed::nanoseconds;

const NARROWEST: usize = 16;
/// Up to this it widens even if it holds nothing up, since a wider window means fewer rounds. It stops
/// sooner at `MOST_WORK_AHEAD`, where rounds no longer count.
const USUAL: usize = 2048;
const WIDEST: usize = 1 << 16;
/// Beyond `USUAL`, width only covers another worker's slow moments, unless it is `STARVED` as by a
/// long wire. So it must waste next to nothing, and hold at most this many nanoseconds of work.
const MOST_WORK_AHEAD: f32 = 8e6;
const STARVED: u32 = 4;
/// Shares of undone events. Below this one, waste does not matter.
const NEGLIGIBLE_WASTE: f32 = 0.005;
/// Below this, a starved worker doubles its window each time that it has filled it, since each costs
/// it a round trip. It is low because rollbacks come a window late, and one window is a small sample.
const MODERATE_WASTE: f32 = 0.2;
/// Only a starved worker has time for more than this.
const HIGH_WASTE: f32 = 0.35;
/// Above this, rollbacks may feed on each other, however long the wire.
const THRASHING: f32 = 0.55;
/// In nanoseconds, what an undone event costs beyond itself.
const UNDO_COST: f32 = 150.0;

/// What a worker's log holds.
#[derive(Clone, Copy, Debug)]
pub struct Uncommitted {
    pub entries: usize,
    /// The place of the entry that was logged first. None is freed until GVT has passed it.
    pub oldest: Key,
}

#[derive(Debug)]
pub struct OptimismWindow {
    width: usize,
    /// The simulated time between two events.
    spacing: f64,
    /// The narrowest and widest that it may be while there is memory enough.
    narrowest: usize,
    widest: usize,
    /// Since the last adjustment.
    executed: usize,
    undone: usize,
    running: Duration,
    held_back: Duration,
    restoring: Duration,
    /// The share of the time, before that adjustment, in which the window held nothing up.
    busy: f32,
    has_wasted: bool,
    pressure: Pressure,
}

impl OptimismWindow {
    pub fn new(fixed: Option<NonZero<u32>>) -> Self {
        let fixed = fixed.map(|width| width.get() as usize);
        Self {
            width: fixed.unwrap_or(4 * NARROWEST),
            spacing: f64::INFINITY,
            narrowest: fixed.unwrap_or(NARROWEST),
            widest: fixed.unwrap_or(WIDEST),
            executed: 0,
            undone: 0,
            running: Duration::ZERO,
            held_back: Duration::ZERO,
            restoring: Duration::ZERO,
            busy: 1.0,
            has_wasted: false,
            pressure: Pressure::Low,
        }
    }

    /// A small part of the `pending` events is seldom too far ahead, and to widen takes rounds. Those `at_start`
    /// tie, so GVT passes them one worker at a time: a window that did not hold them would have the others wait.
    pub fn start(&mut self, pending: usize, at_start: usize) {
        if self.pressure == Pressure::Low {
            self.width = self
                .width
                .max(USUAL.min(pending / 8 + at_start))
                .min(self.widest);
        }
    }

    /// Fits the window to so many threads that share it. They always take the earliest event, so on a lone
    /// node only a thread that would otherwise be idle runs ahead, and its waste costs nothing.
    pub fn share(&mut self, threads: u32, is_lone_node: bool) {
        let least = if is_lone_node && threads > 1 {
            USUAL
        } else {
            0
        };
        let narrowest = least.max(NARROWEST * threads as usize);
        if self.narrowest < self.widest && narrowest != self.narrowest {
            self.narrowest = narrowest;
            if self.pressure == Pressure::Low {
                self.width = narrowest.max(4 * NARROWEST);
            }
        }
    }

    #[inline]
    pub fn width(&self) -> usize {
        self.width
    }

    pub fn set_spacing(&mut self, spacing: f64) {
        self.spacing = spacing;
    }

    /// In simulated time.
    pub fn span(&self) -> f64 {
        self.width as f64 * self.spacing
    }

    /// The first place that is too far ahead. The event at GVT never is.
    pub fn limit(&self, gvt: Key, log: Uncommitted) -> Key {
        let time = Time::new(gvt.time.get() + self.span()).max(gvt.time.next());
        // The span does not bound ties, nor events that suddenly come far closer together.
        let by_count = match log.entries < self.width {
            true => Key::NEVER,
            false if self.is_overfull(log) => gvt.next(),
            // What is earlier must run before the log can shrink.
            false => log.oldest.max(gvt).next(),
        };
        Key::at(time).min(by_count)
    }

    /// Whether the log takes so much memory that it must not grow.
    pub fn is_overfull(&self, log: Uncommitted) -> bool {
        let is_short = self.pressure >= Pressure::Rising;
        log.entries >= self.width + if is_short { 0 } else { WIDEST }
    }

    pub fn busy(&self) -> f32 {
        self.busy
    }

    pub fn pressure(&self) -> Pressure {
        self.pressure
    }

    /// The worker had an event to run, and waited this long because it lay beyond the window.
    pub fn held_back(&mut self, time: Duration) {
        self.held_back += time;
        // Until a worker first runs too far ahead, it need not wait for GVT to find out that it has not.
        let is_starved = self.executed >= self.width && self.held_back > STARVED * self.running;
        if is_starved && !self.has_wasted && self.pressure == Pressure::Low {
            self.width = self.width.max(USUAL.min(2 * self.width)).min(self.widest);
        }
    }

    /// Rollbacks have undone these events, and taken this long to restore states.
    pub fn undone(&mut self, events: usize, time: Duration) {
        self.undone += events;
        self.has_wasted |= events > 0;
        self.restoring += time;
    }

    /// Forgets what has happened since the last adjustment.
    pub fn count_anew(&mut self) {
        (self.executed, self.undone) = (0, 0);
        [self.running, self.held_back, self.restoring] = [Duration::ZERO; 3];
    }

    /// Counts a burst of events, which took this long.
    pub fn executed(&mut self, events: u32, time: Duration) {
        self.executed += events as usize;
        self.running += time;
        let is_starved = self.held_back > STARVED * self.running;
        let waste = self.undone as f32 / self.executed as f32;
        let may_double = is_starved && waste < MODERATE_WASTE;
        if self.executed < if may_double { 1 } else { 4 } * self.width {
            if self.width > USUAL && !is_starved {
                self.fit_longer_events();
            }
            return;
        }
        let event_cost = (nanoseconds(self.running) / self.executed as f32).max(1.0);
        // Both as shares of the time spent on events.
        let restoring = nanoseconds(self.restoring) / (self.executed as f32 * event_cost);
        // Much of that is a worker's that is ahead, and would otherwise have waited.
        let loss = waste + (restoring / 3.0).max(waste * UNDO_COST / event_cost);
        let waiting = nanoseconds(self.held_back) / (self.executed as f32 * event_cost);
        self.busy = 1.0 / (1.0 + waiting);
        let is_beyond_usual = self.width > USUAL && !is_starved;
        let depth = self.width as f32 * event_cost;
        let is_too_wide = waste > if is_starved { THRASHING } else { HIGH_WASTE }
            || waste.max(restoring / 4.0) > NEGLIGIBLE_WASTE && loss > waiting
            || is_beyond_usual && (waste > NEGLIGIBLE_WASTE || depth > MOST_WORK_AHEAD);
        let is_too_narrow = match is_beyond_usual {
            true => waiting > NEGLIGIBLE_WASTE && waste < NEGLIGIBLE_WASTE / 2.0,
            false => {
                waiting > NEGLIGIBLE_WASTE + 2.0 * loss
                    || self.width < USUAL
                        && depth < MOST_WORK_AHEAD
                        && waste < NEGLIGIBLE_WASTE / 2.0
            }
        };
        if is_too_wide && self.width > self.narrowest {
            self.width = (self.width * 3 / 4).max(self.narrowest);
        } else if is_too_narrow && !is_too_wide || self.width < self.narrowest {
            let step = match self.pressure {
                Pressure::Low if may_double || waiting > 0.2 + 100.0 * loss => self.width,
                Pressure::Low => self.width.div_ceil(if self.undone == 0 { 2 } else { 3 }),
                Pressure::High => self.width.div_ceil(16),
                Pressure::Rising | Pressure::Over => 0,
            };
            self.width = (self.width + step).min(self.widest);
        }
        self.count_anew();
    }

    /// Narrows a window at once that was widened for far shorter events, as before a move of objects.
    /// Its next adjustment would be seconds away.
    fn fit_longer_events(&mut self) {
        let running = nanoseconds(self.running);
        if running > 4.0 * MOST_WORK_AHEAD && self.executed < self.width {
            let fitting = (self.executed as f32 * MOST_WORK_AHEAD / running) as usize;
            self.width = fitting.max(USUAL / 4).max(self.narrowest);
            self.count_anew();
        }
    }

    /// Takes in a reading of the memory monitor, when the worker has `uncommitted` events.
    pub fn on_pressure(&mut self, pressure: Pressure, uncommitted: usize) {
        self.pressure = pressure;
        if pressure >= Pressure::Rising {
            self.width = (self.width.min(uncommitted) / 2).max(1);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn after(window: &mut OptimismWindow, undone_share: f64, waiting: f32) -> usize {
        for _ in 0..100 {
            let events = 4 * window.width();
            window.held_back(Duration::from_nanos(
                (200.0 * waiting) as u64 * events as u64,
            ));
            window.undone((events as f64 * undone_share) as usize, Duration::ZERO);
            window.executed(events as u32, Duration::from_nanos(200 * events as u64));
        }
        window.width()
    }

    #[test]
    fn waste_and_memory_narrow_the_window_and_waiting_widens_it() {
        let mut window = OptimismWindow::new(None);
        assert_eq!(after(&mut window, 0.0, 20.0), WIDEST);
        assert!((4 * USUAL..WIDEST).contains(&after(&mut window, 0.0, 0.2)));
        assert!((USUAL / 2..2 * USUAL).contains(&after(&mut window, 0.01, 0.2)));
        assert_eq!(after(&mut window, 0.6, 20.0), NARROWEST);
        window.on_pressure(Pressure::Rising, 2);
        assert_eq!(after(&mut window, 0.0, 0.2), 1);
        window.on_pressure(Pressure::Low, 1);
        assert_eq!(after(&mut window, 0.5, 0.2), NARROWEST);
    }

    #[test]
    fn long_events_get_a_wide_window_only_by_waiting() {
        let run_long_events = |window: &mut OptimismWindow, bursts, waiting_us| {
            for _ in 0..bursts {
                window.held_back(Duration::from_micros(waiting_us));
                window.executed(100, Duration::from_millis(1));
            }
            window.width()
        };
        let mut window = OptimismWindow::new(None);
        // Each event takes 10 µs.
        let allowed = (MOST_WORK_AHEAD / 1e4) as usize;
        let near = allowed / 2..2 * allowed;
        let unhindered = run_long_events(&mut window, 1000, 0);
        assert!(near.contains(&unhindered), "{unhindered}");
        assert!(run_long_events(&mut window, 1000, 200) > unhindered);
        assert_eq!(after(&mut window, 0.0, 20.0), WIDEST);
        assert!(near.contains(&run_long_events(&mut window, 40, 0)));
    }

    #[test]
    fn the_first_window_holds_the_events_of_the_start_time() {
        let width = |(pending, at_start)| {
            let mut window = OptimismWindow::new(None);
            window.start(pending, at_start);
            window.width()
        };
        let [few, spread, tied, many] =
            [(8, 8), (800, 0), (800, 700), (9 * USUAL, 9 * USUAL)].map(width);
        assert!(
            few <= spread && spread < 700 && tied >= 700,
            "{few} {spread} {tied}"
        );
        assert_eq!(many, USUAL);
    }

    #[test]
    fn the_lead_is_bounded_in_time_and_a_full_log_admits_only_what_frees_it() {
        let at = |time| Key::at(Time::new(time));
        let mut window = OptimismWindow::new(NonZero::new(100));
        window.set_spacing(0.5);
        let limit = |window: &OptimismWindow, entries| {
            window.limit(
                at(10.0),
                Uncommitted {
                    entries,
                    oldest: at(20.0),
                },
            )
        };
        assert_eq!(
            [99, 100, 100 + WIDEST].map(|entries| limit(&window, entries)),
            [at(60.0), at(20.0).next(), at(10.0).next()]
        );
        window.set_spacing(0.0);
        assert_eq!(limit(&window, 0), Key::at(Time::new(10.0).next()));
    }

    #[test]
    fn only_a_starved_worker_accepts_much_waste() {
        assert_eq!(after(&mut OptimismWindow::new(None), 0.4, 3.0), NARROWEST);
        assert_eq!(after(&mut OptimismWindow::new(None), 0.4, 20.0), WIDEST);
    }

    #[test]
    fn a_long_wire_doubles_the_window_at_each_round_trip() {
        let mut window = OptimismWindow::new(None);
        for _ in 0..8 {
            let width = window.width();
            window.held_back(Duration::from_millis(30));
            window.undone(width / 10, Duration::ZERO);
            window.executed(width as u32, Duration::from_nanos(100 * width as u64));
            assert_eq!(window.width(), 2 * width);
        }
    }
}
