//! Evens out the workers' loads, as soon as uneven shares have lost more than a move costs.
//!
//! It needs no figures for single objects. It has a rough idea of how a worker's load is spread over its
//! stretch of the line, shifts the bounds to match, and measures again. Objects leave their node only for
//! what a move within the nodes could not mend.

use std::ops::Range;
use std::time::Duration;

use super::spread::Spread;
use crate::placement::{Bounds, Layout};

/// A share that is this much over the mean loses nothing that a move could be sure to win.
const TOLERANCE: f64 = 1.03;
/// A node that computes less than this share of what the best does would hold the others up for nothing.
const LEAST_USEFUL: f64 = 0.125;
/// A move waits until this many times its cost is lost, and at least this many seconds. It also
/// throws away a worker's lead, and what it mends may pass by itself.
const PAYBACK: f64 = 6.0;
const LEAST_LOSS: f64 = 0.003;
/// After this many moves in a row that evened nothing out, the next waits no longer than the last.
const MOST_MOVES_WITHOUT_GAIN: u32 = 8;

/// What a worker has lately done, and could.
#[derive(Clone, Copy, Debug)]
pub struct Effort {
    pub seconds: f64,
    /// What it gets done in a second, in any unit.
    pub capacity: f64,
}

#[derive(Debug)]
pub struct Balancer {
    layout: Layout,
    bounds: Bounds,
    /// Each worker's seconds of work since the shares last looked even. The most uneven measurement
    /// is kept apart, since it may show no more than a core that was lost for a moment.
    loads: Vec<f64>,
    outlier: Vec<f64>,
    /// How uneven they were before the last move, and the moves since one last halved that.
    before_move: f64,
    moves_without_gain: u32,
}

impl Balancer {
    pub fn new(layout: Layout, bounds: Bounds) -> Self {
        Self {
            layout,
            bounds,
            loads: Vec::new(),
            outlier: Vec::new(),
            before_move: 0.0,
            moves_without_gain: 0,
        }
    }

    /// The share of the time that the move last proposed should save.
    pub fn expected_gain(&self) -> f64 {
        self.before_move
    }

    /// Takes in a measurement of every worker, and gives the bounds to move to if a move is due. Only the
    /// `active` workers get objects.
    pub fn judge(
        &mut self,
        efforts: &[Effort],
        active: Layout,
        move_cost: Duration,
        spread: impl FnOnce() -> Spread,
    ) -> Option<Bounds> {
        let shares = Shares::new(self.layout, active, efforts);
        let all = 0..efforts.len();
        let loss = |loads: &[f64]| {
            if loads.is_empty() {
                0.0
            } else {
                shares.loss(loads, all.clone())
            }
        };
        let mut latest: Vec<_> = efforts.iter().map(|effort| effort.seconds).collect();
        if loss(&latest) / peak(&latest) < self.before_move / 2.0 {
            self.moves_without_gain = 0;
        }
        if loss(&latest) > loss(&self.outlier) {
            std::mem::swap(&mut self.outlier, &mut latest);
        }
        self.loads.resize(self.loads.len().max(latest.len()), 0.0);
        (self.loads.iter_mut().zip(&latest)).for_each(|(sum, load)| *sum += load);
        let lost = loss(&self.loads);
        if lost == 0.0 && !self.loads.is_empty() {
            self.forget();
        }
        let price = LEAST_LOSS.max(PAYBACK * move_cost.as_secs_f64())
            * f64::from(1 << self.moves_without_gain);
        if lost < price {
            return None;
        }
        // What would be left if each node evened out its own.
        let busiest_node = shares
            .nodes()
            .map(|node| shares.even_time(&self.loads, node))
            .fold(0.0, f64::max);
        let between_nodes = busiest_node - TOLERANCE * shares.even_time(&self.loads, all.clone());
        let groups = match between_nodes > lost / 2.0 {
            true => vec![all],
            false => shares.nodes().collect(),
        };
        self.before_move = lost / peak(&self.loads);
        self.moves_without_gain = MOST_MOVES_WITHOUT_GAIN.min(self.moves_without_gain + 1);
        let (mut bounds, spread) = (self.bounds.to_vec(), spread());
        for workers in groups {
            shares.divide(&self.loads, workers, &spread, &self.bounds, &mut bounds);
        }
        Some(bounds.into())
    }

    /// Starts measuring anew, under these bounds.
    pub fn adopt(&mut self, bounds: &Bounds) {
        self.forget();
        self.bounds.clone_from(bounds);
    }

    fn forget(&mut self) {
        self.loads.clear();
        self.outlier.clear();
    }
}

/// How work would be shared evenly. What took a worker twice as long, since its host is slow or it had its
/// core for only half the time, will not do so elsewhere.
struct Shares {
    workers_per_node: usize,
    /// Each worker's capacity, and the same if it is to get objects, or else 0.
    capacities: Vec<f64>,
    offered: Vec<f64>,
}

impl Shares {
    fn new(layout: Layout, active: Layout, efforts: &[Effort]) -> Self {
        let capacities: Vec<_> = efforts.iter().map(|effort| effort.capacity).collect();
        let workers_per_node = layout.workers_per_node as usize;
        let least = LEAST_USEFUL * peak(&capacities);
        let offer = |(worker, &capacity): (u32, &f64)| {
            let is_active = layout.node_of(worker) < active.nodes
                && layout.port_of(worker) < active.workers_per_node;
            if is_active && capacity >= least {
                capacity
            } else {
                0.0
            }
        };
        Self {
            workers_per_node,
            offered: (0..).zip(&capacities).map(offer).collect(),
            capacities,
        }
    }

