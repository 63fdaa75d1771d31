//! Plans the conservative mode's windows from the delays that messages between groups have had.
//!
//! The lookahead is the least delay that has been seen, if the least ones lie close together, as exponential ones do
//! not. Groups are found in sampled events, and mended by the short messages that the run then sends. Where messages
//! between groups often have no delay, a window runs generation by generation.
//!
//! Among few nodes a window is half the lookahead, so that the next can begin before the last markers have come. That
//! hides a wire's latency.

use std::collections::{BTreeSet, VecDeque};
use std::time::Duration;

use super::groups::Groups;
use super::traffic::Traffic;
use crate::control::protocol::{SampledEvent, WindowPlan};
use crate::placement::{Layout, Map};

/// So many of the least delays tell a floor under them from chance.
const LEAST_DELAYS: usize = 8;
/// A message with just the least delay must not be rounded into its own window.
const MARGIN: f64 = 1.0 - 1e-5;
/// Messages with no delay that are rarer than this among the latest events are left to further steps.
const RARE: f64 = 0.01;
const LATEST: usize = 2048;
/// So many short messages are kept, and pairs of objects that have no delay between them.
const MOST_SHORT: usize = 4096;
const MOST_PAIRS: usize = 1 << 15;
/// Objects are joined until each worker has so many events in a window. More gain little, and a large group runs slowly.
const FULL: f64 = 512.0;
/// Between nodes a window takes longer to close.
const FULLER_APART: f64 = 2.0;
/// Groups must make a step so many times as full.
const LEAST_GAIN: f64 = 2.5;
/// A pause waits for a window, so none is planned to take more seconds.
const LONGEST_WINDOW: f64 = 0.02;
/// Nor to have more events, for each object or in all: an object's cache misses are shared by then.
const MOST_EACH: f64 = 64.0;
const MOST_IN_ALL: f64 = 65_536.0;
/// A block should have so many seconds of events in a window, or claiming it costs too much. More than so many events leave
/// the cache.
const LEAST_BLOCK: f64 = 5e-6;
const MOST_IN_BLOCK: f64 = 4096.0;
/// More blocks leave threads less to wait at a window's end, but each adds these seconds to an event, by filling the cache.
/// That may come to this share.
const BLOCK_COST: f64 = 1.5e-9;
const BLOCK_SHARE: f64 = 0.025;
const USUAL_BLOCKS: [f64; 2] = [3.0, 8.0];
/// Among more nodes, twice the markers cost more than the waits that they save.
const MOST_OVERLAPPING: u32 = 15;

