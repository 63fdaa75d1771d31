//! The default policy: measures the run, forecasts the alternatives, and tries those that may win.

mod alternative;
mod forecasting;
mod pricing;
mod trying;

use std::time::Duration;

use self::alternative::{Alternative, Capacity};
use self::trying::ActiveTrial;
use super::meter::{Period, RateMeter};
use super::placer::{ParallelMap, PartitionResult, Placer};
use super::renewal::Renewal;
use super::trials::{Reading, TrialHistory};
use super::{Change, ChangeCost, Policy, Status, without_outlier};
use crate::control::config::NodeConfig;
use crate::control::protocol::{Load, LoadRequest};
use crate::control::tuning::Tuning;
use crate::outcome::mode::{Diagnosis, Mode, Reason};
use crate::placement::{Layout, Map};

/// Each window takes a marker for every pair of workers, and a partition stalls them all.
const MOST_WORKERS: u32 = 64;
/// No lookahead is longer than the simulated time that passes in these seconds, so that the workers
/// stay close enough to pause soon.
const LONGEST_LEAD: f64 = 0.004;
/// Nor is it longer than this share of the simulated time so far, in which short delays may not have come.
const SHARE_OF_HISTORY: f64 = 0.1;
/// Objects that took longer than this to make took most of it in page faults, as their copy will.
const WARM_MEMORY: Duration = Duration::from_millis(10);
/// A move of load counts as at least this expensive in the conservative mode. Activity often sweeps through
/// such models, and to follow it loses more than it wins.
const LEAST_MOVE_IN_STEP: Duration = Duration::from_millis(8);

/// What objects tell each other at the start time is seldom like the rest of a run. For so long, it is not measured.
const LONGEST_START: Duration = Duration::from_millis(50);

pub struct Adaptive {
    capacity: Capacity,
    may_move: bool,
    may_switch: bool,
    shares_state: bool,
    /// The clock and the simulated time when the run began.
    origin: (Duration, f64),
    meter: RateMeter,
    placer: Placer,
    copies: Renewal,
    move_cost: Duration,
    /// The seconds that clones took an event in the shared mode, and when that was.
    clone_cost: (f64, Duration),

    histories: [TrialHistory; Alternative::ALL.len()],
    active_trial: Option<ActiveTrial>,
    /// This policy has itself taken time, which no mode must be blamed for.
    has_stalled: bool,
    diagnosis: Diagnosis,
}

