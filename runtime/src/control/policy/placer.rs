//! Where the objects are while several workers run, and the windows that follow from that.
//!
//! If many sampled events cross between workers, the sample is partitioned. Objects move when that cuts the crossings
//! by a third or doubles the lookahead. A move for load must neither cut heavy traffic nor halve the lookahead.

use std::time::Duration;

use super::balancer::{Balancer, Effort};
use super::forecast::CROSSING_COST;
use super::room::Room;
use super::traffic::Traffic;
use super::windows::{Grouping, Pace, Planned, WindowPlanner};
use crate::control::protocol::{Load, WindowPlan};
use crate::placement::{Bounds, Layout, Map};

/// Crossings that take less of the time than this are left alone.
const LEAST_GAIN: f64 = 0.015;
/// A partition may take this share of the run so far. One that looks promising may take `CHEAP`.
const PARTITION_SHARE: f64 = 0.015;
const CHEAP: Duration = Duration::from_millis(30);

/// The first sample tells of ties and delays. If over this share of it crosses between workers, a
/// partition does not wait for the sparse one that follows.
pub const FIRST_SAMPLE: usize = 8000;
const MANY_CROSSINGS: f64 = 0.14;

/// After so many dense samples for incomplete groups, the next wait for the usual plans.
const SAMPLES_IN_A_ROW: u32 = 8;

/// A sparse sample spans ten windows once it has this share of the events of one.
const FAIR_SAMPLE: f64 = 0.04;

/// A placement for several workers.
#[derive(Clone)]
pub struct ParallelMap {
    pub map: Map,
    /// The workers that may have objects. If they are on several nodes, they are all of those nodes'.
    pub active: Layout,
}

pub struct Placer {
    layout: Layout,
    /// It is kept while one worker runs alone.
    parallel_map: ParallelMap,
    balancer: Balancer,
    room: Room,
    /// Each node's, as it last reported it.
    speeds: Vec<f64>,
    traffic: Traffic,
    planner: WindowPlanner,
    windows: Planned,
    next_partition: Duration,
    /// How many more events are to be sampled densely.
    wanted: usize,
    /// How many have come since none were.
    sparse: usize,
    was_dense: bool,
    has_sampled_densely: bool,
    incomplete_groups: Option<Map>,
    samples_for_groups: u32,
    awaits_groups: bool,
    /// A dense sample is complete, and has not been looked at.
    is_fresh: bool,
}

/// What came of a look at the traffic.
pub enum PartitionResult {
    NotDue,
    /// It took time, and found nothing better.
    NoGain,
    Adopted,
}

/// Every `now` is the time since the run began, and every `event_cost` is in seconds.
impl Placer {
    pub fn new(layout: Layout, map: &Map) -> Self {
        Self {
            layout,
            parallel_map: ParallelMap {
                map: map.clone(),
                active: layout,
            },
            balancer: Balancer::new(layout, map.bounds.clone()),
            room: Room::new(layout),
            speeds: vec![0.0; layout.nodes as usize],
            traffic: Traffic::new(map.objects()),
            planner: WindowPlanner::default(),
            windows: Planned::default(),
            next_partition: Duration::ZERO,
            wanted: FIRST_SAMPLE,
            sparse: 0,
            was_dense: true,
            has_sampled_densely: false,
            incomplete_groups: None,
            samples_for_groups: 0,
            awaits_groups: false,
            is_fresh: false,
        }
    }

    pub fn parallel_map(&self) -> &ParallelMap {
        &self.parallel_map
    }

    pub fn room(&self) -> &Room {
        &self.room
    }

    pub fn traffic(&self) -> &Traffic {
        &self.traffic
    }

    pub fn set_parallel_map(&mut self, parallel_map: ParallelMap) {
        self.parallel_map = parallel_map;
        self.balancer.adopt(&self.parallel_map.map.bounds);
    }

    /// The bounds that share the line evenly among these workers.
    fn even_bounds(&self, active: Layout) -> Bounds {
        let blocks = Map::blocks(self.parallel_map.map.objects(), active.workers());
        blocks.widened(self.layout.workers()).bounds
    }

    /// Whether these workers' nodes could take all objects from where the `present` map has them.
    pub fn has_room_on(&self, active: Layout, present: &Map) -> bool {
        self.room.admits(&present.bounds, &self.even_bounds(active))
    }

    pub fn resize(&mut self, active: Layout) {
        let map = self.parallel_map.map.with_bounds(self.even_bounds(active));
        self.set_parallel_map(ParallelMap { map, active });
    }

