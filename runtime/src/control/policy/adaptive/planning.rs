//! Finds out at the start whether a run has windows, and renews their plan as more is known.
//!
//! A run begins by generations, which need no lookahead, and notes the delays that it sends after the start time. After
//! a few milliseconds it goes on in windows if they would be full enough, and otherwise in the optimistic mode. The
//! windows are planned anew whenever the run is twice as old.

use std::time::Duration;

use super::Adaptive;
use crate::control::policy::meter::Period;
use crate::control::policy::windows::Pace;
use crate::control::policy::{Change, Status, forecast};
use crate::outcome::mode::{Mode, Reason};
use crate::placement::Layout;

/// Fewer objects seldom fill a window.
const FEWEST_OBJECTS: u32 = 64;
/// A run goes by generations for no longer than this, to see its delays.
const LONGEST_START: Duration = Duration::from_millis(10);
/// Such steps make an event look longer than it is.
const SHORT_EVENT: f64 = 100e-9;
/// One with a single event takes microseconds. Beyond these seconds the event itself is long.
const LONG_STEP: f64 = 10e-6;
/// Windows are kept down to this share of the forecast for the log, since to leave them costs nothing, and to come back does.
const EQUAL: f64 = 0.8;
/// A lone worker gains by windows with so many events.
pub const FULL_ALONE: f64 = 64.0;
/// A new plan takes a pause, as long as a move's. The run must be so many times older.
const PAYBACK: u32 = 10;

impl Adaptive {
    /// Generations need no lookahead, and `init` is their recovery point. So this takes no log and no copy.
    pub(super) fn start_by_generations(&mut self, status: &Status) -> Option<Change> {
        let may_fill = status.began_with_init && status.map.objects() >= FEWEST_OBJECTS;
        self.is_starting = self.allows(Mode::Conservative)
            && !self.shares_state
            && (may_fill || self.tuning.mode.is_some());
        self.is_starting.then(|| {
            self.diagnosis.note(Mode::Conservative, Reason::Start);
            self.change(Mode::Conservative, status)
        })
    }

    /// Goes on in windows if they are full, and otherwise in the mode that needs none.
    pub(super) fn end_start(&mut self, status: &Status) -> Option<Change> {
        let now = self.reading(status).now;
        let is_late = now > LONGEST_START;
        let is_pinned = self.tuning.mode.is_some();
        let verdict = match self.meter.take_rough(status.mode, self.workers()) {
            None if is_pinned => return None,
            None if !is_late => return None,
            None => Err(Reason::LongEvents),
            // The first steps sort the events of `init`, and touch fresh memory.
            Some(period) if period.work_each() > LONG_STEP && !is_pinned => {
                is_late.then_some(Err(Reason::LongEvents))?
            }
            Some(period) => {
                let cost = period.event_cost(status.mode).min(SHORT_EVENT);
                self.plan_windows(&period, cost, status);
                let planned = self.placer.windows();
                if planned.least_delay.is_none() && !planned.plan.has_zero_delays && !is_late {
                    return None;
                }
                let is_full = match self.workers() {
                    1 => planned.events >= FULL_ALONE,
                    workers => {
                        self.rate_in_windows(cost, self.active(), status)
                            > EQUAL * forecast::optimistic(cost, workers, 0.0)
                    }
                };
                (is_full || is_pinned)
                    .then(|| self.reason_for_windows())
                    .ok_or(Reason::NoLookahead)
            }
        };
        self.is_starting = false;
        self.meter.forget();
        let (mode, reason) = match verdict {
            Ok(reason) => (Mode::Conservative, reason),
            Err(_) if self.workers() == 1 => (Mode::Sequential, Reason::OneWorker),
            Err(reason) => (Mode::Optimistic, reason),
        };
        self.diagnosis.note(mode, reason);
        Some(self.change(mode, status))
    }

    pub(super) fn plan_windows(&mut self, period: &Period, event_cost: f64, status: &Status) {
        let pace = Pace {
            events_per_time: period.events / period.span.max(f64::MIN_POSITIVE),
            event_cost,
            history: status.time - self.origin.1,
            active: self.active(),
        };
        self.placer
            .plan_windows(pace, self.tuning.rebalance && !self.is_starting);
        self.next_plan = (2 * self.reading(status).now).max(PAYBACK * self.move_cost);
    }

    pub(super) fn rate_in_windows(&self, event_cost: f64, workers: Layout, status: &Status) -> f64 {
        let (planned, nodes, workers) = (self.placer.windows(), workers.nodes, workers.workers());
        let trips = if planned.plan.overlaps { 0.25 } else { 0.5 };
        let wire = (nodes > 1).then_some(trips * status.shortest_round.as_secs_f64());
        forecast::conservative(
            event_cost,
            workers,
            planned.events / f64::from(workers),
            wire,
        )
    }

    pub(super) fn reason_for_windows(&self) -> Reason {
        let planned = self.placer.windows();
        match planned.least_delay {
            _ if planned.plan.is_by_generation() => Reason::Generations,
            Some(delay) => Reason::Lookahead(delay),
            None => Reason::Apart,
        }
    }

    /// Plans the windows anew at doubling ages, and takes that plan on if it is much better.
    pub(super) fn replan(&mut self, period: &Period, status: &Status) -> Option<Change> {
        if self.reading(status).now < self.next_plan || !self.allows(Mode::Conservative) {
            return None;
        }
        if self.tuning.rebalance && self.placer.mend_groups() {
            // What has failed before need not now.
            self.chooser.forget(|way| way.mode == Mode::Conservative);
        }
        self.plan_windows(period, period.event_cost(status.mode), status);
        if status.mode != Mode::Conservative {
            return None;
        }
        if self.capacity.layout.workers() == 1
            && self.allows(Mode::Sequential)
            && self.placer.windows().events < FULL_ALONE / 4.0
        {
            self.diagnosis.note(Mode::Sequential, Reason::OneWorker);
            return Some(self.change(Mode::Sequential, status));
        }
        // Threads take few of each other's blocks, and each costs them their cache.
        let change = match self.tuning.rebalance
            && self.active().nodes == 1
            && self.placer.even_counts()
        {
            true => self.change_with(status.mode, self.placer.parallel_map().map.clone(), status),
            false => self.change(status.mode, status),
        };
        if change.map == *status.map && !self.placer.windows().improves_on(status.plan) {
            self.placer.keep_plan(status.plan);
            return None;
        }
        self.diagnosis.note(status.mode, self.reason_for_windows());
        Some(change)
    }
}
