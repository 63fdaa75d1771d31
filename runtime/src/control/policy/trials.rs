//! When to try another way of running, and when to give a trial up. One that loses may cost only a few
//! percent of the run.

use std::time::Duration;

/// The least that a trial may lose before it is given up, and its share of the time since the last.
/// One that is not hopeless may lose `LOST_CORE` more, since a worker may only have been off its core.
const LEAST_ALLOWED_LOSS: f64 = 0.002;
const LOSS_SHARE: f64 = 0.005;
const LOST_CORE: f64 = 0.008;
const STALL: f64 = 0.0015;
/// It is hopeless below this share of the rate to beat, and has clearly won above this multiple.
const HOPELESS: f64 = 0.15;
const CLEAR: f64 = 1.6;
/// A trial lasts from the one to the other, and for at least so many events. A clear win takes a fifth.
const SHORTEST: f64 = 0.03;
const LONGEST: f64 = 0.2;
const LEAST_EVENTS: u64 = 400;
/// What was lost is made up for so many times over before the next try.
const PAYBACK: f64 = 40.0;
/// A first trial that costs no more seconds than this need not be made up for beforehand.
const CHEAP: f64 = 0.005;
/// A trial that the forecast speaks against waits so many times as long.
const AGAINST: f64 = 12.0;
/// An alternative is not believed to do more than so many times as well as it last did.
const MOST_IMPROVEMENT: f64 = 3.0;
const MOST_DOUBLINGS: u32 = 4;

/// How one alternative has fared.
#[derive(Clone, Copy, Debug, Default)]
pub struct TrialHistory {
    /// When it was last left, in seconds since the run began, and what it had lost.
    since: f64,
    loss: f64,
    failures: u32,
    was_interrupted: bool,
    /// The rate that it had when it was last left.
    rate: Option<f64>,
}

impl TrialHistory {
    /// An alternative of which nothing is known yet.
    pub fn since(now: Duration) -> Self {
        Self {
            since: now.as_secs_f64(),
            ..Self::default()
        }
    }

    /// Whether to try it, if that takes `cost` and is forecast to multiply the rate by `factor`.
    pub fn is_due(&self, now: Duration, cost: f64, factor: f64) -> bool {
        let gain = 1.0 - 1.0 / factor;
        let risk = self.loss.max(cost + LEAST_ALLOWED_LOSS);
        let payback =
            PAYBACK * risk * f64::from(1 << self.failures.saturating_sub(1).min(MOST_DOUBLINGS));
        let wait = match gain {
            // As soon as it would have won back what getting it costs. An expensive one waits longer, the
            // more so the more easily its forecast could be wrong.
            0.1.. if self.failures == 0 => {
                cost / (factor - 1.0) + PAYBACK * (cost - CHEAP).max(0.0) / factor.powi(2)
            }
            -0.15.. => payback,
            _ => AGAINST * payback,
        };
        now.as_secs_f64() >= self.since + wait
    }

    /// A forecast, as far as experience bears it out.
    pub fn bound_forecast(&self, forecast: f64) -> f64 {
        self.rate.map_or(forecast, |rate| {
            forecast.max(rate).min(MOST_IMPROVEMENT * rate)
        })
    }

    pub fn note_rate(&mut self, rate: f64) {
        self.rate = Some(rate);
    }

    /// It had to be left, which lost these seconds. Once is forgiven, since it has learned from that.
    pub fn interrupt(&mut self, now: Duration, loss: f64) {
        if std::mem::replace(&mut self.was_interrupted, true) {
            self.fail(now, loss / 2.0);
        }
    }

    /// It is left, having lost these seconds.
    pub fn fail(&mut self, now: Duration, loss: f64) {
        (self.since, self.loss, self.failures) = (now.as_secs_f64(), loss, self.failures + 1);
    }

    /// It has won a trial. Its failures fade, so that two near equals take turns ever more seldom.
    pub fn succeed(&mut self) {
        self.failures /= 2;
    }
}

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