    fn nodes(&self) -> impl Iterator<Item = Range<usize>> {
        let starts = (0..self.capacities.len()).step_by(self.workers_per_node);
        starts.map(|start| start..start + self.workers_per_node)
    }

    fn work(&self, loads: &[f64], workers: Range<usize>) -> Vec<f64> {
        workers
            .map(|worker| loads[worker] * self.capacities[worker])
            .collect()
    }

    /// The seconds that these workers would each have taken. They are infinite if none is to get objects.
    fn even_time(&self, loads: &[f64], workers: Range<usize>) -> f64 {
        match self.work(loads, workers.clone()).iter().sum::<f64>() {
            0.0 => 0.0,
            work => work / self.offered[workers].iter().sum::<f64>(),
        }
    }

    /// The seconds that they would have saved.
    fn loss(&self, loads: &[f64], workers: Range<usize>) -> f64 {
        (peak(&loads[workers.clone()]) - TOLERANCE * self.even_time(loads, workers)).max(0.0)
    }

    /// Sets the `new` bounds between these workers.
    fn divide(
        &self,
        loads: &[f64],
        workers: Range<usize>,
        spread: &Spread,
        old: &[u32],
        new: &mut [u32],
    ) {
        let time = self.even_time(loads, workers.clone());
        if !time.is_normal() {
            return;
        }
        let (work, old) = (
            self.work(loads, workers.clone()),
            &old[workers.start..=workers.end],
        );
        let last = workers
            .clone()
            .rfind(|worker| self.offered[*worker] > 0.0)
            .unwrap_or(workers.start);
        // The stretch that has been reached, and the work from its start to the next bound.
        let (mut stretch, mut left) = (0, 0.0);
        for (bound, worker) in new[workers.clone()].iter_mut().zip(workers).skip(1) {
            left += time * self.offered[worker - 1];
            while left > 0.0 && stretch < work.len() && left >= work[stretch] {
                (left, stretch) = (left - work[stretch], stretch + 1);
            }
            *bound = match work.get(stretch).filter(|_| worker <= last) {
                Some(whole) if left > 0.0 => {
                    spread.rank_at(old[stretch]..old[stretch + 1], left / whole)
                }
                Some(_) => old[stretch],
                None => old[work.len()],
            };
        }
    }
}

fn peak(loads: &[f64]) -> f64 {
    loads.iter().copied().fold(0.0, f64::max)
}

#[cfg(test)]
mod tests {
    use super::*;

    const TWO_WORKERS: Layout = Layout {
        nodes: 1,
        workers_per_node: 2,
    };

    /// The first move that these measurements, in milliseconds, lead to from shares of 300 objects.
    fn first_move<const N: usize>(
        layout: Layout,
        measurements: &[[f64; N]],
        capacities: [f64; N],
    ) -> Option<Vec<u32>> {
        let mut balancer =
            Balancer::new(layout, (0..=N as u32).map(|worker| 300 * worker).collect());
        let judge = |loads: &[f64; N]| {
            let efforts: [_; N] = std::array::from_fn(|worker| Effort {
                seconds: loads[worker] / 1000.0,
                capacity: capacities[worker],
            });
            Some(
                balancer
                    .judge(&efforts, layout, Duration::ZERO, Spread::default)?
                    .to_vec(),
            )
        };
        measurements.iter().find_map(judge)
    }

    #[test]
    fn a_core_that_is_lost_for_a_moment_moves_nothing() {
        let measurements = [[4.0, 4.0], [40.0, 4.0], [4.2, 4.0], [4.0, 4.0], [4.0, 40.0]];
        assert_eq!(first_move(TWO_WORKERS, &measurements, [1.0; 2]), None);
    }

    #[test]
    fn a_hot_quarter_is_split() {
        let mut balancer = Balancer::new(TWO_WORKERS, [0, 500, 1000].into());
        for _ in 0..1000 {
            let first = f64::from(balancer.bounds[1].min(250)) / 250.0;
            let efforts = [first, 1.0 - first].map(|share| Effort {
                seconds: share * 0.004,
                capacity: 1.0,
            });
            if let Some(bounds) =
                balancer.judge(&efforts, TWO_WORKERS, Duration::ZERO, Spread::default)
            {
                balancer.adopt(&bounds);
            }
        }
        assert_eq!(*balancer.bounds, [0, 125, 1000]);
    }

    #[test]
    fn a_worker_with_half_a_core_keeps_a_third_of_the_work() {
        let measurements = [[8.0, 4.0]; 4];
        assert_eq!(
            first_move(TWO_WORKERS, &measurements, [0.5, 1.0]).unwrap(),
            [0, 200, 600]
        );
        assert_eq!(
            first_move(TWO_WORKERS, &measurements, [1.0; 2]).unwrap(),
            [0, 225, 600]
        );
    }

    #[test]
    fn objects_leave_their_node_only_if_they_must_and_all_leave_a_very_slow_one() {
        let bounds = |loads, capacities| {
            first_move(
                Layout {
                    nodes: 2,
                    workers_per_node: 2,
                },
                &[loads; 4],
                capacities,
            )
            .unwrap()
        };
        assert_eq!(
            bounds([6.0, 2.0, 4.5, 4.5], [1.0; 4]),
            [0, 200, 600, 900, 1200]
        );
        assert_eq!(
            bounds([6.0, 6.0, 0.0, 0.0], [1.0; 4]),
            [0, 150, 300, 450, 1200]
        );
        assert_eq!(
            bounds([40.0, 40.0, 4.0, 4.0], [0.1, 0.1, 1.0, 1.0]),
            [0, 0, 0, 600, 1200]
        );
    }
}
