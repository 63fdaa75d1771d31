//! Finds objects that short delays bind together. A cut between such groups keeps a long lookahead,
//! which one object on the wrong side would spoil.

use std::collections::VecDeque;

use crate::control::protocol::SampledEvent;
use crate::placement::Map;

/// Each worker must get at least so many groups, or their shares could not be even.
const EACH: i64 = 4;
/// A small group has at most this part of the most that one may have.
const SMALL: i64 = 16;
/// Groups that hold less of the messages between objects are no structure of the model's.
const LEAST_SHARE: f64 = 0.7;

/// Short delays that are rarer than this, and mostly between new pairs, are the tail of a distribution.
const TAIL: f64 = 0.05;

/// Without it, chance would decide about the delays just under the limit.
const MARGIN: f32 = 0.8;

pub struct Groups {
    /// By object. They count from 0.
    numbers: Vec<u32>,
}

impl Groups {
    /// Joins objects by ever longer delays, for as long as every group stays light.
    pub fn find(events: &VecDeque<SampledEvent>, weights: &[i64], workers: u32) -> Option<Self> {
        let mut links: Vec<_> = events
            .iter()
            .filter(|event| event.sender != event.target)
            .collect();
        let heaviest = heaviest(weights, workers);
        let limit = MARGIN * too_long(links.clone(), weights, workers);
        let mut sets = Sets::new(weights);
        for link in links.iter().filter(|link| link.delay < limit) {
            sets.join(link.sender, link.target);
        }
        let within = links
            .iter()
            .filter(|link| sets.root(link.sender) == sets.root(link.target));
        if within.count() as f64 <= LEAST_SHARE * links.len() as f64 {
            return None;
        }
        links.sort_unstable_by_key(|link| link.delay.to_bits());
        sets.attach_singles(links, weights, heaviest);
        Some(sets.numbered())
    }

    /// Joins the groups `so_far` by every delay that is not long `enough`, or by as many as leave every group light. It also
    /// says whether the last quarter of the `links` has joined none, so that few are likely to be missing. There are none
    /// if only chance has made those delays short.
    pub fn for_windows(
        links: &[SampledEvent],
        weights: &[i64],
        workers: u32,
        enough: f32,
        so_far: &Map,
    ) -> Option<(Self, bool)> {
        let short = links.iter().filter(|link| link.delay < enough);
        let limit = MARGIN * too_long(short.collect(), weights, workers).min(enough);
        let mut sets = Sets::of_map(so_far, weights).unwrap_or_else(|| Sets::new(weights));
        let (mut joins, mut shorts) = (0, 0);
        let (most, last) = links.split_at(links.len() / 4 * 3);
        for part in [most, last] {
            let count = sets.count;
            let short = part.iter().filter(|link| link.delay < limit);
            shorts = short.clone().count();
            short.for_each(|link| _ = sets.join(link.sender, link.target));
            joins = count - sets.count;
            if 2 * sets.count < weights.len() {
                sets.attach_singles(part, weights, heaviest(weights, workers));
            }
        }
        let is_chance = 2 * joins > shorts && (shorts as f64) < TAIL * last.len() as f64;
        (!is_chance).then(|| (sets.numbered(), joins == 0))
    }

    /// Those that the `map` has, if any.
    pub fn of_map(map: &Map, weights: &[i64]) -> Option<Self> {
        Some(Sets::of_map(map, weights)?.numbered())
    }

    /// Those of the `map`, if these `links` join any small one to another.
    pub fn mended(
        map: &Map,
        links: impl Iterator<Item = SampledEvent>,
        weights: &[i64],
        workers: u32,
    ) -> Option<Self> {
        let (mut sets, heaviest) = (Sets::of_map(map, weights)?, heaviest(weights, workers));
        let count = sets.count;
        for link in links {
            let [one, other] = sets.weights_at(&link);
            if one.min(other) < heaviest / SMALL && one + other <= heaviest {
                sets.join(link.sender, link.target);
            }
        }
        (sets.count < count).then(|| sets.numbered())
    }

