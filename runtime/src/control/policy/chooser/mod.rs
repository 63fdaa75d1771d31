//! Chooses how a run goes on, by trials. It is a function of what it is told: it has no clock, and knows no model.
//!
//! An alternative is expected to run as it did when it was last measured, or else as forecast. While it is expected to be
//! faster, its *regret* grows by the time that it would have saved. It is tried once that would have paid for a trial
//! that loses. Expectations may be wrong, so any other that might win is tried too, as often as one budget allows.
//!
//! A first way that proved slower is charged to that budget too, and each defeat doubles a way's wait. A trial ends
//! early once it has lost what it may, or gained as much. Between equal rates the way with fewer workers wins, but
//! early in a run it must be clearly faster, since several workers are slower at first.

mod trial;

use std::time::Duration;

use self::trial::{Finding, Trial};
use super::meter::{Period, Reading};
use crate::outcome::mode::Mode;
use crate::placement::Layout;

/// The share of a run that trials may lose with no regret to justify them. With the start and the recovery points, a run
/// then stays within 3% of its best way.
const BUDGET: f64 = 0.01;
/// Rates that differ by less than this share are equal, and the way with fewer workers is taken.
const NOISE: f64 = 0.03;
/// A rate may be so many times what was expected. Cores swing by as much.
const DOUBT: f64 = 2.0;
/// So much of the regret counts that rests on a forecast of more parallelism, since those are often too high.
const TRUST: f64 = 0.25;
/// The seconds that any trial may lose: about a time slice, for which a worker may be off its core.
const LEAST_LOSS: f64 = 0.004;
/// The seconds for which workers run before any are shed. Until then they fill caches, and fit their windows and intervals.
const SETTLING: f64 = 0.05;
/// Settling does not make up for such a factor.
const FAR_FASTER: f64 = 1.6;
/// A cluster has not settled whose rate still rises by this factor a period, as while its window doubles over a long wire.
const RISING: f64 = 1.2;
/// A trial lasts this share of the run so far, so that near equals are told apart ever better, within these seconds.
const SHORTEST_TRIAL: f64 = 0.02;
const TRIAL_SHARE: f64 = 1.0 / 16.0;
const LONGEST_TRIAL: f64 = 0.2;

/// A way of running.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Way {
    pub mode: Mode,
    pub workers: Layout,
}

/// A way that is open to the run.
#[derive(Clone, Copy, Debug)]
pub struct Alternative {
    pub way: Way,
    /// In events a second.
    pub forecast: f64,
    /// The seconds that it takes to go over to it, and back.
    pub switching: f64,
}

/// How a trial has ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    Won,
    /// The run is to go back.
    Lost,
}

/// What is known of a way. All times are in seconds.
#[derive(Clone, Copy, Debug)]
struct Record {
    way: Way,
    /// As last measured, and by what factor events have become shorter since.
    rate: Option<f64>,
    scale: f64,
    regret: f64,
    /// When it was last left, what it had lost then, and how often it has lost.
    left_at: f64,
    loss: f64,
    defeats: i32,
}

/// An alternative, as it has just been weighed.
struct Candidate {
    alternative: Alternative,
    expected: f64,
    to_beat: f64,
    /// The seconds that its trial may take from the run.
    funds: f64,
    is_due: bool,
    is_promising: bool,
}

#[derive(Debug, Default)]
pub struct Chooser {
    records: Vec<Record>,
    /// The seconds that all trials have lost.
    spent: f64,
    /// Since when the present way has run, and how it had gone when it was last considered.
    since: Reading,
    last: Option<(f64, Period)>,
    trial: Option<Trial>,
}

impl Chooser {
    fn record(&mut self, way: Way) -> &mut Record {
        let known = self.records.iter().position(|record| record.way == way);
        let index = known.unwrap_or(self.records.len());
        self.records.extend(known.is_none().then_some(Record {
            way,
            rate: None,
            scale: 1.0,
            regret: 0.0,
            left_at: 0.0,
            loss: 0.0,
            defeats: 0,
        }));
        &mut self.records[index]
    }

