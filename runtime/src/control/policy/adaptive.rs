//! The default policy: measures the run, forecasts the alternatives, and tries those that may win.

use std::time::Duration;

use super::meter::{Period, RateMeter};
use super::placer::{ParallelMap, PartitionResult, Placer};
use super::renewal::Renewal;
use super::sharing::{self, Price};
use super::trials::{Reading, Trial, TrialHistory, TrialResult};
use super::{Change, ChangeCost, Policy, Status, forecast, without_outlier};
use crate::control::config::NodeConfig;
use crate::control::protocol::{Load, LoadRequest};
use crate::control::tuning::Tuning;
use crate::outcome::mode::{Diagnosis, Mode, Reason};
use crate::placement::{Layout, Map, Sites};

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
/// A run is out of the shared mode for as long as so many moves take, before it enters with no trial.
const MOVES_BEFORE_SHARING: u32 = 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Alternative {
    Mode(Mode),
    FewerWorkers,
    MoreWorkers,
}

impl Alternative {
    const ALL: [Self; 6] = [
        Self::Mode(Mode::Sequential),
        Self::Mode(Mode::Conservative),
        Self::Mode(Mode::Optimistic),
        Self::Mode(Mode::Shared),
        Self::FewerWorkers,
        Self::MoreWorkers,
    ];

    fn index(self) -> usize {
        Self::ALL
            .iter()
            .position(|other| *other == self)
            .expect("all are listed")
    }
}

/// A trial, and what to go back to if it loses.
struct ActiveTrial {
    alternative: Alternative,
    trial: Trial,
    mode: Mode,
    rate: f64,
    parallel_map: ParallelMap,
    /// Why the run is in the new mode, if that wins.
    reason: Reason,
}

pub struct Adaptive {
    layout: Layout,
    sites: Sites,
    cores: u32,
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
            layout,
            sites: node.sites.clone(),
            cores,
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

