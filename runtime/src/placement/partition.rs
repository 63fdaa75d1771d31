//! Shares a network out among the workers by halving it again and again.

use std::ops::Range;

use super::bisect::{WeightedGraph, bisect};
use super::layout::Layout;
use super::map::{Map, WorkerId};

/// It uses only whole numbers and no chance, so every node finds the same map.
pub fn partition(network: &WeightedGraph, layout: Layout, slack_percent: u8) -> Map {
    let objects: Vec<_> = network.vertices().collect();
    let mut homes = vec![0; objects.len()];
    divide(
        network,
        &objects,
        0..layout.workers(),
        layout.workers_per_node,
        slack_percent,
        &mut homes,
    );

    // Balancing moves objects over the ends of a stretch, so those are drawn most to that side.
    let pull = |object: u32| -> i64 {
        let toward = |other: u32| homes[other as usize].cmp(&homes[object as usize]) as i64;
        network
            .edges(object)
            .map(|(other, weight)| toward(other) * weight)
            .sum()
    };
    let mut line = objects;
    line.sort_by_cached_key(|object| (homes[*object as usize], pull(*object)));
    Map::lined(line, homes, layout.workers())
}

/// Gives the `objects`, which are the vertices of `network`, their homes among `workers`.
fn divide(
    network: &WeightedGraph,
    objects: &[u32],
    workers: Range<WorkerId>,
    per_node: u32,
    slack_percent: u8,
    homes: &mut [WorkerId],
) {
    let count = workers.end - workers.start;
    if count == 1 || objects.is_empty() {
        objects
            .iter()
            .for_each(|object| homes[*object as usize] = workers.start);
        return;
    }
    // The first cuts, which are the smallest, go between nodes.
    let unit = if count > per_node { per_node } else { 1 };
    let lower = count / unit / 2 * unit;
    let upper_weight = i128::from(network.weight()) * i128::from(count - lower) / i128::from(count);
    let is_upper = bisect(network, upper_weight as i64, slack_percent);
    let middle = workers.start + lower;
    for (side, workers) in [(false, workers.start..middle), (true, middle..workers.end)] {
        let members: Vec<_> = network
            .vertices()
            .filter(|vertex| is_upper[*vertex as usize] == side)
            .collect();
        let objects: Vec<_> = members
            .iter()
            .map(|vertex| objects[*vertex as usize])
            .collect();
        divide(
            &network.among(&members),
            &objects,
            workers,
            per_node,
            slack_percent,
            homes,
        );
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::topology::Grid;

    struct Quality {
        cut: i64,
        loads: Vec<i64>,
    }

    fn quality(
        weights: Vec<i64>,
        pairs: impl Iterator<Item = (u32, u32)>,
        nodes: u32,
        workers_per_node: u32,
    ) -> Quality {
        let pairs: Vec<_> = pairs.collect();
        let edges = pairs
            .iter()
            .flat_map(|&(one, other)| [(one, other, 1), (other, one, 1)]);
        let map = partition(
            &WeightedGraph::new(weights.clone(), edges),
            Layout {
                nodes,
                workers_per_node,
            },
            1,
        );
        let mut loads = vec![0; map.workers() as usize];
        (0..)
            .zip(weights)
            .for_each(|(object, weight)| loads[map.worker_of(object) as usize] += weight);
        let cut = pairs
            .iter()
            .filter(|(one, other)| map.worker_of(*one) != map.worker_of(*other));
        Quality {
            cut: cut.count() as i64,
            loads,
        }
    }

    #[test]
    fn a_scrambled_grid_is_cut_nearly_as_well_as_by_ruler() {
        let (grid, scramble) = (Grid::square(120, 80), |cell: u32| cell * 4099 % 9600);
        for (nodes, workers, by_ruler) in [(1, 2, 80), (3, 2, 280), (2, 12, 760)] {
            let pairs = (0..9600).flat_map(|cell| {
                let ahead = [grid.step(cell, 1, 0), grid.step(cell, 0, 1)];
                ahead
                    .into_iter()
                    .flatten()
                    .map(move |next| (scramble(cell), scramble(next)))
            });
            let Quality { cut, loads } = quality(vec![1; 9600], pairs, nodes, workers);
            assert!(cut <= by_ruler * 14 / 10, "{cut} against {by_ruler}");
            let fair = 9600 / i64::from(nodes * workers);
            assert!(
                loads.iter().all(|load| *load <= fair * 105 / 100),
                "{loads:?}"
            );
        }
    }

    #[test]
    fn load_is_shared_whatever_the_traffic() {
        let hot_quarter = (0..1000)
            .map(|object| if object < 250 { 100 } else { 1 })
            .collect();
        let chain = quality(
            hot_quarter,
            (1..1000).map(|object| (object - 1, object)),
            1,
            2,
        );
        let star = quality(vec![1; 25_750], (1..25_750).map(|object| (0, object)), 1, 2);
        let silent = quality(vec![1; 25_750], std::iter::empty(), 1, 2);
        assert_eq!(chain.cut, 1);
        for Quality { loads, .. } in [chain, star, silent] {
            assert!(loads.iter().all(|load| *load <= 13_100), "{loads:?}");
        }
    }

    #[test]
    fn there_may_be_more_workers_than_objects() {
        for objects in 0..4 {
            let Quality { loads, .. } = quality(vec![10; objects], std::iter::empty(), 1, 8);
            assert_eq!(
                loads.iter().filter(|load| **load == 10).count(),
                objects,
                "{loads:?}"
            );
        }
    }
}