    /// The rate that a way would now have, if it was ever measured.
    pub fn measured(&self, way: Way) -> Option<f64> {
        let record = self.records.iter().find(|record| record.way == way)?;
        Some(record.rate? * record.scale)
    }

    /// The seconds that are left of the budget. It starts with enough for one trial, and may be overdrawn.
    pub fn credit(&self, now: Duration) -> f64 {
        LEAST_LOSS + BUDGET * now.as_secs_f64() - self.spent
    }

    /// Something has been tried in vain.
    pub fn spend(&mut self, lost: Duration) {
        self.spent += lost.as_secs_f64();
    }

    pub fn is_trying(&self) -> bool {
        self.trial.is_some()
    }

    /// Begins a trial of one of the `alternatives`, if that is due. The `present` way has `lately` gone so.
    pub fn consider(
        &mut self,
        reading: Reading,
        present: Way,
        lately: &Period,
        alternatives: &[Alternative],
    ) -> Option<Way> {
        let now = reading.now.as_secs_f64();
        let (before, earlier) = self.last.replace((now, *lately))?;
        // One slow period may show no more than a lost core.
        let rate = lately.rate().max(earlier.rate());
        for record in &mut self.records {
            record.scale *= earlier.work_each() / lately.work_each();
        }
        let is_rising = present.workers.nodes > 1 && lately.rate() > RISING * earlier.rate();
        // Workers go on gaining for a while, so early in a run fewer must win by more.
        let to_come = 1.0 + (RISING - 1.0) * (2.0 * SETTLING / now).min(1.0);
        let credit = self.credit(reading.now).max(0.0);
        let (has_settled, mut candidates) = (reading.since(self.since).0 >= SETTLING, Vec::new());
        for alternative in alternatives {
            let has_fewer = alternative.way.workers.workers() < present.workers.workers();
            let to_beat = rate
                * if has_fewer {
                    (1.0 - NOISE) * to_come
                } else {
                    1.0 + NOISE
                };
            let record = self.record(alternative.way);
            // Events may have become longer only because the workers contend.
            let scale = if has_fewer {
                record.scale.max(1.0)
            } else {
                record.scale
            };
            let measured = record.rate.map(|rate| scale * rate);
            let expected = measured.unwrap_or(alternative.forecast);
            // Several workers may have been measured in a bad moment, so a forecast for them always counts in part.
            let saving = |rate: f64| 1.0 - to_beat / rate;
            let saving = match measured {
                _ if has_fewer => saving(expected),
                Some(rate) => saving(rate).max(TRUST * saving(alternative.forecast)),
                None => TRUST * saving(expected),
            };
            record.regret = (record.regret + (now - before) * saving).max(0.0);
            let (at_most, least_loss) = match (has_fewer, measured) {
                // Fewer workers are spared most of what makes rates swing.
                (true, Some(rate)) => (RISING * rate, LEAST_LOSS),
                (false, None) => (DOUBT * expected, 0.0),
                _ => (DOUBT * expected.max(alternative.forecast), LEAST_LOSS),
            };
            // The one back-off: each defeat halves what the regret counts for, and doubles the age at which a way is
            // tried with none.
            let backoff = 2_f64.powi(record.defeats);
            let mut funds = record.regret / backoff;
            if has_settled && at_most > to_beat && now >= 2.0 * backoff * record.left_at {
                // Fewer workers are the measure of all other ways, so their first trial is owed whatever those have spent.
                funds += match has_fewer && measured.is_none() {
                    true => credit.max(BUDGET * now),
                    false => credit,
                };
            }
            // A way that is expected to be many times faster will seldom have to be left again.
            let switching = match alternative.way.workers.workers() > present.workers.workers() {
                true => alternative.switching,
                false => alternative.switching * (DOUBT * rate / expected).min(1.0),
            };
            let is_settled =
                !has_fewer || !is_rising && (has_settled || expected > FAR_FASTER * rate);
            let is_affordable = funds
                > switching
                    + record.loss.max(if record.regret > 0.0 {
                        least_loss
                    } else {
                        LEAST_LOSS
                    });
            candidates.push(Candidate {
                alternative: *alternative,
                expected,
                to_beat,
                funds,
                is_due: is_settled && is_affordable,
                is_promising: is_settled && record.defeats == 0 && expected > to_beat,
            });
        }
        let best = |of: &dyn Fn(&&Candidate) -> bool| {
            candidates
                .iter()
                .filter(of)
                .max_by(|a, b| a.expected.total_cmp(&b.expected))
        };
        let due = best(&|candidate| candidate.is_due)?;
        // What would pay for one trial goes to a better one that costs no more.
        let chosen = best(&|other| {
            other.is_due
                || other.is_promising && other.alternative.switching <= due.alternative.switching
        })?;
        let length = (TRIAL_SHARE * now).clamp(SHORTEST_TRIAL, LONGEST_TRIAL);
        let allowed = (due.funds - due.alternative.switching).max(LEAST_LOSS);
        let way = chosen.alternative.way;
        self.trial = Some(Trial::new(
            [present, way],
            reading,
            [rate, chosen.to_beat],
            length,
            allowed,
        ));
        Some(way)
    }