impl Adaptive {
    pub fn new(tuning: Tuning, node: &NodeConfig, cores: u32, shares_state: bool) -> Self {
        let layout = node.layout;
        let reason = match tuning.mode {
            Some(_) => Reason::Pinned,
            None if layout.workers() > MOST_WORKERS => Reason::ManyWorkers,
            None => Reason::Start,
        };
        Self {
            capacity: Capacity {
                layout,
                sites: node.sites.clone(),
                cores,
            },
            may_move: tuning.rebalance,
            may_switch: tuning.mode.is_none(),
            shares_state,
            origin: (Duration::ZERO, 0.0),
            meter: RateMeter::default(),
            placer: Placer::new(layout, &node.map),
            copies: Renewal::default(),
            move_cost: Duration::ZERO,
            clone_cost: (0.0, Duration::ZERO),

            histories: Default::default(),
            active_trial: None,
            has_stalled: false,
            diagnosis: Diagnosis {
                optimistic: Some(reason),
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

    fn lookahead(&self, status: &Status) -> f64 {
        let share = SHARE_OF_HISTORY.min(LONGEST_LEAD / self.reading(status).now.as_secs_f64());
        self.placer
            .least_delay()
            .min(share * (status.time - self.origin.1))
    }

    /// Goes on in this mode, with the present placement.
    fn change(&self, mode: Mode, status: &Status) -> Change {
        let map = &self.placer.parallel_map().map;
        let (map, lookahead, copies) = match mode {
            // A trial is soon over, and would cost twice as much with a copy.
            Mode::Sequential => (
                Map::first_alone(map.objects(), map.workers()),
                0.0,
                self.active_trial.is_none(),
            ),
            Mode::Conservative => (map.clone(), self.lookahead(status), true),
            Mode::Optimistic => (map.clone(), 0.0, false),
            Mode::Shared => (map.gathered(self.capacity.layout), 0.0, false),
        };
        Change {
            mode,
            map,
            lookahead,
            threads: self.active().workers_per_node,
            copies,
        }
    }

    /// Rests the workers for which there is no core, and drops the log of a lone one. No trial is needed.
    fn fit_cores(&mut self, status: &Status) -> Option<Change> {
        let is_crowded = self.active().workers_per_node > self.capacity.cores
            && self.may_move
            && self.active().nodes == 1
            && self.meter.recent().is_some();
        if is_crowded {
            self.placer.resize(
                Layout {
                    nodes: 1,
                    workers_per_node: self.capacity.cores,
                },
                self.reading(status).now,
            );
        }
        let is_alone = self.workers() == 1 && self.may_switch && status.mode != Mode::Sequential;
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

    fn follow_traffic(&mut self, period: &Period, status: &Status) -> Option<Change> {
        if !self.may_move
            || !self.placer.room().admits_copies()
            || self.workers() > MOST_WORKERS
            || status.mode == Mode::Shared
        {
            return None;
        }
        let (now, cost) = (self.reading(status).now, period.event_cost(status.mode));
        let partition = self.placer.follow_traffic(now, cost, self.move_cost);
        self.has_stalled = !matches!(partition, PartitionResult::NotDue);
        let PartitionResult::Adopted = partition else {
            return None;
        };
        // The lookahead may be another now.
        self.histories[Alternative::Mode(Mode::Conservative).index()] = TrialHistory::since(now);
        if self.shares_state {
            self.histories[Alternative::Mode(Mode::Optimistic).index()] = TrialHistory::since(now);
        }
        (status.mode != Mode::Sequential).then(|| self.change(status.mode, status))
    }

    fn even_out(&mut self, period: &Period, status: &Status, loads: &[Load]) -> Option<Change> {
        let (cost, lookahead) = match status.mode {
            _ if !self.may_move => return None,
            Mode::Sequential => return None,
            Mode::Shared if self.active().nodes == 1 => return None,
            Mode::Conservative => (
                LEAST_MOVE_IN_STEP.max(self.move_cost + self.copies.cost),
                status.lookahead,
            ),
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

    /// Widens the windows if they could be much wider. The recovery point stays.
    fn raise_lookahead(&self, status: &Status) -> Option<Change> {
        let change =
            (status.mode == Mode::Conservative).then(|| self.change(status.mode, status))?;
        // The last step, to all that the delays allow, is worth a pause for less.
        let least_gain = if change.lookahead < self.placer.least_delay() {
            2.0
        } else {
            1.1
        };
        (change.lookahead > least_gain * status.lookahead).then_some(Change {
            copies: false,
            ..change
        })
    }

    fn decide(&mut self, status: &Status, loads: &[Load], ends_period: bool) -> Option<Change> {
        let period = *self
            .meter
            .recent()
            .filter(|_| !loads.is_empty() && self.workers() > 1)?;

        let mut change = None;
        if ends_period || self.placer.has_fresh_sample() {
            change = self.follow_traffic(&period, status);
        }
        if ends_period && !self.has_stalled {
            change = change.or_else(|| self.start_trial(&period, status));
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
        self.fit_cores(status)
    }

    fn wants_loads(&self, status: &Status) -> Option<LoadRequest> {
        let workers = self.capacity.layout.workers();
        let may_change = workers <= MOST_WORKERS || self.may_move;
        let is_due = workers > 1 && may_change && self.meter.is_due(self.reading(status), workers);
        is_due.then(|| LoadRequest {
            is_dense: self.placer.wants_events(),
        })
    }

    fn review(&mut self, status: &Status, mut loads: Vec<Load>) -> Option<Change> {
        let (reading, mut ends_period) = (self.reading(status), false);

        if !loads.is_empty() {
            loads.sort_unstable_by_key(|load| load.worker);
            self.placer.observe(&loads, reading.now);

            let is_starting = status.time == self.origin.1 && reading.now < LONGEST_START;
            if std::mem::take(&mut self.has_stalled) || is_starting {
                self.meter.skip_to(reading, status.time);
                return None;
            }
            ends_period = self.meter.add(reading, status.time, status.mode, &loads);
        }
        if self.active_trial.is_some() {
            let raised = |policy: &Self| ends_period.then(|| policy.raise_lookahead(status))?;
            return self.judge_trial(status).or_else(|| raised(self));
        }
        let renews = !status.mode.is_logged() && self.copies.is_due(status.mode, reading.now);
        let change = self
            .fit_cores(status)
            .or_else(|| self.share_by_price(status))
            .or_else(|| self.decide(status, &loads, ends_period));
        let change = change.or_else(|| renews.then(|| self.change(status.mode, status)));
        let change = change.or_else(|| ends_period.then(|| self.raise_lookahead(status))?)?;
        if change.mode != status.mode || change.map != *status.map {
            self.meter.forget();
        }
        Some(change)
    }

    fn changed(&mut self, status: &Status, cost: ChangeCost) {
        let reading = self.reading(status);
        self.move_cost = cost
            .moving
            .map_or(self.move_cost, |new| without_outlier(new, self.move_cost));
        // The conservative mode is never without a recovery point.
        if cost.copying.is_some() || status.mode != Mode::Conservative {
            self.copies.changed(reading.now, cost.copying);
        }
        if let Some(active_trial) = &mut self.active_trial {
            active_trial.trial.begin(reading);
        }
        if let Some(Reason::Lookahead(noted)) = &mut self.diagnosis.conservative
            && status.lookahead > 0.0
        {
            *noted = status.lookahead;
        }
        self.meter.skip_to(reading, status.time);
        self.has_stalled = false;
    }

    fn fell_back(&mut self, status: &Status, why: Reason, lost: Duration) {
        let reading = self.reading(status);
        let ports = status
            .map
            .active()
            .map(|worker| self.capacity.layout.port_of(worker));
        let mut active = self.active();
        if active.nodes == 1 {
            active.workers_per_node =
                (ports.max().unwrap_or(0) + 1).max(active.workers_per_node.min(2));
        }
        self.placer.set_parallel_map(
            ParallelMap {
                map: status.map.clone(),
                active,
            },
            reading.now,
        );
        self.histories[Alternative::Mode(Mode::Conservative).index()]
            .interrupt(reading.now, lost.as_secs_f64());
        self.active_trial = None;
        self.diagnosis.note(Mode::Optimistic, why);
        self.meter.forget();
        self.meter.skip_to(reading, status.time);
    }

    fn diagnosis(&self) -> Diagnosis {
        Diagnosis {
            speed_up: self.meter.speed_up(),
            bottleneck: self
                .placer
                .traffic()
                .bottleneck(self.capacity.layout.workers()),
            ..self.diagnosis
        }
    }
}
