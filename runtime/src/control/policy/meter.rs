//! Sums the workers' loads into periods: stretches of the run that are long enough to judge it by.

use super::trials::Reading;
use crate::control::protocol::Load;
use crate::outcome::mode::Mode;

/// The workers are asked for their loads this often at first, and four times a period later.
const REQUEST_EVERY: f64 = 0.0015;
/// Until a run has been measured, so many events end the wait sooner, if each worker has had its part.
const MANY_EVENTS: u64 = 400_000;
const EVENTS_EACH: u64 = 5000;
/// Each worker beyond so many adds these seconds, so that loads do not take ever more of node 0's time.
const FEW_WORKERS: u32 = 64;
const REQUEST_EACH: f64 = 50e-6;
const LONGEST_PERIOD: f64 = 0.04;
const WARM_UP: f64 = 0.1;
/// A period needs so many events for each worker, unless it has nearly all gone to speculation.
const LEAST_EVENTS: f64 = 250.0;
/// So many tell roughly how long they are.
const FEW_EVENTS: f64 = 24.0;
/// The log makes a short event half as long again, by its own work and by filling the cache. It adds
/// no more than these seconds.
const MOST_LOG_COST: f64 = 150e-9;
/// Beside an event of so many seconds the log costs nothing, and preemption needs it.
const LONG_EVENT: f64 = 3e-6;

#[derive(Clone, Copy, Debug, Default)]
pub struct Period {
    pub seconds: f64,
    pub events: f64,
    /// The simulated time that has passed.
    pub span: f64,
    /// Of all workers, as in their loads.
    work: f64,
    speculation: f64,
}

impl Period {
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

    /// The seconds of saving and restoring states that go with each event.
    pub fn speculation_cost(&self) -> f64 {
        self.speculation / self.events.max(1.0)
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
            seconds: sum(|period| period.seconds),
            events: sum(|period| period.events),
            span: sum(|period| period.span),
            work: sum(|period| period.work),
            speculation: sum(|period| period.speculation),
        }
    }
}

#[derive(Debug, Default)]
pub struct RateMeter {
    /// Where the last loads were taken, and the simulated time there.
    measured: (Reading, f64),
    open: Period,
    /// What has been measured in one mode since `take_rough` last gave it, wherever the objects were.
    rough: Period,
    rough_mode: Option<Mode>,
    length: f64,
    /// The whole periods in this mode and placement: their number, their faded sum, and the last.
    count: u32,
    recent: Period,
    last: Period,
    /// The seconds of all periods on several workers, and those that one worker would have taken.
    together: f64,
    alone: f64,
    /// The greatest share of the time for which a worker had no core. It fades.
    absence: f64,
}

impl RateMeter {
    /// Leaves out what has happened since the last whole period.
    pub fn skip_to(&mut self, reading: Reading, time: f64) {
        (self.measured, self.open) = ((reading, time), Period::default());
    }

    /// Forgets the periods so far, which were run in another way.
    pub fn forget(&mut self) {
        (self.length, self.count) = (0.0, 0);
    }

    pub fn is_due(&self, reading: Reading, workers: u32) -> bool {
        let (seconds, events) = reading.since(self.measured.0);
        let wait = REQUEST_EVERY
            .max(self.length / 4.0)
            .max(f64::from(workers.saturating_sub(FEW_WORKERS)) * REQUEST_EACH);
        seconds > wait
            || self.recent().is_none() && events > MANY_EVENTS.max(EVENTS_EACH * u64::from(workers))
    }

    /// Takes in the loads, at this simulated `time`. True if they end a period.
    pub fn add(&mut self, reading: Reading, time: f64, mode: Mode, loads: &[Load]) -> bool {
        let (earlier, earlier_time) = std::mem::replace(&mut self.measured, (reading, time));
        let (seconds, events) = reading.since(earlier);
        if self.rough_mode.replace(mode) != Some(mode) {
            self.rough = Period::default();
        }
        for period in [&mut self.open, &mut self.rough] {
            period.seconds += seconds;
            period.events += events as f64;
            period.span += time - earlier_time;
            period.work += loads.iter().map(|load| load.work).sum::<f64>();
            period.speculation += loads.iter().map(|load| load.speculation).sum::<f64>();
        }
        let period = &mut self.open;
        let absence = loads
            .iter()
            .map(|load| 1.0 - load.presence)
            .fold(0.0, f64::max);
        self.absence = absence.max(0.9 * self.absence);
        let has_enough = period.events >= LEAST_EVENTS * loads.len() as f64
            || period.speculation > REQUEST_EVERY.max(4.0 * period.work) && period.events >= 8.0;
        if !has_enough || period.seconds < self.length {
            return false;
        }
        self.last = std::mem::take(period);
        // The first fills the caches and widens the windows, and says little of the rest.
        self.length = if self.count == 0 {
            0.0
        } else {
            LONGEST_PERIOD.min(1.2 * self.last.seconds)
        };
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

    /// A stretch that tells the cost of an event far sooner than a period does, if there is a new one.
    pub fn take_rough(&mut self, mode: Mode, workers: u32) -> Option<Period> {
        (self.rough_mode == Some(mode) && self.rough.events >= FEW_EVENTS * f64::from(workers))
            .then(|| std::mem::take(&mut self.rough))
    }

    /// How the run has lately gone, once that is known.
    pub fn recent(&self) -> Option<&Period> {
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
    use std::time::Duration;

    use super::*;

    /// After three periods of 10 ms, in each of which one worker did this.
    fn measured(events: u64, work: f64, speculation: f64) -> RateMeter {
        let mut meter = RateMeter::default();
        for step in 1..=6 {
            let reading = Reading {
                now: Duration::from_millis(10 * step),
                committed: events * step,
            };
            meter.add(
                reading,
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
        let keeps_log =
            |meter: RateMeter| meter.recent().unwrap().has_long_events(Mode::Optimistic);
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