    /// A change is complete, after which the run goes otherwise than before.
    pub fn changed(&mut self, reading: Reading) {
        self.last = None;
        match &mut self.trial {
            Some(trial) => trial.begin(reading),
            None => self.since = reading,
        }
    }

    /// Ends the trial, if it has a finding.
    pub fn judge(&mut self, reading: Reading) -> Option<Verdict> {
        let Finding {
            verdict,
            rate,
            loss,
            switching,
        } = self.trial.as_mut()?.judge(reading)?;
        let trial = self.trial.take()?;
        let (loser, rate, loss) = match verdict {
            Verdict::Won => {
                // The first way was a trial too, with nothing to measure it against.
                if self.record(trial.incumbent).left_at == 0.0 {
                    let (seconds, events) = trial.began.since(self.since);
                    self.spent += (seconds - events as f64 / rate).clamp(0.0, SETTLING);
                }
                self.since = trial.began;
                // So a run whose phases differ is not held to the defeats of one.
                self.record(trial.challenger).defeats /= 2;
                (trial.incumbent, trial.incumbent_rate, 0.0)
            }
            Verdict::Lost => {
                // To go back and settle takes about as long again.
                self.spent += 2.0 * (loss + switching);
                (trial.challenger, rate, loss)
            }
        };
        let record = self.leave(loser, reading.now, loss);
        (record.rate, record.scale) = ((rate > 0.0).then_some(rate), 1.0);
        Some(verdict)
    }

    /// A recovery has `lost` so much, and ended any trial. The run may have had to leave a `way`, which is forgiven once,
    /// since it learns from that.
    pub fn interrupt(&mut self, way: Option<Way>, now: Duration, lost: Duration) {
        self.trial = None;
        self.spend(lost);
        let Some(way) = way else { return };
        let is_first = self.record(way).left_at == 0.0;
        self.leave(way, now, if is_first { 0.0 } else { lost.as_secs_f64() });
    }

    fn leave(&mut self, way: Way, now: Duration, loss: f64) -> &mut Record {
        self.records
            .iter_mut()
            .for_each(|record| record.regret = 0.0);
        let record = self.record(way);
        (record.left_at, record.loss) = (now.as_secs_f64(), loss);
        record.defeats += 1;
        record
    }

    /// Drops what is known of the ways that have `changed`, as by a new placement.
    pub fn forget(&mut self, changed: impl Fn(Way) -> bool) {
        self.records.retain(|record| !changed(record.way));
    }
}

#[cfg(test)]
mod tests;