    /// Every worker's. One that rests has done nothing. If a node's threads share its objects, they count as
    /// having shared its load evenly, so that only the differences between nodes move any.
    fn efforts(&self, loads: &[Load], are_shared: bool) -> Vec<Effort> {
        let (layout, threads) = (self.layout, self.parallel_map.active.workers_per_node);
        let idle = |worker| Effort {
            seconds: 0.0,
            capacity: self.speeds[layout.node_of(worker) as usize],
        };
        let mut efforts: Vec<_> = (0..layout.workers()).map(idle).collect();
        for load in loads {
            let (count, presence) = if are_shared {
                (threads, 1.0)
            } else {
                (1, load.presence)
            };
            for effort in &mut efforts[load.worker as usize..][..count as usize] {
                effort.seconds = load.useful / f64::from(count);
                effort.capacity *= presence;
            }
        }
        efforts
    }

    pub fn observe(&mut self, loads: &[Load], now: Duration) {
        // The request for a dense sample outlasts the need by a round.
        let is_sparse = self.wanted == 0 && !std::mem::take(&mut self.was_dense);
        self.was_dense |= self.wanted > 0;
        let count = loads.iter().map(|load| load.events.len()).sum::<usize>();
        self.sparse = if is_sparse { self.sparse + count } else { 0 };
        for load in loads {
            self.room.observe(load);
            let speed = &mut self.speeds[self.layout.node_of(load.worker) as usize];
            *speed = load.speed.max(*speed);
            self.planner.observe(&load.short, now);
            self.traffic.add(&load.events);
            self.is_fresh |= (1..=load.events.len()).contains(&self.wanted);
            self.wanted = self.wanted.saturating_sub(load.events.len());
        }
    }

    /// Starts the first sample again.
    pub fn forget_sample(&mut self) {
        (self.traffic, self.wanted) = (Traffic::new(self.parallel_map.map.objects()), FIRST_SAMPLE);
    }

    /// The share of the events that would go from one worker to another.
    pub fn crossing_share(&self) -> f64 {
        self.traffic.crossings(&self.parallel_map.map).share
    }

    pub fn has_fresh_sample(&self) -> bool {
        self.is_fresh
    }

    pub fn wants_events(&self) -> bool {
        self.wanted > 0
    }

    /// Whether a dense sample is being taken to complete the groups.
    pub fn awaits_groups(&self) -> bool {
        self.awaits_groups
    }

    /// True once, when that is done.
    pub fn take_sample_for_groups(&mut self) -> bool {
        self.wanted == 0 && std::mem::take(&mut self.awaits_groups)
    }

    /// As last planned.
    pub fn windows(&self) -> &Planned {
        &self.windows
    }

    pub fn keep_plan(&mut self, plan: WindowPlan) {
        self.windows.plan = plan;
    }

    pub fn recovered(&mut self, now: Duration) {
        self.planner.recovered(now);
    }

    /// Gives the workers as many events each. True if they were far from that.
    pub fn even_counts(&mut self) -> bool {
        // A window runs in order of objects, so only a sample of many is fair to all.
        self.sparse as f64 >= FAIR_SAMPLE * self.windows.events && self.even_counts_of(self.sparse)
    }

    fn even_counts_of(&mut self, latest: usize) -> bool {
        let ParallelMap { map, active } = &self.parallel_map;
        let even = self.traffic.evened(map, active.workers(), latest);
        let even = even.filter(|even| self.room.admits(&map.bounds, &even.bounds));
        even.map(|map| {
            self.set_parallel_map(ParallelMap {
                map,
                ..self.parallel_map
            })
        })
        .is_some()
    }

    /// True if the groups were incomplete.
    pub fn mend_groups(&mut self) -> bool {
        let ParallelMap { map, active } = &mut self.parallel_map;
        let mended = self.planner.mend(
            &self.traffic,
            map,
            active.workers(),
            self.windows.plan.lookahead(),
        );
        mended.map(|mended| *map = mended).is_some()
    }

    pub fn plan_windows(&mut self, pace: Pace, may_group: bool) {
        let (traffic, map) = (&self.traffic, &self.parallel_map.map);
        self.windows = self.planner.plan(traffic, map, pace);
        if !may_group || traffic.events().len() < map.objects() as usize {
            return;
        }
        let so_far = self.incomplete_groups.take();
        match self.planner.group(
            traffic,
            map,
            so_far.as_ref().unwrap_or(map),
            pace,
            &self.windows,
        ) {
            Grouping::NoGain => {}
            Grouping::Found(map, planned) => {
                (self.parallel_map.map, self.windows) = (map, planned);
                self.even_counts_of(usize::MAX);
            }
            Grouping::Incomplete(map) => {
                self.incomplete_groups = Some(map);
                if self.wanted == 0 {
                    // There is no other dense sample, so this must also do for a partition.
                    let lacking = self.traffic.needed().saturating_sub(traffic.events().len());
                    self.wanted = lacking.max(self.traffic.needed() / 2);
                    self.has_sampled_densely = true;
                    self.samples_for_groups += 1;
                }
                self.awaits_groups = self.samples_for_groups <= SAMPLES_IN_A_ROW;
            }
        }
    }

