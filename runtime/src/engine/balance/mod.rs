//! Moves load between a node's workers, and rests workers that only slow a run down.

mod shares;

use std::time::Duration;

use self::shares::Shares;
use crate::placement::{Bounds, Layout};
use crate::protocol::Load;

/// A measurement lasts at least this long, and covers at least this many events for each worker.
const PERIOD: Duration = Duration::from_millis(4);
const LEAST_EVENTS: u64 = 250;
/// The number of workers is judged by the event rate, over spells between these lengths.
const SHORTEST_SPELL: Duration = Duration::from_millis(10);
const LONGEST_SPELL: Duration = Duration::from_millis(320);
/// Another number has paid if it raises the rate by this factor.
const GAIN: f64 = 1.05;

#[derive(Debug)]
pub struct Balancer {
    layout: Layout,
    cores: u32,
    shares: Shares,
    /// How many of each node's workers have objects.
    active: u32,
    /// When the present measurement began, and the events committed by then.
    since: Duration,
    committed: u64,
    /// How long a move takes, and how long the last took.
    move_cost: Duration,
    last_cost: Duration,
    spell: Spell,
    spell_length: Duration,
    trial: Option<Trial>,
    next_trial: Duration,
    failed_trials: u32,
    /// How many workers the last spell spoke for. One alone may be noise.
    proposed: u32,
}

/// Several measurements together.
#[derive(Debug, Default)]
struct Spell {
    time: Duration,
    events: u64,
    /// The seconds that all workers spent on those events.
    work: f64,
    has_moved: bool,
}

/// What to go back to if another number of workers is no faster.
#[derive(Debug)]
struct Trial {
    bounds: Bounds,
    active: u32,
    rate: f64,
}

impl Balancer {
    /// `cores` is how many threads of a node can run at once.
    pub fn new(layout: Layout, bounds: Bounds, cores: u32) -> Self {
        Self {
            cores,
            layout,
            shares: Shares::new(layout, bounds),
            active: layout.workers_per_node,
            since: Duration::ZERO,
            committed: 0,
            move_cost: Duration::ZERO,
            last_cost: Duration::MAX,
            spell: Spell::default(),
            spell_length: SHORTEST_SPELL,
            trial: None,
            next_trial: Duration::ZERO,
            failed_trials: 0,
            proposed: 0,
        }
    }

    /// Starts measuring after the objects were made or moved. A move takes about `cost`.
    pub fn restart(&mut self, now: Duration, cost: Duration, committed: u64) {
        (self.since, self.committed) = (now, committed);
        // One move during which a core was lost must not put off the next.
        self.move_cost = cost.min(std::mem::replace(&mut self.last_cost, cost));
    }

    /// Whether it is time to ask the workers for their loads.
    pub fn is_due(&self, now: Duration, committed: u64) -> bool {
        now > self.since + PERIOD.max(self.move_cost)
            && committed - self.committed > LEAST_EVENTS * u64::from(self.layout.workers())
    }

    /// New bounds, if the loads since the last measurement call for them.
    pub fn judge(&mut self, mut loads: Vec<Load>, now: Duration, committed: u64) -> Option<Bounds> {
        loads.sort_unstable_by_key(|load| load.worker);
        let (loads, presences): (Vec<_>, Vec<_>) = loads
            .iter()
            .map(|load| (load.useful, load.presence))
            .unzip();
        self.spell.time += now - std::mem::replace(&mut self.since, now);
        self.spell.events += committed - std::mem::replace(&mut self.committed, committed);
        self.spell.work += loads.iter().sum::<f64>();
        if let Some(bounds) = self.recount(&loads, now) {
            self.spell_length = SHORTEST_SPELL;
            return self.shares.adopt(&bounds).then_some(bounds);
        }
        let bounds = self
            .shares
            .judge(&loads, &presences, self.active, self.move_cost)?;
        let is_new = self.shares.adopt(&bounds);
        self.spell.has_moved |= is_new;
        is_new.then_some(bounds)
    }

