//! How far and for how long a worker may run before it looks at its messages again.

mod aggregation;
mod window;

use std::ops::RangeInclusive;
use std::time::Duration;

use self::aggregation::Aggregation;
use self::window::OptimismWindow;
pub use self::window::Uncommitted;
use super::metrics::Waste;
use crate::control::tuning::Tuning;
use crate::event::order::{Key, Time};
use crate::lp::burst::BurstSize;
use crate::os::memory::Pressure;

/// With no log, nothing is gained by polling sooner.
const UNLOGGED_BURST: Duration = Duration::from_micros(100);
/// A busy worker reports after this share of its window or so many events, whichever comes first.
/// A log that is committed soon stays in the cache.
const REPORTS_PER_WINDOW: usize = 4;
const REPORT_AFTER: usize = 1024;

/// It also reports once it has had time for so many events, within these limits. Over UDP, a round
/// for each long event would take several percent of the time.
const EVENTS_PER_REPORT: f32 = 8.0;
const REPORT_WITHIN: RangeInclusive<Duration> =
    Duration::from_micros(500)..=Duration::from_millis(2);
/// For so long, a node's workers try to get back within its budget by themselves.
const RELIEF_TIME: Duration = Duration::from_millis(10);

/// The limits on the next burst: its length, and the place that it must not pass.
pub struct Throttle {
    pub burst: BurstSize,
    aggregation: Aggregation,
    window: OptimismWindow,
    /// Where this segment ends.
    horizon: Key,
    /// The coordinator wants no event begun in this round.
    is_held: bool,
    /// An event that waits until it is at GVT.
    deferred: Key,
    /// No event from here on runs now.
    limit: Key,
    /// GVT at the last pause.
    paused_at: Option<Key>,
    /// Since when the process has been over its budget, and GVT when the worker last undid all for that.
    over_since: Option<Duration>,
    relieved_at: Option<Key>,
    /// It is kept, since the next reading may come before the next report.
    was_short_of_memory: bool,
    /// Events run since this worker's last report.
    unreported: usize,
}

impl Throttle {
    pub fn new(tuning: Tuning) -> Self {
        let start = Key::FIRST;
        Self {
            burst: BurstSize::new(),
            aggregation: Aggregation::new(tuning.aggregate),
            window: OptimismWindow::new(tuning.window),
            horizon: start,
            is_held: false,
            deferred: start,
            limit: start,
            paused_at: None,
            over_since: None,
            relieved_at: None,
            was_short_of_memory: false,
            unreported: 0,
        }
    }

    pub fn horizon(&self) -> Key {
        self.horizon
    }

    pub fn set_horizon(&mut self, horizon: Key, is_held: bool) {
        (self.horizon, self.is_held) = (horizon, is_held);
    }

    pub fn is_held(&self) -> bool {
        self.is_held
    }

    #[inline(always)]
    pub fn limit(&self) -> &Key {
        &self.limit
    }

    /// Lets events run up to `limit`, unless something here holds them back.
    pub fn set_limit(&mut self, mut limit: Key, gvt: Key) {
        if self.is_held {
            limit = limit.min(gvt);
        }
        if gvt < self.deferred {
            limit = limit.min(self.deferred);
        }
        self.limit = limit;
    }

    pub fn set_spacing(&mut self, spacing: f64) {
        self.window.set_spacing(spacing);
    }

    /// Where speculation must stop, by the window or for lack of memory.
    pub fn lead_limit(&self, gvt: Key, log: Uncommitted) -> Key {
        match self.window.pressure() {
            // If a pause has just found room, the excess is some event's own, and it has to run.
            Pressure::Over if self.paused_at == Some(gvt) => gvt.next(),
            Pressure::Over => gvt,
            _ => self.window.limit(gvt, log),
        }
    }

    /// Ends the burst, and runs nothing from `key` on until GVT is there.
    pub fn defer(&mut self, key: Key) {
        self.deferred = key;
        self.burst.cut_short();
    }

    /// Forgets a deferred event, which only the optimistic mode has. So many `threads` will use the window.
    pub fn switch_mode(&mut self, threads: u32, is_lone_node: bool) {
        self.window.share(threads, is_lone_node);
        self.deferred = Key::FIRST;
        self.count_anew();
    }

    /// The objects have been made, and have so many `pending` events, of which so many are `at_start`.
    pub fn start(&mut self, pending: usize, at_start: usize) {
        self.window.start(pending, at_start);
    }

    pub fn width(&self) -> usize {
        self.window.width()
    }

    /// How many more `entries` the log may get before the limit is set anew.
    fn room(&self, entries: usize) -> usize {
        match self.window.width().saturating_sub(entries) {
            0 if self.is_short_of_memory() => 1,
            0 => self.window.width(),
            room => room,
        }
    }