    /// Places the objects by their traffic, if that is affordable and may repay a move.
    pub fn follow_traffic(
        &mut self,
        now: Duration,
        event_cost: f64,
        move_cost: Duration,
    ) -> PartitionResult {
        self.is_fresh = false;
        if now < self.next_partition || self.wants_events() {
            return PartitionResult::NotDue;
        }
        let share = self.traffic.crossings(&self.parallel_map.map).share;
        if !self.traffic.is_enough() {
            if share > MANY_CROSSINGS
                && !self.has_sampled_densely
                && self.traffic.partition_cost(true) < CHEAP
            {
                (self.wanted, self.has_sampled_densely) = (self.traffic.needed(), true);
            }
            return PartitionResult::NotDue;
        }
        let gain = share * CROSSING_COST / event_cost;
        if gain < LEAST_GAIN || now.mul_f64(gain.min(1.0)) < move_cost {
            self.next_partition = now * 3 / 2;
            return PartitionResult::NotDue;
        }
        let has_repeats = self.traffic.has_repeats();
        let cost = self.traffic.partition_cost(has_repeats);
        let affordable = cost.div_f64(PARTITION_SHARE);
        if now < affordable && !(has_repeats && cost < CHEAP && self.next_partition < 8 * CHEAP) {
            self.next_partition = affordable.min(4 * now);
            return PartitionResult::NotDue;
        }
        self.next_partition = (4 * now).max(affordable).max(8 * CHEAP);
        let map = self
            .traffic
            .better_map(&self.parallel_map.map, self.parallel_map.active);
        let Some(map) = map else {
            return PartitionResult::NoGain;
        };
        self.set_parallel_map(ParallelMap {
            map,
            ..self.parallel_map
        });
        PartitionResult::Adopted
    }

    /// Shifts the bounds between the workers if their loads call for that, unless it would cut
    /// across heavy traffic or much shorten a `lookahead` that is relied on. True if it has.
    pub fn even_out(
        &mut self,
        loads: &[Load],
        are_shared: bool,
        event_cost: f64,
        move_cost: Duration,
        lookahead: f64,
    ) -> bool {
        let efforts = self.efforts(loads, are_shared);
        let Some(bounds) =
            self.balancer
                .judge(&efforts, self.parallel_map.active, move_cost, || {
                    self.traffic.spread(&self.parallel_map.map)
                })
        else {
            return false;
        };
        let old = &self.parallel_map.map.bounds;
        let bounds = self.room.fit(old, &bounds).unwrap_or_else(|| old.clone());
        let map = self.parallel_map.map.with_bounds(bounds);
        let [old, new] =
            [&self.parallel_map.map, &map].map(|map| self.traffic.exact_crossings(map));
        let loss = (new.share - old.share) * CROSSING_COST / event_cost;
        let pays = map != self.parallel_map.map
            && loss < self.balancer.expected_gain() / 2.0
            && new.least_delay >= lookahead / 2.0;
        if pays {
            // Most links between the workers stay, so what is known of their delays does too.
            self.parallel_map.map = map;
        }
        self.balancer.adopt(&self.parallel_map.map.bounds);
        pays
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::control::protocol::SampledEvent;

    /// Whether a worker with most of the load gives some away, if each object talks to this other.
    fn gives_away(partner: fn(u32) -> u32, delay: f32, lookahead: f64) -> bool {
        let layout = Layout {
            nodes: 1,
            workers_per_node: 2,
        };
        let mut placer = Placer::new(layout, &Map::blocks(1000, 2));
        let event = |sender| SampledEvent {
            sender,
            target: partner(sender),
            delay,
            ..SampledEvent::default()
        };
        let loads = [(0, 0.006), (1, 0.004)].map(|(worker, useful)| Load {
            worker,
            useful,
            speed: 1.0,
            presence: 1.0,
            events: (0..1000).map(event).collect(),
            ..Load::default()
        });
        placer.observe(&loads, Duration::ZERO);
        (0..50).any(|_| placer.even_out(&loads, false, 100e-9, Duration::ZERO, lookahead))
    }

    #[test]
    fn load_does_not_move_across_heavy_traffic_or_short_links() {
        let (neighbour, mirror) = (
            |id| id + u32::from(id % 500 < 499),
            |id| id / 500 * 500 + 499 - id % 500,
        );
        assert!(gives_away(neighbour, 10.0, 10.0));
        assert!(!gives_away(mirror, 10.0, 10.0));
        assert!(!gives_away(neighbour, 1.0, 10.0));
    }
}