/// How a run has lately gone.
#[derive(Clone, Copy, Debug)]
pub struct Pace {
    pub events_per_time: f64,
    /// In seconds.
    pub event_cost: f64,
    /// The simulated time so far.
    pub history: f64,
    pub active: Layout,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Planned {
    pub plan: WindowPlan,
    /// Those of all workers in a step.
    pub events: f64,
    /// Unless too few messages between groups have been seen.
    pub least_delay: Option<f64>,
}

impl Planned {
    /// Whether it is worth a pause. Windows that are too wide for some delays are not narrowed until that takes a
    /// recovery.
    pub fn improves_on(&self, old: WindowPlan) -> bool {
        let new = self.plan;
        let is_capped = self
            .least_delay
            .is_none_or(|delay| delay > 2.0 * new.lookahead());
        new.lookahead() > 1.2 * old.lookahead()
            || new.is_by_generation() && old.width == 0.0 && new.width > 0.0
            || !new.is_by_generation() && is_capped && 4.0 * new.width < old.width
            || new.lookahead() >= 0.9 * old.lookahead()
                && new.blocks.max(old.blocks) > 2 * new.blocks.min(old.blocks)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Pair {
    sender: u32,
    target: u32,
    is_access: bool,
}

/// What came of a search for groups.
pub enum Grouping {
    NoGain,
    /// They would gain, but more events must be seen.
    Incomplete(Map),
    Found(Map, Planned),
}

#[derive(Debug, Default)]
pub struct WindowPlanner {
    /// Messages that were sent within their own window, with a delay.
    short: VecDeque<SampledEvent>,
    /// Those with none, and accesses that have left their group.
    pairs: BTreeSet<Pair>,
    /// After a recovery, even rare ones count until the run is this old.
    strict_until: Option<Duration>,
}

impl WindowPlanner {
    /// `now` is the time since the run began.
    pub fn observe(&mut self, short: &[SampledEvent], now: Duration) {
        if self.strict_until.is_some_and(|until| now > until) {
            *self = Self::default();
        }
        for message in short {
            if message.delay > 0.0 {
                self.short.push_back(*message);
            } else if self.pairs.len() < MOST_PAIRS {
                self.pairs.insert(Pair {
                    sender: message.sender,
                    target: message.target,
                    is_access: message.is_access,
                });
            }
        }
        self.short
            .drain(..self.short.len().saturating_sub(MOST_SHORT));
    }

    /// A cause that comes only once is forgotten, and one that keeps coming costs a number of recoveries that is
    /// logarithmic in the time.
    pub fn recovered(&mut self, now: Duration) {
        self.strict_until = Some((8 * now).max(Duration::from_secs(1)));
    }

    fn pairs(&self) -> impl Iterator<Item = SampledEvent> + Clone {
        self.pairs.iter().map(|pair| SampledEvent {
            sender: pair.sender,
            target: pair.target,
            is_access: pair.is_access,
            ..SampledEvent::default()
        })
    }

    /// The `map`, with objects taken into its groups whose delays under the `lookahead` the sample had missed.
    pub fn mend(&self, traffic: &Traffic, map: &Map, workers: u32, lookahead: f64) -> Option<Map> {
        let links = self
            .pairs()
            .chain(self.short.iter().copied())
            .filter(|link| f64::from(link.delay) < lookahead);
        let is_needed = map.has_groups()
            && links
                .clone()
                .any(|link| !map.are_grouped(link.sender, link.target));
        let groups =
            is_needed.then(|| Groups::mended(map, links, &traffic.weights(), workers))??;
        Some(map.grouped(|object| groups.of(object)))
    }

    /// Looks for groups that make the steps of the `present` plan much fuller. They hold those that were found `so_far`.
    pub fn group(
        &self,
        traffic: &Traffic,
        map: &Map,
        so_far: &Map,
        pace: Pace,
        present: &Planned,
    ) -> Grouping {
        let workers = pace.active.workers();
        let full = FULL
            * f64::from(workers)
            * if pace.active.nodes > 1 {
                FULLER_APART
            } else {
                1.0
            };
        if LEAST_GAIN * present.events > full && !present.plan.is_by_generation() {
            return Grouping::NoGain;
        }
        let known = self.pairs().chain(self.short.iter().copied());
        let links = known.chain(traffic.events().iter().copied());
        let links: Vec<_> = links.filter(|link| link.sender != link.target).collect();
        let enough = (full / pace.events_per_time) as f32;
        let Some((groups, is_complete)) =
            Groups::for_windows(&links, &traffic.weights(), workers, enough, so_far)
        else {
            return Grouping::NoGain;
        };
        let map = map.grouped(|object| groups.of(object));
        let planned = self.plan(traffic, &map, pace);
        match planned.events > LEAST_GAIN * present.events.max(1.0) {
            false => Grouping::NoGain,
            true if is_complete => Grouping::Found(map, planned),
            true => Grouping::Incomplete(map),
        }
    }

    pub fn plan(&self, traffic: &Traffic, map: &Map, pace: Pace) -> Planned {
        let crosses = |link: &&SampledEvent| {
            link.sender != link.target
                && !(map.has_groups() && map.are_grouped(link.sender, link.target))
        };
        let mut known = self.pairs().chain(traffic.some().copied());
        if known.any(|link| link.is_access && crosses(&&link)) {
            // No window holds across an access.
            return Planned::default();
        }
        let zeros = traffic
            .events()
            .iter()
            .rev()
            .take(LATEST)
            .filter(|link| link.delay == 0.0);
        let has_zero_delays = zeros.filter(crosses).count() as f64
            > RARE * traffic.events().iter().rev().take(LATEST).count() as f64
            || self.strict_until.is_some() && self.pairs().any(|link| crosses(&&link));
        let links = traffic.some().chain(&self.short).filter(crosses);
        let least = LeastDelays::of(links.map(|link| link.delay).filter(|delay| *delay > 0.0));

        let workers = f64::from(pace.active.workers());
        let most_events = (MOST_EACH * f64::from(map.objects()))
            .max(MOST_IN_ALL)
            .min(LONGEST_WINDOW * workers / pace.event_cost);
        let overlaps = (2..=MOST_OVERLAPPING).contains(&pace.active.nodes);
        let lookahead = least.map_or(pace.history, |least| MARGIN * least.floor());
        let width =
            (lookahead / (1.0 + f64::from(overlaps))).min(most_events / pace.events_per_time);

        // With few ties, a generation is on one worker.
        let in_generation = 1.0 + (traffic.generation_size() - 1.0) * workers;
        let in_window = width * pace.events_per_time;
        let events = match has_zero_delays || width == 0.0 {
            true => in_generation,
            false => in_window.max(in_generation),
        };
        let each = events / workers;
        let enough = match workers > 1.0 {
            true => {
                (BLOCK_SHARE * pace.event_cost / BLOCK_COST).clamp(USUAL_BLOCKS[0], USUAL_BLOCKS[1])
            }
            false => 1.0,
        };
        let blocks = (each * pace.event_cost / LEAST_BLOCK).min(enough);
        Planned {
            plan: WindowPlan {
                width,
                overlaps,
                has_zero_delays,
                blocks: (blocks.max(each / MOST_IN_BLOCK) as u32).max(1),
            },
            events,
            least_delay: least.map(|least| least.0[0]),
        }
    }
}

/// In rising order.
#[derive(Clone, Copy)]
struct LeastDelays([f64; LEAST_DELAYS]);

impl LeastDelays {
    /// `None` if there are too few.
    fn of(delays: impl Iterator<Item = f32>) -> Option<Self> {
        let mut least = [f32::INFINITY; LEAST_DELAYS];
        for delay in delays {
            if delay < least[LEAST_DELAYS - 1] {
                least[LEAST_DELAYS - 1] = delay;
                least.sort_unstable_by(f32::total_cmp);
            }
        }
        (least[LEAST_DELAYS - 1].is_finite()).then(|| Self(least.map(f64::from)))
    }

    /// A delay that no message is expected to undercut. Least delays that lie close together show a floor. Those that
    /// are spread out show delays that may be as short as chance has it.
    fn floor(self) -> f64 {
        match self.0 {
            // One message may have been seen twice: as a short one, and in the sample.
            [first, _, third, ..] if MARGIN * third <= first => first,
            [first, .., last] => (first - 1.5 * (last - first)).max(0.0),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Rng;

    const OBJECTS: u32 = 400;
    const PACE: Pace = Pace {
        events_per_time: 100.0,
        event_cost: 100e-9,
        history: 3.0,
        active: Layout {
            nodes: 1,
            workers_per_node: 2,
        },
    };

    fn traffic(count: usize, link: impl Fn(&mut Rng, u32) -> (u32, f64)) -> Traffic {
        let (mut traffic, rng) = (Traffic::new(OBJECTS), &mut Rng::new(1, 0));
        for _ in 0..count {
            let sender = rng.below(OBJECTS);
            let (target, delay) = link(rng, sender);
            traffic.add(&[SampledEvent {
                sender,
                target,
                delay: delay as f32,
                ..SampledEvent::default()
            }]);
        }
        traffic
    }

    fn plan(planner: &WindowPlanner, delay: fn(&mut Rng) -> f64) -> WindowPlan {
        let traffic = traffic(4000, |rng, _| (rng.below(OBJECTS), delay(rng)));
        planner.plan(&traffic, &Map::blocks(OBJECTS, 2), PACE).plan
    }

    #[test]
    fn windows_are_as_wide_as_a_floor_under_the_delays() {
        let lookahead = |delay| plan(&WindowPlanner::default(), delay).lookahead();
        assert!((4.99..5.0).contains(&lookahead(|rng| f64::from(5 + rng.below(9)))));
        assert!((4.9..5.0).contains(&lookahead(|rng| 5.0 + rng.exponential(1.0))));
        assert_eq!(lookahead(|rng| rng.exponential(1.0)), 0.0);
        assert_eq!(lookahead(|rng| f64::from(rng.below(9))), 0.0);
    }

    #[test]
    fn one_message_that_is_seen_twice_is_no_floor() {
        let floor = |least: &[f32]| {
            let others = (1..9).map(|delay| delay as f32);
            LeastDelays::of(others.chain(least.iter().copied()))
                .unwrap()
                .floor()
        };
        assert_eq!([floor(&[0.5; 2]), floor(&[0.5; 3])], [0.0, 0.5]);
    }

    #[test]
    fn the_tail_of_exponential_delays_makes_no_groups() {
        let traffic = traffic(4000, |rng, _| (rng.below(OBJECTS), rng.exponential(500.0)));
        let (planner, map) = (WindowPlanner::default(), Map::blocks(OBJECTS, 2));
        let present = planner.plan(&traffic, &map, PACE);
        assert!(matches!(
            planner.group(&traffic, &map, &map, PACE, &present),
            Grouping::NoGain
        ));
    }

    #[test]
    fn a_rare_message_with_no_delay_counts_only_for_a_while_after_a_recovery() {
        let mut planner = WindowPlanner::default();
        let message = SampledEvent {
            target: 1,
            ..SampledEvent::default()
        };
        planner.observe(&[message], Duration::ZERO);
        assert!(!plan(&planner, |_| 1.0).is_by_generation());
        planner.recovered(Duration::from_secs(1));
        assert!(plan(&planner, |_| 1.0).is_by_generation());
        planner.observe(&[], Duration::from_secs(100));
        assert!(!plan(&planner, |_| 1.0).is_by_generation());
    }

    #[test]
    fn objects_with_no_delay_between_them_are_grouped_once_all_their_links_are_known() {
        let link = |rng: &mut Rng, sender| match rng.below(4) {
            0 => (rng.below(OBJECTS), 3.0),
            _ => ((sender + 100) % OBJECTS, 0.0),
        };
        let (planner, map) = (WindowPlanner::default(), Map::blocks(OBJECTS, 2));
        let group = |traffic| {
            planner.group(
                &traffic,
                &map,
                &map,
                PACE,
                &planner.plan(&traffic, &map, PACE),
            )
        };
        assert!(matches!(
            group(traffic(1000, link)),
            Grouping::Incomplete(_)
        ));
        let Grouping::Found(map, planned) = group(traffic(16_000, link)) else {
            panic!("there are groups");
        };
        assert!(map.are_grouped(7, 307) && !map.are_grouped(7, 8));
        assert!((2.99..3.0).contains(&planned.plan.lookahead()));

        let (mut planner, traffic) = (planner, traffic(16_000, link));
        assert!(planner.mend(&traffic, &map, 2, 3.0).is_none());
        let (sender, target) = (7, 8);
        planner.observe(
            &[SampledEvent {
                sender,
                target,
                ..SampledEvent::default()
            }],
            Duration::ZERO,
        );

        let single = map.grouped(|object| if object == 8 { 100 } else { object % 100 });
        assert!(
            planner
                .mend(&traffic, &single, 2, 3.0)
                .unwrap()
                .are_grouped(8, 307)
        );
    }
}