    /// Bounds for another number of workers, if a spell has ended that speaks for one.
    fn recount(&mut self, loads: &[f64], now: Duration) -> Option<Bounds> {
        if self.layout.nodes > 1 || self.spell.time < self.spell_length.max(10 * self.move_cost) {
            return None;
        }
        let spell = std::mem::take(&mut self.spell);
        let rate = spell.events as f64 / spell.time.as_secs_f64();
        self.spell_length = LONGEST_SPELL.min(2 * self.spell_length);
        if let Some(trial) = self.trial.take() {
            let has_paid = rate > GAIN * trial.rate;
            self.failed_trials = if has_paid { 0 } else { self.failed_trials + 1 };
            self.next_trial = now + spell.time * (4 << (2 * self.failed_trials.min(4)));
            if !has_paid {
                self.active = trial.active;
                return Some(trial.bounds);
            }
        }
        // A resting worker sleeps, so its presence says nothing.
        let alike = vec![1.0; loads.len()];
        if self.active > self.cores {
            self.active = self.cores;
            return Some(self.shares.divide(loads, &alike, self.cores));
        }
        if spell.has_moved && !self.shares.is_stuck() || now < self.next_trial {
            return None;
        }
        let active = self.worth_trying(&spell);
        let is_confirmed = std::mem::replace(&mut self.proposed, active) == active;
        (active > self.active || active < self.active && is_confirmed).then(|| {
            self.trial = Some(Trial {
                bounds: self.shares.bounds.clone(),
                active: std::mem::replace(&mut self.active, active),
                rate,
            });
            self.shares.divide(loads, &alike, active)
        })
    }

    /// Half the workers if they could do the work that these do; else more, if some are resting.
    fn worth_trying(&self, spell: &Spell) -> u32 {
        // Short events take longer when their messages cross cores, so the same work looks like more.
        let inflation = if spell.work < 1e-6 * spell.events as f64 {
            1.4
        } else {
            1.05
        };
        let half = self.active / 2;
        if half > 0 && spell.work < inflation * f64::from(half) * spell.time.as_secs_f64() {
            half
        } else {
            (2 * self.active).min(self.layout.workers_per_node.min(self.cores))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The bounds that a made-up run of 1,000 objects spends most time with. `machine` gives the
    /// event rate and each worker's useful share of the time under some bounds.
    fn usual_bounds(machine: impl Fn(&[u32]) -> (f64, [f64; 2])) -> Bounds {
        let mut balancer = Balancer::new(
            Layout {
                nodes: 1,
                workers_per_node: 2,
            },
            vec![0, 500, 1000],
            2,
        );
        balancer.restart(Duration::ZERO, Duration::ZERO, 0);
        let (mut now, mut committed, mut useful, mut seen) =
            (Duration::ZERO, 0, [0.0; 2], Vec::new());
        for _ in 0..5000 {
            let (rate, shares) = machine(&balancer.shares.bounds);
            now += Duration::from_millis(1);
            committed += (rate / 1000.0) as u64;
            useful = [0, 1].map(|worker| useful[worker] + shares[worker] / 1000.0);
            seen.push(balancer.shares.bounds.clone());
            if balancer.is_due(now, committed) {
                let loads = (0..)
                    .zip(std::mem::take(&mut useful))
                    .map(|(worker, useful)| Load {
                        worker,
                        useful,
                        presence: 1.0,
                    });
                if balancer.judge(loads.collect(), now, committed).is_some() {
                    balancer.restart(now, Duration::ZERO, committed);
                }
            }
        }
        seen.sort();
        let usual = seen[seen.len() / 2].clone();
        assert!(seen.iter().filter(|bounds| **bounds == usual).count() > 4500);
        usual
    }

    #[test]
    fn a_hot_quarter_is_split() {
        let bounds = usual_bounds(|bounds| {
            let first = f64::from(bounds[1].min(250)) / 250.0;
            let most = first.max(1.0 - first);
            (1e5 / most, [first / most, (1.0 - first) / most])
        });
        assert_eq!(bounds, [0, 125, 1000]);
    }

    #[test]
    fn a_model_with_no_parallelism_gets_one_worker() {
        let machine = |bounds: &[u32]| {
            if bounds[1] == 1000 {
                (2e7, [1.0, 0.0])
            } else {
                (5e6, [0.4, 0.4])
            }
        };
        assert_eq!(usual_bounds(machine), [0, 1000, 1000]);
    }

    #[test]
    fn a_trial_that_does_not_pay_is_taken_back() {
        let machine = |bounds: &[u32]| {
            if bounds[1] == 1000 {
                (1e7, [1.0, 0.0])
            } else {
                (1.2e7, [0.6, 0.6])
            }
        };
        assert_eq!(usual_bounds(machine), [0, 500, 1000]);
    }
}
