//! A sample of recent events, and what it says of a placement.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use super::groups::Groups;
use super::spread::{Spread, Timed};
use crate::control::protocol::SampledEvent;
use crate::event::digest::mix;
use crate::outcome::mode::Bottleneck;
use crate::placement::{Layout, Map, WeightedGraph, partition};

/// A partition needs `EACH` events an object, and more of them while they are `FEW` in all. The sample
/// keeps no more.
const EACH: usize = 8;
const EACH_OF_FEW: usize = 48;
const FEW: usize = 56_000;
const FEWEST: usize = 1 << 14;
const MOST: usize = 1 << 21;
/// One event in this many is kept out of a partition, to judge it by.
const HELD_OUT: usize = 5;
/// What a partition takes for each event of the sample, if pairs repeat and if they do not.
const PARTITION_COSTS: [Duration; 2] = [Duration::from_nanos(200), Duration::from_nanos(1000)];
/// A cut along a few long links is worth some imbalance.
const GROUP_SLACK_PERCENT: u8 = 5;
const SLACK_PERCENT: u8 = 1;
/// An access between workers takes a round trip and a second run of its event: about as much as so many messages.
const ACCESS_WEIGHT: u32 = 20;
/// An object is named as a bottleneck only on so many timed events of its own.
const LEAST_TIMED: usize = 16;

/// The fullest share must be so many times what it could be, by so many events for each worker.
const UNEVEN: f64 = 1.1;
const EVEN_SAMPLE: usize = 1000;

/// So many tell where the load lies.
const MOST_TIMED: usize = 2048;

pub struct Traffic {
    objects: u32,
    events: VecDeque<SampledEvent>,
}

/// The messages between workers under some map.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Crossings {
    /// Of all events. An access counts as the messages that would cost as much.
    pub share: f64,
    pub least_delay: f64,
}

impl Traffic {
    pub fn new(objects: u32) -> Self {
        Self {
            objects,
            events: VecDeque::new(),
        }
    }

    /// The events that a partition needs.
    pub fn needed(&self) -> usize {
        let objects = self.objects as usize;
        (EACH_OF_FEW * objects)
            .clamp(FEWEST, FEW)
            .max(EACH * objects)
    }

    pub fn add(&mut self, events: &[SampledEvent]) {
        let room = if self.needed() > MOST {
            FEWEST
        } else {
            self.needed()
        };
        let excess = (self.events.len() + events.len()).saturating_sub(room);
        self.events.drain(..excess.min(self.events.len()));
        self.events.extend(events);
    }

    /// Enough of the events for a share to be known well.
    pub fn some(&self) -> impl Iterator<Item = &SampledEvent> {
        self.events.iter().step_by(self.events.len() / FEWEST + 1)
    }

    /// The oldest first.
    pub fn events(&self) -> &VecDeque<SampledEvent> {
        &self.events
    }

    pub fn crossings(&self, map: &Map) -> Crossings {
        crossings(self.some(), map)
    }

    /// The same by every event, for a map that differs in only a few objects.
    pub fn exact_crossings(&self, map: &Map) -> Crossings {
        crossings(self.events.iter().rev().take(2 * FEW), map)
    }

    pub fn spread(&self, map: &Map) -> Spread {
        let timed = |event: &SampledEvent| {
            Some(Timed {
                rank: map.rank_of(event.target),
                nanoseconds: event.nanoseconds?.get(),
            })
        };
        // The latest, since the load may wander.
        Spread::new(
            self.events
                .iter()
                .rev()
                .filter_map(timed)
                .take(MOST_TIMED)
                .collect(),
        )
    }

    /// The events that a worker or a block has in the generation of a typical event.
    pub fn generation_size(&self) -> f64 {
        let last_of_theirs = self.some().filter(|event| !event.is_tied).count();
        (self.some().count() + 1) as f64 / (last_of_theirs + 1) as f64
    }

    pub fn is_enough(&self) -> bool {
        self.events.len() >= self.needed()
    }

    pub fn partition_cost(&self, has_repeats: bool) -> Duration {
        PARTITION_COSTS[usize::from(!has_repeats)] * self.needed().min(MOST) as u32
    }

