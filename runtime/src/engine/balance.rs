//! Moves load between a node's workers, and rests workers that only slow a run down.
//!
//! It needs no account of single objects. It supposes that a worker's load is spread evenly over its
//! stretch of the line, shifts the bounds to match, and measures again.

use std::time::Duration;

use crate::placement::{Bounds, Layout};
use crate::protocol::Load;

/// A measurement lasts between these times, and covers at least this many events for each worker.
const SHORTEST: Duration = Duration::from_millis(10);
const LONGEST: Duration = Duration::from_millis(320);
const LEAST_EVENTS: u64 = 500;
/// Moves that may fail to raise the event rate before the next must wait.
const FREE_MOVES: u32 = 3;
/// A change has paid if it raises the event rate by this factor.
const GAIN: f64 = 1.05;

#[derive(Debug)]
pub struct Balancer {
    layout: Layout,
    cores: u32,
    bounds: Bounds,
    /// How many of each node's workers have objects.
    active: u32,
    /// When the present measurement began, the events committed by then, and how long it lasts.
    since: Duration,
    committed: u64,
    length: Duration,
    /// How long the last move took. Measurements are much longer, so moving costs little.
    move_cost: Duration,
    /// The best event rate since moves last paid, and how many have not since.
    best_rate: f64,
    fruitless: u32,
    next_move: Duration,
    trial: Option<Trial>,
    next_trial: Duration,
    failed_trials: u32,
    /// How many workers the last measurement spoke for. One alone may be noise.
    proposed: u32,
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
            bounds,
            active: layout.workers_per_node,
            since: Duration::ZERO,
            committed: 0,
            length: SHORTEST,
            move_cost: Duration::ZERO,
            best_rate: 0.0,
            fruitless: 0,
            next_move: Duration::ZERO,
            trial: None,
            next_trial: Duration::ZERO,
            failed_trials: 0,
            proposed: 0,
        }
    }

    /// Starts measuring after the objects were made or moved, which took `cost`.
    pub fn restart(&mut self, now: Duration, cost: Duration, committed: u64) {
        (self.since, self.committed, self.move_cost) = (now, committed, cost);
        self.length = SHORTEST.max(10 * cost);
    }

    /// Whether it is time to ask the workers for their loads.
    pub fn is_due(&self, now: Duration, committed: u64) -> bool {
        now > self.since + self.length
            && committed - self.committed > LEAST_EVENTS * u64::from(self.layout.workers())
    }

    /// New bounds, if the loads since the last measurement call for them.
    pub fn judge(&mut self, mut loads: Vec<Load>, now: Duration, committed: u64) -> Option<Bounds> {
        loads.sort_unstable_by_key(|load| load.worker);
        let useful: Vec<_> = loads.iter().map(|load| load.useful).collect();
        let (elapsed, events) = (now - self.since, (committed - self.committed) as f64);
        let rate = events / elapsed.as_secs_f64();
        (self.since, self.committed) = (now, committed);
        self.length = (2 * self.length).min(LONGEST).max(10 * self.move_cost);

        if let Some(trial) = self.trial.take() {
            let has_paid = rate > GAIN * trial.rate;
            self.failed_trials = if has_paid { 0 } else { self.failed_trials + 1 };
            self.next_trial = now + elapsed * (4 << (2 * self.failed_trials.min(4)));
            (self.best_rate, self.fruitless) = (0.0, 0);
            if !has_paid {
                self.active = trial.active;
                return self.adopt(trial.bounds);
            }
        }
        if self.active > self.cores && self.layout.nodes == 1 {
            self.active = self.cores;
            return self.adopt(self.divide(&useful, self.cores, 0.0));
        }
        // A short measurement is a noisy one.
        let tolerance = 1.05 + 0.5 * SHORTEST.div_duration_f64(elapsed);
        let evened = self.divide(&useful, self.active, tolerance);
        let is_settled = evened == self.bounds || self.fruitless >= FREE_MOVES;
        if is_settled && now >= self.next_trial && self.layout.nodes == 1 {
            let work = useful.iter().sum::<f64>();
            let active = self.worth_trying(work / elapsed.as_secs_f64(), work / events);
            let is_confirmed = std::mem::replace(&mut self.proposed, active) == active;
            if active > self.active || active < self.active && is_confirmed {
                self.trial = Some(Trial {
                    bounds: self.bounds.clone(),
                    active: self.active,
                    rate,
                });
                let bounds = self.divide(&useful, active, 0.0);
                self.active = active;
                return self.adopt(bounds);
            }
        }
        if evened == self.bounds || now < self.next_move {
            return None;
        }
        self.fruitless = if rate > GAIN * self.best_rate {
            0
        } else {
            self.fruitless + 1
        };
        self.best_rate = self.best_rate.max(rate);
        if let Some(excess) = self.fruitless.checked_sub(FREE_MOVES) {
            self.next_move = now + elapsed * (4 << excess.min(4));
        }
        self.adopt(evened)
    }

    /// Half the workers if they could do the work that these do; else more, if some are resting.
    fn worth_trying(&self, busy_workers: f64, seconds_an_event: f64) -> u32 {
        // Short events take longer when their messages cross cores, so the same work looks like more.
        let inflation = if seconds_an_event < 1e-6 { 1.4 } else { 1.05 };
        let half = self.active / 2;
        if half > 0 && busy_workers < inflation * f64::from(half) {
            half
        } else {
            (2 * self.active).min(self.layout.workers_per_node.min(self.cores))
        }
    }

    /// Bounds that spread each node's load evenly over its first `active` workers. A node whose
    /// busiest worker is within `tolerance` of the mean is left alone.
    fn divide(&self, useful: &[f64], active: u32, tolerance: f64) -> Bounds {
        let (mut bounds, workers) = (self.bounds.clone(), self.layout.workers_per_node as usize);
        for (node, loads) in useful.chunks(workers).enumerate() {
            let old = &self.bounds[node * workers..][..=workers];
            let mean = loads.iter().sum::<f64>() / f64::from(active);
            if loads.iter().all(|load| *load <= tolerance * mean) {
                continue;
            }
            for worker in 1..workers {
                bounds[node * workers + worker] = match worker < active as usize {
                    true => rank_at(mean * worker as f64, loads, old),
                    false => old[workers],
                };
            }
        }
        bounds
    }

    fn adopt(&mut self, bounds: Bounds) -> Option<Bounds> {
        (bounds != self.bounds).then(|| {
            self.bounds.clone_from(&bounds);
            bounds
        })
    }
}

/// The place in the line before which there is this much load.
fn rank_at(mut load: f64, loads: &[f64], bounds: &[u32]) -> u32 {
    for (stretch, whole) in bounds.windows(2).zip(loads) {
        if load < *whole {
            return stretch[0] + (f64::from(stretch[1] - stretch[0]) * load / whole).round() as u32;
        }
        load -= whole;
    }
    bounds[loads.len()]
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
        let (mut now, mut committed, mut useful, mut seen) =
            (Duration::ZERO, 0, [0.0; 2], Vec::new());
        for _ in 0..5000 {
            let (rate, shares) = machine(&balancer.bounds);
            now += Duration::from_millis(1);
            committed += (rate / 1000.0) as u64;
            useful = [0, 1].map(|worker| useful[worker] + shares[worker] / 1000.0);
            seen.push(balancer.bounds.clone());
            if balancer.is_due(now, committed) {
                let loads = (0..)
                    .zip(std::mem::take(&mut useful))
                    .map(|(worker, useful)| Load { worker, useful });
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