    pub fn start_logged_burst(&mut self, now: Duration, entries: usize) {
        let slack = self.window.width() as f32 * self.burst.event_cost();
        let period = self.aggregation.period(slack, self.window.busy());
        self.burst.start(now, period);
        self.burst.allow(self.room(entries));
    }

    /// Messages for later times may wait for others, with a worker whose `next` event is at this time.
    pub fn due_time(&self, next: Time) -> Time {
        aggregation::due_time(next, self.window.span(), self.burst.event_cost())
    }

    pub fn start_unlogged_burst(&mut self, now: Duration) {
        self.burst.start(now, UNLOGGED_BURST);
    }

    /// Counts a burst of logged events, and the rollbacks since the one before.
    pub fn executed(&mut self, events: u32, time: Duration, waste: Waste) {
        self.unreported += events as usize;
        self.window.undone(waste.undone, waste.time);
        self.window.executed(events, time);
    }

    /// A burst of this length has left so many batches that are earlier than the next event.
    pub fn count_late(&mut self, time: Duration, batches: usize) {
        self.aggregation.executed(time, batches);
    }

    /// A poll with no waiting in it took this long.
    pub fn polled(&mut self, time: Duration) {
        self.aggregation.polled(time);
    }

    /// The worker had an event to run, and waited this long because it lay beyond the window.
    pub fn held_back(&mut self, time: Duration) {
        self.window.held_back(time);
    }

    pub fn count_anew(&mut self) {
        self.window.count_anew();
    }

    pub fn is_report_due(&self) -> bool {
        self.unreported
            >= REPORT_AFTER
                .min(self.window.width() / REPORTS_PER_WINDOW)
                .max(1)
    }

    /// The longest that a busy worker keeps a round waiting.
    pub fn report_within(&self) -> Duration {
        let events = Duration::from_nanos((EVENTS_PER_REPORT * self.burst.event_cost()) as u64);
        events.clamp(*REPORT_WITHIN.start(), *REPORT_WITHIN.end())
    }

    pub fn reported(&mut self) {
        self.unreported = 0;
    }

    /// Takes in a reading of the memory monitor, when the worker has `uncommitted` events.
    pub fn set_pressure(&mut self, pressure: Pressure, uncommitted: usize, now: Duration) {
        self.window.on_pressure(pressure, uncommitted);
        self.was_short_of_memory |= self.is_short_of_memory();
        self.over_since = (pressure == Pressure::Over).then(|| self.over_since.unwrap_or(now));
    }

    /// Whether the window is being narrowed for lack of memory.
    fn is_short_of_memory(&self) -> bool {
        self.window.pressure() >= Pressure::Rising
    }

    /// Whether it ever has been.
    pub fn was_short_of_memory(&self) -> bool {
        self.was_short_of_memory
    }

    pub fn is_over_budget(&self) -> bool {
        self.window.pressure() == Pressure::Over
    }

    /// Whether the worker should now undo all that it can. It is true once for each GVT, so the event there ends.
    pub fn takes_relief(&mut self, gvt: Key, log: Uncommitted, next: Key) -> bool {
        (self.is_over_budget() || self.window.is_overfull(log) && next < log.oldest)
            && self.relieved_at.replace(gvt) != Some(gvt)
    }

    /// Whether only a pause might free memory that is lacking, or else show that the model does not fit.
    pub fn wants_pause(&self, gvt: Key, has_recovery_point: bool, now: Duration) -> bool {
        let is_lacking = match has_recovery_point {
            true => self.window.pressure() >= Pressure::Rising,
            false => {
                self.is_over_budget()
                    && self
                        .over_since
                        .is_some_and(|since| now > since + RELIEF_TIME)
            }
        };
        is_lacking && self.paused_at != Some(gvt)
    }

    /// Whatever the memory monitor says next, the workers get to run an event or two.
    pub fn paused(&mut self, gvt: Key) {
        self.paused_at = Some(gvt);
        self.window
            .on_pressure(self.window.pressure().min(Pressure::High), 0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_shortage_between_two_reports_is_reported() {
        let mut throttle = Throttle::new(Tuning::default());
        throttle.set_pressure(Pressure::High, 8, Duration::ZERO);
        assert!(!throttle.was_short_of_memory());
        for pressure in [Pressure::Rising, Pressure::High] {
            throttle.set_pressure(pressure, 8, Duration::ZERO);
        }
        assert!(throttle.was_short_of_memory());
    }

    #[test]
    fn longer_events_keep_a_round_waiting_longer() {
        let within = |micros| {
            let mut throttle = Throttle::new(Tuning::default());
            for _ in 0..100 {
                throttle.burst.start(Duration::ZERO, Duration::ZERO);
                throttle.burst.count();
                throttle.burst.finish(Duration::from_micros(micros));
            }
            (throttle.report_within().as_secs_f64() * 1e6).round()
        };
        assert_eq!([1, 100, 5000].map(within), [500.0, 800.0, 2000.0]);
    }
}
