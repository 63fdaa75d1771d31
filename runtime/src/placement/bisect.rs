//! Cuts a weighted graph in two, by the multilevel scheme: merge neighbours until the graph is
//! small, cut that, and improve the cut at each level on the way back (Fiduccia and Mattheyses).

use std::collections::BinaryHeap;
use std::ops::Range;

use crate::event::digest::mix;
use crate::model::topology::{Graph, Link};

/// A graph this small is cut directly, from several seeds.
const COARSEST: usize = 100;
const SEEDS: usize = 12;
const MOST_PASSES: u32 = 8;

/// Vertices weighed by their load, and edges by their traffic.
pub struct WeightedGraph {
    weights: Vec<i64>,
    graph: Graph<i64>,
}

impl WeightedGraph {
    /// Each edge is given in both directions. Parallel edges add up, and loops are dropped.
    pub fn new(weights: Vec<i64>, edges: impl Iterator<Item = (u32, u32, i64)>) -> Self {
        let links = edges
            .filter(|(from, to, _)| from != to)
            .map(|(from, to, weight)| Link::new(from, to, weight));
        let mut links: Vec<_> = links.collect();
        links.sort_unstable_by_key(|link| (link.from, link.to));
        links.dedup_by(|next, kept| {
            let is_parallel = (next.from, next.to) == (kept.from, kept.to);
            kept.data += if is_parallel { next.data } else { 0 };
            is_parallel
        });
        let graph = Graph::new(weights.len() as u32, links).expect("edges join vertices");
        Self { weights, graph }
    }

    pub fn vertices(&self) -> Range<u32> {
        0..self.graph.nodes()
    }

    pub fn edges(&self, vertex: u32) -> impl Iterator<Item = (u32, i64)> {
        self.graph
            .links_from(vertex)
            .iter()
            .map(|link| (link.to, link.data))
    }

    pub fn weight(&self) -> i64 {
        self.weights.iter().sum()
    }

    /// The network of these vertices alone, numbered by their place in the list.
    pub fn among(&self, members: &[u32]) -> Self {
        let mut images = vec![None; self.weights.len()];
        (0..)
            .zip(members)
            .for_each(|(image, vertex)| images[*vertex as usize] = Some(image));
        self.project(&images, members.len())
    }

    /// Vertices with one image merge, and those with none vanish.
    fn project(&self, images: &[Option<u32>], count: usize) -> Self {
        let kept = || {
            self.vertices()
                .filter_map(|vertex| Some((vertex, images[vertex as usize]?)))
        };
        let mut weights = vec![0; count];
        kept().for_each(|(vertex, image)| weights[image as usize] += self.weights[vertex as usize]);
        let edges = kept().flat_map(|(vertex, from)| {
            self.edges(vertex)
                .filter_map(move |(other, weight)| Some((from, images[other as usize]?, weight)))
        });
        Self::new(weights, edges)
    }

    /// Pairs each vertex with its closest free neighbour, and returns the pairs' numbers and count.
    fn pair_up(&self) -> (Vec<Option<u32>>, usize) {
        let (len, weight) = (self.weights.len(), |vertex: u32| {
            self.weights[vertex as usize]
        });
        let limit = 3 * self.weight() / COARSEST as i64;
        let (mut images, mut count) = (vec![None; len], 0);
        // The leaves of a star find no free neighbour, so they pair with each other: by hub, the
        // one that waits. Vertices without edges share the last entry.
        let mut waiting: Vec<Option<u32>> = vec![None; len + 1];
        let mut order: Vec<_> = self.vertices().collect();
        order.sort_unstable_by_key(|vertex| mix(u64::from(*vertex)));
        for vertex in order {
            if images[vertex as usize].is_some() {
                continue;
            }
            let fits = |other: u32| weight(vertex) + weight(other) <= limit;
            let closeness = |&(other, traffic): &(u32, i64)| (traffic, -weight(other));
            let hub = self.edges(vertex).max_by_key(closeness);
            // A faint edge is the kind to cut, and must not be merged away.
            let is_strong = |traffic: i64| hub.is_some_and(|(_, most)| traffic >= most / 4);
            let free = self.edges(vertex).filter(|&(other, traffic)| {
                images[other as usize].is_none() && fits(other) && is_strong(traffic)
            });
            let mut image = count;
            if let Some((partner, _)) = free.max_by_key(closeness) {
                images[partner as usize] = Some(image);
            } else {
                let waiting = &mut waiting[hub.map_or(len, |(hub, _)| hub as usize)];
                match waiting.take().filter(|other| fits(*other)) {
                    Some(other) => image = images[other as usize].expect("it has been visited"),
                    None => *waiting = Some(vertex),
                }
            }
            images[vertex as usize] = Some(image);
            count += u32::from(image == count);
        }
        (images, count as usize)
    }
}