    pub fn of(&self, object: u32) -> u32 {
        self.numbers[object as usize]
    }

    /// Each group's weight, from those of the objects.
    pub fn weights(&self, objects: &[i64]) -> Vec<i64> {
        let mut weights = vec![
            0;
            self.numbers
                .iter()
                .max()
                .map_or(0, |last| *last as usize + 1)
        ];
        (self.numbers.iter().zip(objects))
            .for_each(|(number, weight)| weights[*number as usize] += weight);
        weights
    }
}

fn heaviest(weights: &[i64], workers: u32) -> i64 {
    weights.iter().sum::<i64>() / (EACH * i64::from(workers))
}

/// The least delay by which the `links` would make a group too heavy.
fn too_long(mut links: Vec<&SampledEvent>, weights: &[i64], workers: u32) -> f32 {
    // Delays are not negative, so they order as their bits.
    links.sort_unstable_by_key(|link| link.delay.to_bits());
    let (mut sets, heaviest) = (Sets::new(weights), heaviest(weights, workers));
    let first = (links.iter()).find(|link| sets.join(link.sender, link.target) > heaviest);
    first.map_or(f32::INFINITY, |link| link.delay)
}

/// Disjoint sets, each with its weight. A set's root is its first object.
struct Sets {
    parents: Vec<u32>,
    weights: Vec<i64>,
    count: usize,
}

impl Sets {
    fn new(weights: &[i64]) -> Self {
        Self {
            parents: (0..weights.len() as u32).collect(),
            weights: weights.to_vec(),
            count: weights.len(),
        }
    }

    fn of_map(map: &Map, weights: &[i64]) -> Option<Self> {
        let mut sets = map.has_groups().then(|| Self::new(weights))?;
        for rank in (0..map.objects()).filter(|rank| !map.starts_group(*rank)) {
            sets.join(map.object_at(rank - 1), map.object_at(rank));
        }
        Some(sets)
    }

    /// Those of the sets at its ends.
    fn weights_at(&mut self, link: &SampledEvent) -> [i64; 2] {
        [link.sender, link.target]
            .map(|object| self.root(object))
            .map(|root| self.weights[root])
    }

    fn root(&mut self, object: u32) -> usize {
        let mut at = object as usize;
        while self.parents[at] as usize != at {
            self.parents[at] = self.parents[self.parents[at] as usize];
            at = self.parents[at] as usize;
        }
        at
    }

    /// Gives the weight of the set that both are then in.
    fn join(&mut self, one: u32, other: u32) -> i64 {
        let (one, other) = (self.root(one), self.root(other));
        let (first, last) = (one.min(other), one.max(other));
        if first != last {
            self.parents[last] = first as u32;
            self.count -= 1;
            self.weights[first] += self.weights[last];
        }
        self.weights[first]
    }

    /// The sample may have missed a small object's short delays, and caught only a long one.
    fn attach_singles<'a>(
        &mut self,
        links: impl IntoIterator<Item = &'a SampledEvent>,
        weights: &[i64],
        heaviest: i64,
    ) {
        for link in links {
            let [one, other] = self.weights_at(link);
            let is_small = |object: u32, weight| {
                weight == weights[object as usize] && weight < heaviest / SMALL
            };
            if (is_small(link.sender, one) || is_small(link.target, other))
                && one + other <= 2 * heaviest
            {
                self.join(link.sender, link.target);
            }
        }
    }

    fn numbered(mut self) -> Groups {
        let (mut numbers, mut count) = (Vec::with_capacity(self.parents.len()), 0);
        for object in 0..self.parents.len() as u32 {
            let earlier = numbers.get(self.root(object)).copied();
            numbers.push(earlier.unwrap_or(count));
            count += u32::from(earlier.is_none());
        }
        Groups { numbers }
    }
}
