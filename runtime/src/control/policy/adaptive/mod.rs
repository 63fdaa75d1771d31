//! The default policy: measures the run, forecasts the alternatives, and tries those that may win.

mod planning;
mod ways;

use std::time::Duration;

use self::ways::{ALONE, Incumbent};
use super::capacity::Capacity;
use super::chooser::Chooser;
use super::margin::{self, MarginPolicy};
use super::meter::{Period, RateMeter, Reading};
use super::placer::{FIRST_SAMPLE, ParallelMap, PartitionResult, Placer};
use super::renewal::Renewal;
use super::{Change, ChangeCost, Policy, Status, without_outlier};
use crate::control::config::NodeConfig;
use crate::control::protocol::{Load, LoadRequest};
use crate::control::tuning::Tuning;
use crate::outcome::mode::{Diagnosis, Mode, Reason};
use crate::placement::{Layout, Map};

/// A partition for more workers than this would stall them all for too long.
const MOST_PARTITIONED: u32 = 64;
/// Objects that took longer than this to make took most of it in page faults, as their copy will.
const WARM_MEMORY: Duration = Duration::from_millis(10);
/// A move of load counts as at least this expensive in the conservative mode. Activity often sweeps through
/// such models, and to follow it loses more than it wins.
const LEAST_MOVE_IN_STEP: Duration = Duration::from_millis(8);

/// What objects tell each other at the start time is seldom like the rest of a run. For so long, it is not measured.
const LONGEST_AT_START: Duration = Duration::from_millis(50);

pub struct Adaptive {
    capacity: Capacity,
    tuning: Tuning,
    shares_state: bool,
    /// The clock and the simulated time when the run began.
    origin: (Duration, f64),
    /// Whether it still goes by generations, to find out what it is like.
    is_starting: bool,
    has_left_start: bool,
    /// When to plan the windows again.
    next_plan: Duration,
    meter: RateMeter,
    placer: Placer,
    copies: Renewal,
    move_cost: Duration,
    /// The seconds that clones took an event in the shared mode, and when that was.
    clone_cost: (f64, Duration),
    chooser: Chooser,
    /// While there is a trial.
    incumbent: Option<Incumbent>,
    margins: MarginPolicy,
    /// With which that mode last began.
    optimistic_map: Option<Map>,
    /// After a recovery, a mode that is pinned is not taken up again before this.
    logged_until: Duration,
    /// This policy has itself taken time since then, which no mode must be blamed for, and whether that was in vain.
    stall: Option<(Duration, bool)>,
    diagnosis: Diagnosis,
}

impl Adaptive {
    pub fn new(tuning: Tuning, node: &NodeConfig, cores: u32, shares_state: bool) -> Self {
        let layout = node.layout;
        Self {
            capacity: Capacity {
                layout,
                sites: node.sites.clone(),
                cores,
            },
            tuning,
            shares_state,
            origin: (Duration::ZERO, 0.0),
            is_starting: false,
            has_left_start: false,
            next_plan: Duration::ZERO,
            meter: RateMeter::default(),
            placer: Placer::new(layout, &node.map),
            copies: Renewal::default(),
            move_cost: Duration::ZERO,
            clone_cost: (0.0, Duration::ZERO),
            chooser: Chooser::default(),
            incumbent: None,
            margins: MarginPolicy::default(),
            optimistic_map: None,
            logged_until: Duration::ZERO,
            stall: None,
            diagnosis: Diagnosis {
                optimistic: Some(Reason::Start),
                ..Diagnosis::default()
            },
        }
    }

    fn reading(&self, status: &Status) -> Reading {
        Reading {
            now: status.now - self.origin.0,
            committed: status.committed,
        }
    }

    /// The workers that have objects while several run.
    fn active(&self) -> Layout {
        self.placer.parallel_map().active
    }

    fn workers(&self) -> u32 {
        self.active().workers()
    }

    /// Goes on in this mode, with the present placement.
    fn change(&self, mode: Mode, status: &Status) -> Change {
        let map = &self.placer.parallel_map().map;
        let map = match mode {
            Mode::Sequential => Map::first_alone(map.objects(), map.workers()),
            // Any of a node's threads can take any block.
            Mode::Conservative
                if status.mode == mode
                    && map.has_line_of(status.map)
                    && [map, status.map]
                        .iter()
                        .all(|map| self.is_on_first_node(map)) =>
            {
                status.map.clone()
            }
            Mode::Conservative | Mode::Optimistic => map.clone(),
            Mode::Shared => map.gathered(self.capacity.layout),
        };
        self.change_with(mode, map, status)
    }