    /// Whether the same pairs of objects keep talking, as they do not if targets are drawn at random.
    pub fn has_repeats(&self) -> bool {
        // All events of some of the objects, since a thinner sample has fewer repeats.
        let thinning = (self.events.len() / 4000).next_power_of_two() as u64;
        let pairs = self
            .events
            .iter()
            .map(|e| (e.sender.min(e.target), e.sender.max(e.target)));
        let is_chosen =
            |&(one, other): &(u32, u32)| one != other && mix(one.into()) & (thinning - 1) == 0;
        let mut pairs: Vec<_> = pairs.filter(is_chosen).collect();
        let all = pairs.len();
        pairs.sort_unstable();
        pairs.dedup();
        pairs.len() < all * 4 / 5
    }

    /// By object. One that was not seen weighs a little, so that those are shared out too.
    pub fn weights(&self) -> Vec<i64> {
        let mut weights = vec![1; self.objects as usize];
        self.events
            .iter()
            .filter(|event| !event.is_access)
            .for_each(|event| weights[event.target as usize] += 4);
        weights
    }

    /// The `map`'s line, shared so that these `workers` have as many of the `latest` events each, unless they nearly do.
    pub fn evened(&self, map: &Map, workers: u32, latest: usize) -> Option<Map> {
        let events = self.events.iter().rev().take(latest.min(FEWEST));
        let mut ranks: Vec<_> = events.map(|event| map.rank_of(event.target)).collect();
        ranks.sort_unstable();
        let most = |map: &Map| {
            let before = |bound: u32| ranks.partition_point(|rank| *rank < bound);
            map.bounds
                .windows(2)
                .map(|ends| before(ends[1]) - before(ends[0]))
                .max()
        };
        let bound = |worker: u32| match ranks.get(ranks.len() * worker as usize / workers as usize)
        {
            _ if worker == 0 => 0,
            rank => rank.map_or(map.objects(), |rank| map.nearest_group_start(*rank)),
        };
        let even = map.with_bounds((0..=map.workers()).map(bound).collect());
        let is_known = ranks.len() >= EVEN_SAMPLE * workers as usize;
        (is_known && UNEVEN * most(&even)? as f64 <= most(map)? as f64).then_some(even)
    }

    /// A map for this layout, if by the held-out events it is much better than the `present`.
    pub fn better_map(&self, present: &Map, layout: Layout) -> Option<Map> {
        let part = |is_held_out| {
            let events = self.events.iter().enumerate();
            events
                .filter_map(move |(n, event)| ((n % HELD_OUT == 0) == is_held_out).then_some(event))
        };
        let weights = self.weights();
        let groups = Groups::of_map(present, &weights)
            .or_else(|| Groups::find(&self.events, &weights, layout.workers()));
        let map = match &groups {
            Some(groups) => {
                let network = network(groups.weights(&weights), self.events.iter(), |object| {
                    groups.of(object)
                });
                let map = partition(&network, layout, GROUP_SLACK_PERCENT);
                let worker_of = |object| map.worker_of(groups.of(object));
                let map = Map::table(self.objects, layout.workers(), worker_of).ok()?;
                match present.has_groups() {
                    true => map.grouped(|object| groups.of(object)),
                    false => map,
                }
            }
            None => partition(
                &network(weights, part(false), |object| object),
                layout,
                SLACK_PERCENT,
            ),
        };
        let (old, new) = (crossings(part(true), present), crossings(part(true), &map));
        let has_longer_windows = groups.is_some()
            && new.least_delay > 2.0 * old.least_delay
            && new.share < 1.1 * old.share;
        (new.share < old.share * 2.0 / 3.0 || has_longer_windows)
            .then(|| map.widened(present.workers()))
    }

    /// The object that takes most of the time, if no number of `workers` could share the rest evenly.
    pub fn bottleneck(&self, workers: u32) -> Option<Bottleneck> {
        let mut times = BTreeMap::<u32, Vec<u32>>::new();
        for event in self.some() {
            if let Some(time) = event.nanoseconds {
                times.entry(event.target).or_default().push(time.get());
            }
        }
        // By medians, since an event may have been timed while its thread had lost its core.
        let total = |times: &mut Vec<u32>| {
            let middle = (times.len() - 1) / 2;
            f64::from(*times.select_nth_unstable(middle).1) * times.len() as f64
        };
        let totals: Vec<_> = (times.iter_mut())
            .map(|(object, times)| (*object, total(times), times.len()))
            .collect();
        let all: f64 = totals.iter().map(|(_, total, _)| total).sum();
        let known = totals
            .into_iter()
            .filter(|(.., count)| *count >= LEAST_TIMED);
        let (object, most, _) = known.max_by(|a, b| a.1.total_cmp(&b.1))?;
        let share = most / all;
        (share * f64::from(workers) > 1.2).then_some(Bottleneck { object, share })
    }
}