/// For each vertex, whether it is on the side that should weigh `target`. A side may miss its
/// weight by `slack_percent` of the lighter side's.
pub fn bisect(network: &WeightedGraph, target: i64, slack_percent: u8) -> Vec<bool> {
    let lighter = i128::from(target.min(network.weight() - target));
    let slack = (lighter * i128::from(slack_percent) / 100) as i64;
    bisect_within(network, target, slack)
}

fn bisect_within(network: &WeightedGraph, target: i64, slack: i64) -> Vec<bool> {
    let len = network.weights.len();
    let pairs = (len > COARSEST).then(|| network.pair_up());
    let improved = |sides| Bisection::new(network, sides, target, slack).improved();
    let best = match pairs.filter(|(_, count)| *count < len - len / 10) {
        Some((images, count)) => {
            let coarse = network.project(&images, count);
            // Coarse vertices cannot balance finely; the finer levels will.
            let coarse_slack = slack.max(coarse.weight() / count as i64);
            let sides = bisect_within(&coarse, target, coarse_slack);
            Some(improved(
                images
                    .iter()
                    .flatten()
                    .map(|image| sides[*image as usize])
                    .collect(),
            ))
        }
        None => (0..len)
            .step_by(len / SEEDS + 1)
            .map(|seed| improved((0..len).map(|vertex| vertex == seed).collect()))
            .min_by_key(Bisection::badness),
    };
    best.map_or(Vec::new(), |cut| cut.sides)
}

struct Bisection<'a> {
    network: &'a WeightedGraph,
    sides: Vec<bool>,
    /// By how much moving each vertex would shrink the cut.
    gains: Vec<i64>,
    size: i64,
    /// The weight of the side `true` above its target.
    excess: i64,
    slack: i64,
}

impl<'a> Bisection<'a> {
    fn new(network: &'a WeightedGraph, sides: Vec<bool>, target: i64, slack: i64) -> Self {
        let gain = |vertex| -network.edges(vertex).map(|(_, weight)| weight).sum::<i64>();
        let gains = network.vertices().map(gain).collect();
        let mut cut = Self {
            network,
            sides: vec![false; sides.len()],
            gains,
            size: 0,
            excess: -target,
            slack,
        };
        network
            .vertices()
            .filter(|vertex| sides[*vertex as usize])
            .for_each(|vertex| cut.flip(vertex));
        cut
    }

    /// Balance comes first.
    fn badness(&self) -> (i64, i64) {
        (self.excess.abs().max(self.slack), self.size)
    }

    fn flip(&mut self, vertex: u32) {
        let index = vertex as usize;
        let (side, weight) = (!self.sides[index], self.network.weights[index]);
        self.sides[index] = side;
        self.excess += if side { weight } else { -weight };
        self.size -= self.gains[index];
        self.gains[index] *= -1;
        for (other, weight) in self.network.edges(vertex) {
            self.gains[other as usize] += 2 * if self.sides[other as usize] == side {
                -weight
            } else {
                weight
            };
        }
    }

    fn improved(mut self) -> Self {
        for _ in 0..MOST_PASSES {
            if !self.pass() {
                break;
            }
        }
        self
    }

    /// Moves the best vertex again and again, also at a loss, and then goes back to the best cut
    /// seen. True if that is a new one.
    fn pass(&mut self) -> bool {
        let most_without_gain = 200 + self.sides.len() / 50;
        let mut is_moved = vec![false; self.sides.len()];
        let mut queues = [false, true].map(|side| {
            let members = self
                .network
                .vertices()
                .filter(|vertex| self.sides[*vertex as usize] == side);
            members
                .map(|vertex| (self.gains[vertex as usize], vertex))
                .collect::<BinaryHeap<_>>()
        });
        let (mut moves, mut best, mut kept) = (Vec::new(), self.badness(), 0);
        while moves.len() < kept + most_without_gain {
            let is_stale = |&(gain, vertex): &(i64, u32)| {
                is_moved[vertex as usize] || gain != self.gains[vertex as usize]
            };
            for queue in &mut queues {
                while queue.peek().is_some_and(is_stale) {
                    queue.pop();
                }
            }
            let from = match self.excess.abs() > self.slack {
                true => self.excess > 0,
                false => queues[1].peek() > queues[0].peek(),
            };
            let Some((_, vertex)) = queues[usize::from(from)].pop() else {
                break;
            };
            self.flip(vertex);
            is_moved[vertex as usize] = true;
            moves.push(vertex);
            for (other, _) in self.network.edges(vertex) {
                queues[usize::from(self.sides[other as usize])]
                    .push((self.gains[other as usize], other));
            }
            if self.badness() < best {
                (best, kept) = (self.badness(), moves.len());
            }
        }
        moves[kept..].iter().for_each(|vertex| self.flip(*vertex));
        kept > 0
    }
}
