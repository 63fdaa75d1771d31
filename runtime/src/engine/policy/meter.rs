//! Sums the workers' loads into spells: stretches of the run that are long enough to judge it by.

use std::time::Duration;

use super::trials::Point;
use crate::mode::Mode;
use crate::protocol::Load;

/// The workers are asked for their loads this often at first, and four times a spell later.
const PERIOD: f64 = 0.0015;
const LONGEST_SPELL: f64 = 0.04;
const WARM_UP: f64 = 0.1;
/// A spell needs so many events for each worker, unless it has nearly all gone to speculation.
const LEAST_EVENTS: f64 = 250.0;
/// The log makes a short event half as long again, by its own work and by filling the cache. It adds
/// no more than these seconds.
const MOST_LOG_COST: f64 = 150e-9;
/// Beside an event of so many seconds the log costs nothing, and preemption needs it.
const LONG_EVENT: f64 = 3e-6;

#[derive(Clone, Copy, Debug, Default)]
pub struct Spell {
    pub seconds: f64,
    pub events: f64,
    /// The simulated time that has passed.
    pub span: f64,
    /// Of all workers, as in their loads.
    work: f64,
    speculation: f64,
}

impl Spell {
    pub fn rate(&self) -> f64 {
        self.events / self.seconds
    }

    /// The seconds that an event would take with no log.
    pub fn event_cost(&self, mode: Mode) -> f64 {
        let cost = (self.work / self.events.max(1.0)).max(1e-9);
        if mode.is_logged() {
            (cost - MOST_LOG_COST).max(0.65 * cost)
        } else {
            cost
        }
    }

    /// The seconds that go with each event to samples and output, as far as that is known. No number of
    /// workers shares them.
    pub fn serial_cost(&self, mode: Mode) -> f64 {
        match mode {
            Mode::Sequential => (self.seconds - self.work).max(0.0) / self.events.max(1.0),
            _ => 0.0,
        }
    }

    /// Whether there is nothing to gain by dropping the log.
    pub fn has_long_events(&self, mode: Mode) -> bool {
        self.event_cost(mode) > LONG_EVENT
            && !(mode.is_logged() && self.speculation > 0.25 * self.work)
    }

    /// This one at half its weight, and a later one.
    fn faded_with(self, later: Self) -> Self {
        let sum = |of: fn(&Self) -> f64| of(&self) / 2.0 + of(&later);
        Self {
            seconds: sum(|spell| spell.seconds),
            events: sum(|spell| spell.events),
            span: sum(|spell| spell.span),
            work: sum(|spell| spell.work),
            speculation: sum(|spell| spell.speculation),
        }
    }
}

#[derive(Debug, Default)]
pub struct Meter {
    /// Where the last loads were taken, and the simulated time there.
    measured: (Point, f64),
    open: Spell,
    length: f64,
    /// The whole spells in this mode and placement: their number, their faded sum, and the last.
    count: u32,
    recent: Spell,
    last: Spell,
    /// The seconds of all spells on several workers, and those that one worker would have taken.
    together: f64,
    alone: f64,
    /// The greatest share of the time for which a worker had no core. It fades.
    absence: f64,
}

impl Meter {
    /// Leaves out what has happened since the last whole spell.
    pub fn skip_to(&mut self, point: Point, time: f64) {
        (self.measured, self.open) = ((point, time), Spell::default());
    }

    /// Forgets the spells so far, which were run in another way.
    pub fn forget(&mut self) {
        (self.length, self.count) = (0.0, 0);
    }

    pub fn is_due(&self, now: Duration) -> bool {
        now.saturating_sub(self.measured.0.now).as_secs_f64() > PERIOD.max(self.length / 4.0)
    }

    /// Takes in the loads, at this simulated `time`. True if they end a spell.
    pub fn add(&mut self, point: Point, time: f64, mode: Mode, loads: &[Load]) -> bool {
        let (earlier, earlier_time) = std::mem::replace(&mut self.measured, (point, time));
        let ((seconds, events), spell) = (point.since(earlier), &mut self.open);
        spell.seconds += seconds;
        spell.events += events as f64;
        spell.span += time - earlier_time;
        spell.work += loads.iter().map(|load| load.work).sum::<f64>();
        spell.speculation += loads.iter().map(|load| load.speculation).sum::<f64>();
        let absence = loads
            .iter()
            .map(|load| 1.0 - load.presence)
            .fold(0.0, f64::max);
        self.absence = absence.max(0.9 * self.absence);
        let has_enough = spell.events >= LEAST_EVENTS * loads.len() as f64
            || spell.speculation > PERIOD.max(4.0 * spell.work) && spell.events >= 8.0;
        if !has_enough || spell.seconds < self.length {
            return false;
        }
        self.last = std::mem::take(spell);
        self.length = LONGEST_SPELL.min(1.2 * self.last.seconds);
        // The first fills the caches, and says little of the rest.
        self.recent = if self.count < 2 {
            self.last
        } else {
            self.recent.faded_with(self.last)
        };
        self.count += 1;
        if mode != Mode::Sequential {
            self.together += self.last.seconds;
            self.alone += self.last.events * self.last.event_cost(mode);
        }
        true
    }

    /// How the run has lately gone, once that is known.
    pub fn recent(&self) -> Option<&Spell> {
        (self.count >= 2).then_some(&self.recent)
    }

    /// The seconds that several workers get to adapt. Where other work takes turns with them on a core,
    /// each step of that takes a time slice.
    pub fn warm_up(&self) -> f64 {
        if self.absence > 0.2 {
            20.0 * WARM_UP
        } else {
            WARM_UP
        }
    }

    /// A rate that a slow moment has not lowered.
    pub fn rate_to_beat(&self) -> f64 {
        self.recent.rate().max(self.last.rate())
    }

    /// The rate of several workers over that of one, judged by the time that events took.
    pub fn speed_up(&self) -> Option<f64> {
        (self.together > 0.0).then(|| self.alone / self.together)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// After three spells of 10 ms, in each of which one worker did this.
    fn measured(events: u64, work: f64, speculation: f64) -> Meter {
        let mut meter = Meter::default();
        for step in 1..=6 {
            let point = Point {
                now: Duration::from_millis(10 * step),
                committed: events * step,
            };
            meter.add(
                point,
                0.0,
                Mode::Optimistic,
                &[Load {
                    work,
                    speculation,
                    ..Load::default()
                }],
            );
        }
        meter
    }

    #[test]
    fn long_events_keep_the_log_unless_saving_is_dear() {
        let keeps_log = |meter: Meter| meter.recent().unwrap().has_long_events(Mode::Optimistic);
        assert!(keeps_log(measured(500, 0.01, 0.0001)));
        assert!(!keeps_log(measured(500, 0.005, 0.005)));
        assert!(!keeps_log(measured(50_000, 0.01, 0.0)));
    }

    #[test]
    fn a_few_events_are_enough_only_if_speculation_has_taken_all_the_time() {
        assert!(measured(20, 0.01, 0.0).recent().is_none());
        assert!(measured(20, 0.0001, 0.01).speed_up().unwrap() < 0.02);
    }
}