    fn change_with(&self, mode: Mode, map: Map, status: &Status) -> Change {
        let stays = status.mode == mode && map == *status.map;
        let margin = status.margin.filter(|_| stays);
        let copies = match mode {
            // A trial is soon over, and would cost twice as much with a copy.
            Mode::Sequential => !self.chooser.is_trying(),
            Mode::Optimistic | Mode::Shared if margin.is_none() => false,
            _ if stays => self.is_copy_due(status),
            _ => self.is_start_too_far(status),
        };
        Change {
            mode,
            map,
            plan: self.placer.windows().plan,
            margin,
            threads: self.active().workers_per_node,
            copies,
        }
    }

    fn is_on_first_node(&self, map: &Map) -> bool {
        map.bounds[self.capacity.layout.workers_per_node as usize] == map.objects()
    }

    fn with_margin(margin: Option<u8>, change: Change) -> Change {
        Change {
            margin,
            copies: match margin {
                Some(_) => true,
                None => change.copies && !change.mode.is_logged(),
            },
            ..change
        }
    }

    fn is_start_too_far(&self, status: &Status) -> bool {
        (self.copies).is_start_too_far(status.began_with_init, self.reading(status).now)
    }

    fn is_copy_due(&self, status: &Status) -> bool {
        let now = self.reading(status).now;
        (!status.mode.is_logged() || status.margin.is_some())
            && self.copies.is_due(status.mode, status.began_with_init, now)
    }

    /// Rests the workers for which there is no core, and drops the log of a lone one. No trial is needed.
    fn fit_cores(&mut self, status: &Status) -> Option<Change> {
        let is_crowded = self.active().workers_per_node > self.capacity.cores
            && self.tuning.rebalance
            && self.active().nodes == 1
            && self.meter.recent().is_some();
        if is_crowded {
            self.placer.resize(Layout {
                nodes: 1,
                workers_per_node: self.capacity.cores,
            });
        }
        let is_alone =
            self.workers() == 1 && self.allows(Mode::Sequential) && status.mode.is_logged();
        if is_alone {
            self.diagnosis.note(Mode::Sequential, Reason::OneWorker);
        }
        let mode = if is_alone {
            Mode::Sequential
        } else {
            status.mode
        };
        (is_crowded || is_alone).then(|| self.change(mode, status))
    }

    /// Takes up the mode that is pinned, as soon as the run can go in that.
    fn follow_pin(&mut self, status: &Status) -> Option<Change> {
        let mode = self.tuning.mode.filter(|mode| *mode != status.mode)?;
        let is_barred = mode == Mode::Conservative && self.bar_to_windows(status).is_some();
        (!is_barred && self.reading(status).now >= self.logged_until)
            .then(|| self.change(mode, status))
    }

    /// Leaves objects out of the log, once it is known which ones stragglers reach, and for as long as that pays.
    fn select_objects(
        &mut self,
        period: &Period,
        status: &Status,
        loads: &[Load],
    ) -> Option<Change> {
        let reading = self.reading(status);
        let near: u32 = loads.iter().map(|load| load.near_stragglers).sum();
        let (objects, has_room) = (status.map.objects(), self.placer.room().admits_copies());
        let margin = match status.margin {
            _ if status.mode != Mode::Optimistic || !self.tuning.selective || self.shares_state => {
                return None;
            }
            Some(_) if has_room && margin::pays(near, objects) => return None,
            Some(_) => None,
            None if !has_room
                || period.has_long_events(status.mode)
                || !self.copies.affords_margin(reading.now)
                || reading.now < self.logged_until =>
            {
                return None;
            }
            None => Some(self.margins.judge(reading, near, objects)?),
        };
        // Workers know the objects to log only for the shares that they have.
        let change = self.change_with(status.mode, status.map.clone(), status);
        Some(Self::with_margin(margin, change))
    }

    /// Whether it is worth the time to look for a better placement.
    fn seeks_placement(&self, status: &Status) -> bool {
        match status.mode {
            Mode::Conservative | Mode::Optimistic => true,
            Mode::Shared => false,
            // Accesses between workers cost so much that several may have lost by their placement alone.
            Mode::Sequential => {
                self.tuning.mode.is_none()
                    && (self.shares_state || self.chooser.credit(self.reading(status).now) >= 0.0)
            }
        }
    }