    /// Those of an alternative. Sites go first, then nodes, and then the workers of the last node.
    fn active_in(&self, alternative: Alternative) -> Layout {
        let (
            Layout {
                mut nodes,
                mut workers_per_node,
            },
            all,
        ) = (self.active(), self.layout.workers_per_node);
        match alternative {
            Alternative::Mode(Mode::Sequential) => (nodes, workers_per_node) = (1, 1),
            Alternative::Mode(_) => {}
            Alternative::FewerWorkers if nodes > 1 => nodes = self.sites.halved(nodes),
            Alternative::FewerWorkers => workers_per_node /= 2,
            Alternative::MoreWorkers if nodes == 1 && workers_per_node < all.min(self.cores) => {
                workers_per_node = (2 * workers_per_node).min(all.min(self.cores));
            }
            Alternative::MoreWorkers if nodes < self.layout.nodes => {
                (nodes, workers_per_node) = (self.sites.doubled(nodes), all)
            }
            Alternative::MoreWorkers => {}
        }
        Layout {
            nodes,
            workers_per_node,
        }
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
            Mode::Shared => (map.gathered(self.layout), 0.0, false),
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
        let is_crowded = self.active().workers_per_node > self.cores
            && self.may_move
            && self.active().nodes == 1
            && self.meter.recent().is_some();
        if is_crowded {
            self.placer.resize(
                Layout {
                    nodes: 1,
                    workers_per_node: self.cores,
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

    /// The seconds that it takes to go over to an alternative from the `present` mode, and back.
    fn cost_of(&self, alternative: Alternative, present: Mode) -> f64 {
        let stays = matches!(alternative, Alternative::Mode(mode) if ![mode, present].into_iter().any(Mode::gathers_objects));
        // To turn the log on is to save every state, which takes about as long as a copy.
        (self.copies.cost + self.move_cost * if stays { 0 } else { 2 }).as_secs_f64()
    }

    /// The conservative mode's forecast and what it rests on, or why it has none.
    fn forecast_conservative(
        &self,
        period: &Period,
        status: &Status,
    ) -> Result<(f64, Reason), Reason> {
        if self.shares_state {
            return Err(Reason::Accesses);
        } else if self.workers() > MOST_WORKERS {
            return Err(Reason::ManyWorkers);
        } else if period.has_long_events(status.mode) {
            return Err(Reason::LongEvents);
        } else if !self.placer.room().admits_copies() {
            return Err(Reason::NoRoom);
        }
        let (lookahead, cost) = (self.lookahead(status), period.event_cost(status.mode));
        let share_of_period = (lookahead / 2.0 / period.span.max(f64::MIN_POSITIVE)).min(1.0);
        let by_lookahead = period.events * share_of_period / f64::from(self.workers());
        let (window, reason) = match self.placer.traffic().generation_size() {
            size if size > by_lookahead => (size, Reason::Generations),
            _ => (by_lookahead, Reason::Lookahead(lookahead)),
        };
        let rate = forecast::conservative(
            cost,
            self.workers(),
            window,
            (self.active().nodes > 1).then_some(status.shortest_round.as_secs_f64()),
        );
        // Windows that are nearly empty are not worth even a rare trial.
        (rate > 0.5 / cost && window > 2.0)
            .then_some((rate, reason))
            .ok_or(Reason::NoLookahead)
    }

    fn sharing_costs(&self, period: &Period, status: &Status) -> sharing::Costs {
        // States may have shrunk, so what was measured is forgotten once the run is far longer.
        let (measured, when) = self.clone_cost;
        let measured = if self.reading(status).now < 8 * when {
            measured
        } else {
            0.0
        };
        sharing::Costs {
            event: period.event_cost(status.mode),
            clone: measured,
        }
    }

    fn price_of_sharing(&self, period: &Period, status: &Status) -> Price {
        match self.active().workers_per_node {
            threads @ 2.. if self.may_move && self.may_switch => {
                self.sharing_costs(period, status).price(threads)
            }
            _ => Price::Prohibitive,
        }
    }

    /// Enters or leaves the shared mode, where that needs no trial.
    fn share_by_price(&mut self, status: &Status) -> Option<Change> {
        let (period, now) = (
            &self.meter.take_rough(status.mode, self.workers())?,
            self.reading(status).now,
        );
        if status.mode == Mode::Shared {
            self.clone_cost = (period.speculation_cost(), now);
        }
        let (mode, reason) = match (status.mode, self.price_of_sharing(period, status)) {
            (Mode::Optimistic, Price::Negligible)
                if now - self.clone_cost.1 > MOVES_BEFORE_SHARING * self.move_cost =>
            {
                (Mode::Shared, Reason::VeryLongEvents)
            }
            (Mode::Shared, Price::Prohibitive) => (Mode::Optimistic, Reason::DearToShare),
            _ => return None,
        };
        self.diagnosis.note(mode, reason);
        Some(self.change(mode, status))
    }

    /// The rate that an alternative might reach, if it is one, and why.
    fn forecast(
        &mut self,
        alternative: Alternative,
        period: &Period,
        status: &Status,
    ) -> Option<(f64, Reason)> {
        let (cost, price) = (
            period.event_cost(status.mode),
            self.price_of_sharing(period, status),
        );
        let (present, active) = (self.active(), self.active_in(alternative));
        let growth = f64::from(active.workers()) / f64::from(present.workers());
        let rate = match alternative {
            _ if (status.mode, price) == (Mode::Shared, Price::Negligible)
                && active.nodes == present.nodes =>
            {
                None
            }
            Alternative::Mode(mode) if mode == status.mode || !self.may_switch => None,
            Alternative::Mode(Mode::Sequential) => self.may_move.then_some(0.9 / cost),
            Alternative::Mode(Mode::Optimistic) => Some(forecast::optimistic(cost, self.workers())),
            Alternative::Mode(Mode::Shared) => (price != Price::Prohibitive).then(|| {
                f64::from(active.nodes)
                    * self
                        .sharing_costs(period, status)
                        .forecast(active.workers_per_node)
            }),
            Alternative::Mode(Mode::Conservative) => {
                let forecast = self.forecast_conservative(period, status);
                if let (Err(reason), Mode::Optimistic) = (forecast, status.mode) {
                    self.diagnosis.note(Mode::Optimistic, reason);
                }
                return forecast.ok();
            }
            _ if status.mode == Mode::Sequential || !self.may_move || active.workers() < 2 => None,
            // Its idle threads cost nothing.
            _ if status.mode == Mode::Shared && active.nodes == present.nodes => None,
            Alternative::FewerWorkers => Some(forecast::optimistic(cost, active.workers())),
            Alternative::MoreWorkers => (growth > 1.0).then(|| 0.8 * period.rate() * growth),
        };
        // To empty nodes costs too much for a trial that is expected to lose.
        let may_empty =
            |rate: &f64| *rate > period.rate() && self.placer.has_room_on(active, status.map);
        Some((
            rate.filter(|rate| active.nodes >= present.nodes || may_empty(rate))?,
            Reason::Faster,
        ))
    }

    /// Starts the trial that promises most, among those that are due.
    fn start_trial(&mut self, period: &Period, status: &Status) -> Option<Change> {
        let reading = self.reading(status);
        let forecasts = Alternative::ALL.map(|alternative| {
            let (rate, reason) = self.forecast(alternative, period, status)?;
            let rate = 1.0 / (1.0 / rate + period.serial_cost(status.mode));
            Some((
                alternative,
                (
                    self.histories[alternative.index()].bound_forecast(rate),
                    reason,
                ),
            ))
        });
        let due = forecasts
            .into_iter()
            .flatten()
            .filter(|(alternative, (rate, _))| {
                let (cost, factor) = (
                    self.cost_of(*alternative, status.mode),
                    rate / period.rate(),
                );
                // Workers that are far behind one get far less time.
                let is_too_soon = matches!(
                    alternative,
                    Alternative::Mode(Mode::Sequential) | Alternative::FewerWorkers
                ) && reading.now.as_secs_f64() * factor.powi(3)
                    < self.meter.warm_up();
                !is_too_soon
                    && self.histories[alternative.index()].is_due(reading.now, cost, factor)
            });
        let (alternative, (_, reason)) = due.max_by(|a, b| a.1.0.total_cmp(&b.1.0))?;
        let mode = match alternative {
            Alternative::Mode(mode) => mode,
            _ => status.mode,
        };
        // Near equals differ by noise, so they go to the mode that has less to lose by it.
        let margin = match (status.mode, mode) {
            (Mode::Optimistic, Mode::Conservative) => 0.9,
            (_, Mode::Sequential) => 0.97,
            (Mode::Optimistic, Mode::Shared) | (Mode::Shared, Mode::Optimistic) => 1.01,
            _ => 1.05,
        };
        let history = &self.histories[alternative.index()];
        let saves_all = mode.is_logged() && !status.mode.is_logged();
        let warm_up = if saves_all {
            self.copies.cost.as_secs_f64() / 2.0
        } else {
            0.0
        };
        let rate = self.meter.rate_to_beat();
        self.active_trial = Some(ActiveTrial {
            alternative,
            trial: Trial::new(history, reading, margin * rate, warm_up),
            mode: status.mode,
            rate,
            parallel_map: self.placer.parallel_map().clone(),
            reason,
        });
        if mode == status.mode {
            self.placer.resize(self.active_in(alternative), reading.now);
        }
        Some(self.change(mode, status))
    }

    /// Ends the trial, if it has a finding.
    fn judge_trial(&mut self, status: &Status) -> Option<Change> {
        let reading = self.reading(status);
        let result = self.active_trial.as_mut()?.trial.judge(reading)?;
        let ActiveTrial {
            alternative,
            mode,
            parallel_map,
            reason,
            rate,
            trial,
        } = self.active_trial.take()?;
        let cost = self.cost_of(alternative, mode);
        if let TrialResult::Lost(loss) = result {
            self.histories[alternative.index()].fail(reading.now, loss + cost);
            self.histories[alternative.index()].note_rate(trial.rate_by(reading));
            self.diagnosis.note_loss(status.mode, mode);
            self.placer.set_parallel_map(parallel_map, reading.now);
            self.meter.forget();
            return Some(self.change(mode, status));
        }
        self.histories[alternative.index()].succeed();
        let loser = match alternative {
            Alternative::Mode(_) => {
                self.diagnosis.note(status.mode, reason);
                Alternative::Mode(mode)
            }
            Alternative::FewerWorkers => Alternative::MoreWorkers,
            Alternative::MoreWorkers => Alternative::FewerWorkers,
        };
        if parallel_map.active.nodes != self.active().nodes {
            // What is known of the modes was learned over other wires.
            self.histories = [TrialHistory::since(reading.now); _];
        }
        // Noise may have decided, so the loser gets another try soon.
        self.histories[loser.index()].fail(reading.now, cost / 2.0);
        self.histories[loser.index()].note_rate(rate);
        None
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
        (change.lookahead > 2.0 * status.lookahead).then_some(Change {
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
        let workers = self.layout.workers();
        let may_change = workers <= MOST_WORKERS || self.may_move;
        let is_due =
            workers > 1 && may_change && self.meter.is_due(self.reading(status).now, workers);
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
            .map(|worker| self.layout.port_of(worker));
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
            bottleneck: self.placer.traffic().bottleneck(self.layout.workers()),
            ..self.diagnosis
        }
    }
}