fn weight(event: &SampledEvent) -> u32 {
    if event.is_access { ACCESS_WEIGHT } else { 1 }
}

fn network<'a>(
    weights: Vec<i64>,
    events: impl Iterator<Item = &'a SampledEvent>,
    vertex_of: impl Fn(u32) -> u32,
) -> WeightedGraph {
    let pairs = events.map(|event| {
        (
            vertex_of(event.sender),
            vertex_of(event.target),
            i64::from(weight(event)),
        )
    });
    WeightedGraph::new(
        weights,
        pairs.flat_map(|(one, other, weight)| [(one, other, weight), (other, one, weight)]),
    )
}

fn crossings<'a>(events: impl Iterator<Item = &'a SampledEvent>, map: &Map) -> Crossings {
    let (mut all, mut crossing, mut least_delay) = (0, 0, f32::INFINITY);
    for event in events {
        all += u32::from(!event.is_access);
        if event.sender != event.target
            && map.worker_of(event.sender) != map.worker_of(event.target)
        {
            (crossing, least_delay) = (crossing + weight(event), least_delay.min(event.delay));
        }
    }
    Crossings {
        share: f64::from(crossing) / f64::from(all.max(1)),
        least_delay: least_delay.into(),
    }
}

#[cfg(test)]
mod tests {
    use std::num::NonZero;

    use super::*;
    use crate::Rng;

    const TWO: Layout = Layout {
        nodes: 1,
        workers_per_node: 2,
    };

    fn sample(target_of: impl Fn(u32, &mut Rng) -> u32, time_of: impl Fn(u32) -> u32) -> Traffic {
        let (mut traffic, mut rng) = (Traffic::new(1000), Rng::new(1, 0));
        for _ in 0..40_000 {
            let sender = rng.below(1000);
            let target = target_of(sender, &mut rng);
            traffic.add(&[SampledEvent {
                is_access: false,
                sender,
                target,
                delay: if sender % 20 == target % 20 {
                    1.0
                } else {
                    50.0
                },
                nanoseconds: NonZero::new(time_of(target)),
                is_tied: false,
            }]);
        }
        traffic
    }

    #[test]
    fn objects_that_talk_are_put_together_and_the_lookahead_grows() {
        let mostly_alike = |sender: u32, rng: &mut Rng| match rng.below(20) {
            0 | 1 => (sender + [1, 7][rng.below(2) as usize]) % 1000,
            _ => (sender + [20, 740, 260, 320, 880][rng.below(5) as usize]) % 1000,
        };
        let (traffic, blocks) = (sample(mostly_alike, |_| 100), Map::blocks(1000, 2));
        let (before, map) = (
            traffic.crossings(&blocks),
            traffic.better_map(&blocks, TWO).unwrap(),
        );
        let after = traffic.crossings(&map);
        assert!(traffic.has_repeats() && before.share > 0.25 && after.share < 0.12);
        assert_eq!((before.least_delay, after.least_delay), (1.0, 50.0));
        assert_eq!(traffic.bottleneck(2), None);
    }

    #[test]
    fn chance_in_the_sample_moves_nothing() {
        let traffic = sample(|_, rng| rng.below(1000), |_| 100);
        assert!(!traffic.has_repeats());
        assert_eq!(traffic.better_map(&Map::blocks(1000, 2), TWO), None);
    }

    #[test]
    fn uneven_shares_are_evened_and_even_ones_stay() {
        let (traffic, blocks) = (
            sample(|sender, _| sender % 200, |_| 100),
            Map::blocks(1000, 2),
        );
        let even = traffic.evened(&blocks, 2, 9000).unwrap();
        assert!((95..105).contains(&even.bounds[1]), "{:?}", even.bounds);
        assert_eq!(traffic.evened(&even, 2, 9000), None);
    }

    #[test]
    fn a_bottleneck_is_found_by_its_time() {
        let traffic = sample(
            |sender, _| sender % 100,
            |target| if target == 7 { 39_600 } else { 100 },
        );
        let Bottleneck { object, share } = traffic.bottleneck(2).unwrap();
        assert!(object == 7 && (0.75..0.85).contains(&share), "{share}");
    }
}