#[derive(Debug)]
pub struct Trial {
    /// The rate to beat.
    rate: f64,
    allowed_loss: f64,
    length: f64,
    start: Reading,
    /// From where its rate counts. Before that, caches and saved states are being filled.
    warm: Option<Reading>,
    /// When it was last judged, and whether two rounds have been as far apart as a lost core makes them.
    judged: Reading,
    has_stalled: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum TrialResult {
    Won,
    /// By so many seconds.
    Lost(f64),
}

impl Trial {
    /// It may lose `warm_up` seconds more than its allowance, for what it must do only at its start.
    pub fn new(history: &TrialHistory, start: Reading, rate: f64, warm_up: f64) -> Self {
        let waited = start.now.as_secs_f64() - history.since;
        Self {
            rate,
            allowed_loss: (LOSS_SHARE * waited)
                .max(LEAST_ALLOWED_LOSS)
                .max(30.0 / rate)
                + warm_up,
            length: (waited / 10.0).clamp(SHORTEST, LONGEST),
            start,
            warm: None,
            judged: start,
            has_stalled: false,
        }
    }

    /// The change that it needed is complete.
    pub fn begin(&mut self, start: Reading) {
        (self.start, self.judged) = (start, start);
    }

    pub fn rate_by(&self, reading: Reading) -> f64 {
        let (seconds, events) = reading.since(self.start);
        events as f64 / seconds
    }

    pub fn judge(&mut self, reading: Reading) -> Option<TrialResult> {
        let (seconds, events) = reading.since(self.start);
        let loss = seconds - events as f64 / self.rate;
        self.has_stalled |= reading
            .since(std::mem::replace(&mut self.judged, reading))
            .0
            > STALL;
        let is_hopeless = !self.has_stalled && (events as f64) < HOPELESS * self.rate * seconds;
        if loss > self.allowed_loss + if is_hopeless { 0.0 } else { LOST_CORE } {
            return Some(TrialResult::Lost(loss));
        }
        if events >= LEAST_EVENTS
            && seconds > self.length / 5.0
            && events as f64 > CLEAR * self.rate * seconds
        {
            return Some(TrialResult::Won);
        }
        let Some(warm) = self.warm else {
            self.warm = (seconds > self.length / 4.0).then_some(reading);
            return None;
        };
        let (seconds, events) = reading.since(warm);
        let result = match events as f64 > self.rate * seconds {
            true => TrialResult::Won,
            false => TrialResult::Lost(loss.max(0.0)),
        };
        (seconds > self.length * 3.0 / 4.0 && events >= LEAST_EVENTS).then_some(result)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The finding on a trial at this multiple of the rate to beat, and its seconds.
    fn tried(history: &TrialHistory, start: f64, factor: f64) -> (TrialResult, f64) {
        let at = |step: u32| Reading {
            now: Duration::from_secs_f64(start + 1e-4 * f64::from(step)),
            committed: (1e3 * factor * f64::from(step)) as u64,
        };
        let mut trial = Trial::new(history, at(0), 1e7, 0.0);
        let found = (1..).find_map(|step| Some((trial.judge(at(step))?, 1e-4 * f64::from(step))));
        found.unwrap()
    }

    #[test]
    fn a_small_difference_is_found_and_a_large_loss_stops_the_trial() {
        assert_eq!(
            tried(&TrialHistory::default(), 0.0, 1.02).0,
            TrialResult::Won
        );
        assert!(matches!(
            tried(&TrialHistory::default(), 0.0, 0.98).0,
            TrialResult::Lost(_)
        ));
        assert!(tried(&TrialHistory::default(), 0.0, 0.003).1 < 0.003);
    }

    #[test]
    fn an_alternative_that_always_looks_good_and_loses_costs_a_few_percent() {
        for (cost, factor) in [(0.0, 0.003), (0.002, 0.5), (0.05, 0.9)] {
            let (mut history, mut now, mut lost, mut trials) =
                (TrialHistory::default(), 0.0, 0.0, 0);
            while now < 20.0 {
                now += 0.01;
                if history.is_due(Duration::from_secs_f64(now), cost, 2.0) {
                    let (TrialResult::Lost(loss), seconds) = tried(&history, now, factor) else {
                        panic!("it is slower")
                    };
                    (now, lost, trials) = (now + seconds + cost, lost + loss + cost, trials + 1);
                    history.fail(Duration::from_secs_f64(now), loss + cost);
                }
            }
            assert!(
                trials >= 3 && lost < 0.02 * now,
                "{trials} trials lost {lost} s"
            );
        }
    }
}