    fn follow_traffic(&mut self, period: &Period, status: &Status) -> Option<Change> {
        if !self.tuning.rebalance
            || !self.placer.room().admits_copies()
            || self.workers() > MOST_PARTITIONED
            || !self.seeks_placement(status)
        {
            return None;
        }
        let (now, cost) = (self.reading(status).now, period.event_cost(status.mode));
        let partition = self.placer.follow_traffic(now, cost, self.move_cost);
        self.stall = match partition {
            PartitionResult::NotDue => None,
            PartitionResult::NoGain => Some((now, true)),
            PartitionResult::Adopted => Some((now, false)),
        };
        let PartitionResult::Adopted = partition else {
            return None;
        };
        // The windows may be others now.
        self.plan_windows(period, cost, status);
        self.chooser.forget(|way| way != ALONE);
        (status.mode != Mode::Sequential).then(|| self.change(status.mode, status))
    }

    fn even_out(&mut self, period: &Period, status: &Status, loads: &[Load]) -> Option<Change> {
        let (cost, lookahead) = match status.mode {
            _ if !self.tuning.rebalance => return None,
            Mode::Sequential => return None,
            Mode::Conservative | Mode::Shared if self.active().nodes == 1 => return None,
            Mode::Conservative => (
                LEAST_MOVE_IN_STEP.max(self.move_cost + self.copies.cost),
                status.plan.lookahead(),
            ),
            // A move also turns the whole log on for a while.
            Mode::Optimistic if status.margin.is_some() => {
                (2 * self.move_cost + self.copies.cost, 0.0)
            }
            Mode::Optimistic | Mode::Shared => (self.move_cost, 0.0),
        };
        let has_moved = self.placer.even_out(
            loads,
            status.mode == Mode::Shared,
            period.event_cost(status.mode),
            cost,
            lookahead,
        );
        has_moved.then(|| self.change(status.mode, status))
    }

    fn decide(&mut self, status: &Status, loads: &[Load], ends_period: bool) -> Option<Change> {
        let period = *self.meter.recent().filter(|_| !loads.is_empty())?;
        let mut change = None;
        if self.placer.take_sample_for_groups() {
            self.next_plan = Duration::ZERO;
            change = self.replan(&period, status);
        }
        // If no groups were found, this comes before a trial can judge the workers by a poor placement.
        if change.is_none()
            && self.workers() > 1
            && !self.placer.awaits_groups()
            && (ends_period || self.placer.has_fresh_sample())
        {
            change = self.follow_traffic(&period, status);
        }
        change = change.or_else(|| self.replan(&period, status));
        if self.capacity.layout.workers() == 1 {
            return change;
        }
        if ends_period && self.stall.is_none() {
            change = change
                .or_else(|| self.start_trial(&period, status))
                .or_else(|| self.select_objects(&period, status, loads));
        }
        change.or_else(|| self.even_out(&period, status, loads))
    }
}

impl Policy for Adaptive {
    fn start(&mut self, status: &Status, cost: Duration) -> Option<Change> {
        self.origin = (status.now, status.time);
        // Until they are timed, these are supposed to take a part of what making the objects took.
        (self.move_cost, self.copies.cost) =
            (cost / 3, cost / 4 + cost.saturating_sub(WARM_MEMORY));
        self.meter.skip_to(self.reading(status), status.time);
        self.start_by_generations(status)
            .or_else(|| self.follow_pin(status))
            .or_else(|| self.fit_cores(status))
    }

    fn wants_loads(&self, status: &Status) -> Option<LoadRequest> {
        let workers = self.capacity.layout.workers();
        let may_change = workers > 1
            || self.allows(Mode::Conservative)
                && (status.mode == Mode::Conservative || self.tuning.mode.is_some());
        let reading = self.reading(status);
        let has_sample =
            self.is_starting && self.meter.unmeasured(reading) > 2 * FIRST_SAMPLE as u64;
        let is_due = may_change && (has_sample || self.meter.is_due(reading, workers));
        is_due.then(|| LoadRequest {
            is_dense: self.placer.wants_events()
                && (workers > 1 || self.is_starting || self.placer.awaits_groups()),
        })
    }

