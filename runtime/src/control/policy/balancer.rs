//! Evens out the load of a node's workers, as soon as uneven shares have lost more than a move costs.
//!
//! It needs no figures for single objects. It supposes that a worker's load is spread evenly over its
//! stretch of the line, shifts the bounds to match, and measures again.

use std::time::Duration;

use crate::placement::{Bounds, Layout};

/// A share that is this much over the mean loses nothing that a move could be sure to win.
const TOLERANCE: f64 = 1.03;
/// A move waits until this many times its cost is lost, and at least this many seconds. It also
/// throws away a worker's lead, and what it mends may pass by itself.
const PAYBACK: f64 = 6.0;
const LEAST_LOSS: f64 = 0.003;
/// After this many moves in a row that evened nothing out, the next waits no longer than the last.
const MOST_MOVES_WITHOUT_GAIN: u32 = 8;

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

    /// Takes in a measurement, and gives the bounds to move to if a move is due.
    pub fn judge(
        &mut self,
        latest: &[f64],
        presences: &[f64],
        active: u32,
        move_cost: Duration,
    ) -> Option<Bounds> {
        if self.excess(latest, active) < self.before_move / 2.0 {
            self.moves_without_gain = 0;
        }
        let mut latest = latest.to_vec();
        if self.loss(&latest, active) > self.loss(&self.outlier, active) {
            std::mem::swap(&mut self.outlier, &mut latest);
        }
        self.loads.resize(self.loads.len().max(latest.len()), 0.0);
        (self.loads.iter_mut().zip(&latest)).for_each(|(sum, load)| *sum += load);
        let loss = self.loss(&self.loads, active);
        if loss == 0.0 && !self.loads.is_empty() {
            self.forget();
        }
        let price = LEAST_LOSS.max(PAYBACK * move_cost.as_secs_f64());
        if loss < price * f64::from(1 << self.moves_without_gain) {
            return None;
        }
        self.before_move = self.excess(&self.loads, active);
        self.moves_without_gain = MOST_MOVES_WITHOUT_GAIN.min(self.moves_without_gain + 1);
        Some(self.divide(&self.loads, presences, active))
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

    /// The most seconds that any node would have saved with even shares.
    fn loss(&self, loads: &[f64], active: u32) -> f64 {
        let losses = self
            .nodes(loads)
            .map(|node| peak(node) - TOLERANCE * mean(node, active));
        losses.fold(0.0, f64::max)
    }

    /// The same, as a share of the busiest worker's time.
    fn excess(&self, loads: &[f64], active: u32) -> f64 {
        self.loss(loads, active) / peak(loads)
    }

    fn nodes<'a>(&self, loads: &'a [f64]) -> impl Iterator<Item = &'a [f64]> + use<'a> {
        loads.chunks(self.layout.workers_per_node as usize)
    }

    /// Bounds that spread each node's load evenly over its first `active` workers. Work that took a
    /// worker twice as long, since it had its core for only half the time, will not do so elsewhere.
    fn divide(&self, loads: &[f64], presences: &[f64], active: u32) -> Bounds {
        let (mut bounds, workers) = (self.bounds.clone(), self.layout.workers_per_node as usize);
        let work: Vec<_> = loads
            .iter()
            .zip(presences)
            .map(|(load, presence)| load * presence)
            .collect();
        for (node, (work, presences)) in self.nodes(&work).zip(self.nodes(presences)).enumerate() {
            let old = &self.bounds[node * workers..][..=workers];
            if peak(work) == 0.0 {
                continue;
            }
            let capacity = |workers: usize| presences[..workers].iter().sum::<f64>();
            let time = work.iter().sum::<f64>() / capacity(active as usize);
            for worker in 1..workers {
                bounds[node * workers + worker] = match worker < active as usize {
                    true => rank_at(time * capacity(worker), work, old),
                    false => old[workers],
                };
            }
        }
        bounds
    }
}

fn peak(loads: &[f64]) -> f64 {
    loads.iter().copied().fold(0.0, f64::max)
}

fn mean(loads: &[f64], active: u32) -> f64 {
    loads.iter().sum::<f64>() / f64::from(active)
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

    /// The first move that these measurements, in milliseconds, lead to.
    fn first_move(measurements: &[[f64; 2]], presences: [f64; 2]) -> Option<Bounds> {
        let mut balancer = Balancer::new(
            Layout {
                nodes: 1,
                workers_per_node: 2,
            },
            vec![0, 300, 600],
        );
        let mut judge = |loads: &[f64; 2]| {
            balancer.judge(
                &loads.map(|load| load / 1000.0),
                &presences,
                2,
                Duration::ZERO,
            )
        };
        measurements.iter().find_map(&mut judge)
    }

    #[test]
    fn a_core_that_is_lost_for_a_moment_moves_nothing() {
        let measurements = [[4.0, 4.0], [40.0, 4.0], [4.2, 4.0], [4.0, 4.0], [4.0, 40.0]];
        assert_eq!(first_move(&measurements, [1.0; 2]), None);
    }

    #[test]
    fn a_hot_quarter_is_split() {
        let layout = Layout {
            nodes: 1,
            workers_per_node: 2,
        };
        let mut balancer = Balancer::new(layout, vec![0, 500, 1000]);
        for _ in 0..1000 {
            let first = f64::from(balancer.bounds[1].min(250)) / 250.0;
            let loads = [first, 1.0 - first].map(|share| share * 0.004);
            if let Some(bounds) = balancer.judge(&loads, &[1.0; 2], 2, Duration::ZERO) {
                balancer.adopt(&bounds);
            }
        }
        assert_eq!(balancer.bounds, [0, 125, 1000]);
    }

    #[test]
    fn a_worker_with_half_a_core_keeps_a_third_of_the_work() {
        let measurements = [[8.0, 4.0]; 4];
        assert_eq!(
            first_move(&measurements, [0.5, 1.0]),
            Some(vec![0, 200, 600])
        );
        assert_eq!(first_move(&measurements, [1.0; 2]), Some(vec![0, 225, 600]));
    }
}
