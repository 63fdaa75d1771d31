//! Sums the workers' loads into periods: stretches of the run that are long enough to judge it by.

use std::time::Duration;

use super::forecast::log_cost;
use crate::control::protocol::Load;
use crate::outcome::mode::Mode;

/// The seconds between two requests for loads, at first. With many workers each adds the second, so that loads do not
/// take ever more of node 0's time.
const REQUEST_EVERY: f64 = 0.0015;
const REQUEST_EACH: f64 = 25e-6;
/// Until a run has been measured, so many events end that wait. Many workers would finish a short run within it.
const MANY_EVENTS: u64 = 400_000;
/// Periods grow by this factor up to these seconds: a new way of running is soon known, and an old one costs few requests.
const GROWTH: f64 = 1.2;
const LONGEST_PERIOD: f64 = 0.04;
/// So many events of each worker give their rate within a few percent, and so many tell roughly how long they are.
const LEAST_EVENTS: f64 = 250.0;
const FEW_EVENTS: f64 = 24.0;
/// Beside an event of so many seconds the log costs nothing, and preemption needs it.
const LONG_EVENT: f64 = 3e-6;
/// Saves and rollbacks are expensive beyond this share of the work.
const EXPENSIVE: f64 = 0.25;

/// A time since the run began, and the events committed by then.
#[derive(Clone, Copy, Debug, Default)]
pub struct Reading {
    pub now: Duration,
    pub committed: u64,
}

impl Reading {
    /// The seconds and the events since an `earlier` one.
    pub fn since(self, earlier: Self) -> (f64, u64) {
        let seconds = self.now.saturating_sub(earlier.now).as_secs_f64();
        (seconds, self.committed.saturating_sub(earlier.committed))
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Period {
    pub seconds: f64,
    pub events: f64,
    /// The simulated time that has passed.
    pub span: f64,
    /// Of all workers, as in their loads, while they had a core.
    pub work: f64,
    pub speculation: f64,
}

impl Period {
    pub fn rate(&self) -> f64 {
        self.events / self.seconds
    }

    /// The seconds that an event has taken.
    pub fn work_each(&self) -> f64 {
        (self.work / self.events.max(1.0)).max(1e-9)
    }

    /// Those that it would take with no log.
    pub fn event_cost(&self, mode: Mode) -> f64 {
        self.work_each()
            - if mode.is_logged() {
                log_cost(self.work_each())
            } else {
                0.0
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
            && !(mode.is_logged() && self.speculation > EXPENSIVE * self.work)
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
            .max(f64::from(workers) * REQUEST_EACH);
        seconds > wait || self.recent().is_none() && events > MANY_EVENTS
    }

    /// The events since the last loads.
    pub fn unmeasured(&self, reading: Reading) -> u64 {
        reading.since(self.measured.0).1
    }

    /// Takes in the loads, at this simulated `time`. True if they end a period. One worker may be known to have
    /// a `rate_alone`.
    pub fn add(
        &mut self,
        reading: Reading,
        time: f64,
        mode: Mode,
        loads: &[Load],
        rate_alone: Option<f64>,
    ) -> bool {
        let (earlier, earlier_time) = std::mem::replace(&mut self.measured, (reading, time));
        let (seconds, events) = reading.since(earlier);
        if self.rough_mode.replace(mode) != Some(mode) {
            self.rough = Period::default();
        }
        // The loads may reach back into time that was left out.
        let share =
            events as f64 / loads.iter().map(|load| load.committed).sum::<u64>().max(1) as f64;
        for period in [&mut self.open, &mut self.rough] {
            period.seconds += seconds;
            period.events += events as f64;
            period.span += time - earlier_time;
            period.work += share
                * loads
                    .iter()
                    .map(|load| load.work * load.presence)
                    .sum::<f64>();
            period.speculation += loads.iter().map(|load| load.speculation).sum::<f64>();
        }
        let period = &mut self.open;
        let has_enough = period.events >= LEAST_EVENTS * loads.len() as f64
            // Or the time has nearly all gone to speculation.
|| period.speculation > REQUEST_EVERY.max(period.work / EXPENSIVE) && period.events >= FEW_EVENTS;
        if !has_enough || period.seconds < self.length {
            return false;
        }
        self.last = std::mem::take(period);
        // The first fills the caches and widens the windows, and says little of the rest.
        self.length = if self.count == 0 {
            0.0
        } else {
            LONGEST_PERIOD.min(GROWTH * self.last.seconds)
        };
        self.recent = if self.count < 2 {
            self.last
        } else {
            self.recent.faded_with(self.last)
        };
        self.count += 1;
        if mode != Mode::Sequential {
            self.together += self.last.seconds;
            self.alone +=
                self.last.events * rate_alone.map_or(self.last.event_cost(mode), f64::recip);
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

    /// A rate that a slow moment has not lowered.
    pub fn rate_to_beat(&self) -> f64 {
        self.recent.rate().max(self.last.rate())
    }

    /// The rate of several workers over that of one, as measured, or else as judged by the time that events took.
    pub fn speed_up(&self) -> Option<f64> {
        (self.together > 0.0).then(|| self.alone / self.together)
    }
}

#[cfg(test)]
mod tests {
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
                    committed: events,
                    work,
                    speculation,
                    presence: 1.0,
                    ..Load::default()
                }],
                None,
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
        assert!(measured(30, 0.01, 0.0).recent().is_none());
        assert!(measured(30, 0.0001, 0.01).speed_up().unwrap() < 0.02);
    }
}