    fn review(&mut self, status: &Status, mut loads: Vec<Load>) -> Option<Change> {
        let (reading, mut ends_period) = (self.reading(status), false);

        if self.is_starting
            && status.time > self.origin.1
            && !std::mem::replace(&mut self.has_left_start, true)
        {
            // What has happened at the start time says nothing of the rate, nor of ties.
            self.meter.skip_to(reading, status.time);
            self.placer.forget_sample();
            loads.iter_mut().for_each(|load| load.events.clear());
        }
        let stall = self.stall.take();
        if let Some((since, is_in_vain)) = stall {
            if is_in_vain {
                self.chooser.spend(reading.now - since);
            }
            self.meter.skip_to(reading, status.time);
        }
        if !loads.is_empty() {
            loads.sort_unstable_by_key(|load| load.worker);
            self.placer.observe(&loads, reading.now);
            self.copies.observe(
                loads
                    .iter()
                    .map(|load| load.resident)
                    .max()
                    .unwrap_or_default(),
            );

            let is_at_start = status.time == self.origin.1 && reading.now < LONGEST_AT_START;
            if is_at_start || stall.is_some() {
                self.meter.skip_to(reading, status.time);
                return None;
            }
            ends_period =
                self.meter
                    .add(reading, status.time, status.mode, &loads, self.rate_alone());
        }
        if self.is_starting {
            return loads.first().and_then(|_| self.end_start(status));
        }
        if self.chooser.is_trying() {
            return self.judge_trial(status);
        }
        let renews = self.is_copy_due(status);
        let change = self
            .fit_cores(status)
            .or_else(|| self.follow_pin(status))
            .or_else(|| self.share_by_price(status))
            .or_else(|| self.decide(status, &loads, ends_period));
        let change = change.or_else(|| renews.then(|| self.change(status.mode, status)))?;
        if change.mode != status.mode
            || change.map != *status.map
            || change.margin != status.margin
            || change.plan.lookahead() != status.plan.lookahead()
                && change.mode == Mode::Conservative
        {
            self.meter.forget();
        }
        Some(change)
    }

    fn changed(&mut self, status: &Status, cost: ChangeCost) {
        let reading = self.reading(status);
        self.move_cost = cost
            .moving
            .map_or(self.move_cost, |new| without_outlier(new, self.move_cost));
        // The conservative mode keeps its recovery point until objects move.
        if cost.copying.or(cost.moving).is_some()
            || status.mode != Mode::Conservative && status.margin.is_none()
        {
            self.copies.changed(reading.now, cost.copying);
        }
        if self.meter.recent().is_none() {
            self.chooser.changed(reading);
        }
        // Workers keep what they have learned through a trial of another mode.
        if status.mode == Mode::Optimistic
            && self.optimistic_map.replace(status.map.clone()).as_ref() != Some(status.map)
        {
            self.margins.restart(reading);
        }
        self.meter.skip_to(reading, status.time);
        self.stall = None;
    }

    fn fell_back(&mut self, status: &Status, from: Mode, why: Reason, lost: Duration) {
        let reading = self.reading(status);
        if let Some(incumbent) = self
            .incumbent
            .take()
            .filter(|incumbent| incumbent.parallel_map.active.nodes > self.active().nodes)
        {
            // The trial may not have begun.
            self.placer.set_parallel_map(incumbent.parallel_map);
        }
        let left = (from != Mode::Optimistic).then(|| self.way(from));
        self.chooser.interrupt(left, reading.now, lost);
        if left.is_none() {
            self.margins.recovered();
        }
        self.chooser.changed(reading);
        self.margins.restart(reading);
        self.logged_until = 2 * reading.now;
        let ports = status
            .map
            .active()
            .map(|worker| self.capacity.layout.port_of(worker));
        let mut active = self.active();
        if active.nodes == 1 {
            active.workers_per_node =
                (ports.max().unwrap_or(0) + 1).max(active.workers_per_node.min(2));
        }
        self.placer.set_parallel_map(ParallelMap {
            map: status.map.clone(),
            active,
        });
        self.placer.recovered(reading.now);
        self.copies.changed(reading.now, None);
        (self.is_starting, self.next_plan) = (false, Duration::ZERO);
        self.diagnosis.note(Mode::Optimistic, why);
        self.meter.forget();
        self.meter.skip_to(reading, status.time);
    }

    fn diagnosis(&self) -> Diagnosis {
        let mut diagnosis = self.diagnosis;
        (self.tuning.mode).inspect(|mode| diagnosis.note(*mode, Reason::Pinned));
        Diagnosis {
            speed_up: self.meter.speed_up(),
            bottleneck: self
                .placer
                .traffic()
                .bottleneck(self.capacity.layout.workers()),
            ..diagnosis
        }
    }
}
