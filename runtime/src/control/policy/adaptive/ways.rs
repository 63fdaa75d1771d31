//! Which ways of running are open to a run, and how it goes over to one.

use super::Adaptive;
use super::planning::FULL_ALONE;
use crate::control::policy::chooser::{Alternative, Verdict, Way};
use crate::control::policy::meter::Period;
use crate::control::policy::placer::ParallelMap;
use crate::control::policy::shared_mode::{self, Price};
use crate::control::policy::{Change, Status, forecast};
use crate::outcome::mode::{Mode, Reason};
use crate::placement::Layout;

pub const ALONE: Way = Way {
    mode: Mode::Sequential,
    workers: Layout {
        nodes: 1,
        workers_per_node: 1,
    },
};

/// What a run goes back to if its trial loses.
pub struct Incumbent {
    mode: Mode,
    margin: Option<u8>,
    pub parallel_map: ParallelMap,
}

impl Adaptive {
    pub(super) fn way(&self, mode: Mode) -> Way {
        match mode {
            Mode::Sequential => ALONE,
            _ => Way {
                mode,
                workers: self.active(),
            },
        }
    }

    /// That of one worker, in windows or not, if it has been tried.
    pub(super) fn rate_alone(&self) -> Option<f64> {
        let in_windows = Way {
            mode: Mode::Conservative,
            ..ALONE
        };
        (self.chooser.measured(ALONE)).or(self.chooser.measured(in_windows))
    }

    /// Whether the tuning leaves this mode to choose.
    pub(super) fn allows(&self, mode: Mode) -> bool {
        let stays = !self.tuning.rebalance && mode.gathers_objects() && self.workers() > 1;
        self.tuning.mode.map_or(!stays, |pinned| pinned == mode)
    }

    fn sharing_costs(&self, period: &Period, status: &Status) -> shared_mode::Costs {
        // States may have shrunk, so what was measured is forgotten once the run is twice as old.
        let (measured, when) = self.clone_cost;
        shared_mode::Costs {
            event: period.event_cost(status.mode),
            clone: if self.reading(status).now < 2 * when {
                measured
            } else {
                0.0
            },
        }
    }

    fn price_of_sharing(&self, period: &Period, status: &Status) -> Price {
        match self.active().workers_per_node {
            threads @ 2.. if self.allows(Mode::Shared) => {
                self.sharing_costs(period, status).price(threads)
            }
            _ => Price::Prohibitive,
        }
    }

    /// Enters and leaves the shared mode by its price, where that needs no trial.
    pub(super) fn share_by_price(&mut self, status: &Status) -> Option<Change> {
        let period = &self.meter.take_rough(status.mode, self.workers())?;
        if status.mode == Mode::Shared {
            self.clone_cost = (period.speculation_cost(), self.reading(status).now);
        }
        let (mode, reason) = match (status.mode, self.price_of_sharing(period, status)) {
            _ if self.tuning.mode.is_some() => return None,
            (Mode::Optimistic, Price::Negligible) => (Mode::Shared, Reason::VeryLongEvents),
            (Mode::Shared, Price::Prohibitive) => (Mode::Optimistic, Reason::DearToShare),
            _ => return None,
        };
        if mode == Mode::Optimistic {
            self.chooser.spend(2 * self.move_cost);
        } else if self.chooser.credit(self.reading(status).now) < 0.0 {
            return None;
        }
        self.diagnosis.note(mode, reason);
        Some(self.change(mode, status))
    }

    /// Why the run cannot go in windows, if it cannot.
    pub(super) fn bar_to_windows(&self, status: &Status) -> Option<Reason> {
        if self.shares_state && self.placer.windows().events == 0.0 {
            Some(Reason::Accesses)
        } else {
            (!status.began_with_init && !self.placer.room().admits_copies())
                .then_some(Reason::NoRoom)
        }
    }

    /// The rate that a way might reach, or why it is not worth a trial.
    fn forecast(&self, way: Way, period: &Period, status: &Status) -> Result<f64, Option<Reason>> {
        let (cost, workers) = (period.event_cost(status.mode), way.workers.workers());
        let (present, price) = (self.active(), self.price_of_sharing(period, status));
        let has_full_windows = status.mode == Mode::Conservative
            && self.placer.windows().events >= FULL_ALONE * f64::from(2 * present.workers());
        // In thin windows, about half of what an event seems to take goes to its window.
        let is_thin =
            status.mode == Mode::Conservative && self.placer.windows().events < FULL_ALONE;
        let cost = if is_thin && way.mode != status.mode {
            cost / 2.0
        } else {
            cost
        };
        let stays_on_nodes = way.workers.nodes == present.nodes;
        let rate = match way.mode {
            _ if !self.allows(way.mode) => return Err(None),
            // Nothing on the same nodes can be faster, and its idle threads cost nothing.
            _ if status.mode == Mode::Shared
                && stays_on_nodes
                && (price == Price::Negligible || way.mode == Mode::Shared) =>
            {
                return Err(None);
            }
            // Groups are about to change the windows.
            mode if self.placer.awaits_groups()
                && (mode != Mode::Conservative || mode == status.mode) =>
            {
                return Err(None);
            }
            // One thread that takes all blocks does better than the first, and full windows do than the second.
            Mode::Sequential | Mode::Optimistic if has_full_windows && present.nodes == 1 => {
                return Err(None);
            }
            Mode::Sequential if status.mode.is_logged() && status.margin.is_none() => {
                forecast::sequential(period.work_each())
            }
            Mode::Sequential => 1.0 / cost,
            Mode::Optimistic | Mode::Shared if workers == 1 => return Err(None),
            Mode::Optimistic => forecast::optimistic(cost, workers, self.placer.crossing_share()),
            Mode::Shared if price == Price::Prohibitive && status.mode != Mode::Shared => {
                return Err(None);
            }
            Mode::Shared => {
                f64::from(way.workers.nodes)
                    * self
                        .sharing_costs(period, status)
                        .forecast(way.workers.workers_per_node)
            }
            Mode::Conservative if status.mode == way.mode => {
                self.rate_in_windows(cost, way.workers, status)
            }
            Mode::Conservative => {
                // Each access is logged too, so with those even long events gain by windows.
                let is_long = !self.shares_state && period.has_long_events(status.mode);
                let bar = self
                    .bar_to_windows(status)
                    .or(is_long.then_some(Reason::LongEvents));
                let rate = self.rate_in_windows(cost, way.workers, status);
                // Windows that are nearly empty are slower than one thread.
                let bar = bar.or((rate * cost < 1.0).then_some(Reason::NoLookahead));
                bar.map_or(Ok(rate), |reason| Err(Some(reason)))?
            }
        };
        // To empty nodes costs too much for a trial that is expected to lose.
        let may_empty = || rate > period.rate() && self.placer.has_room_on(way.workers, status.map);
        match way.workers.nodes >= present.nodes || may_empty() {
            true => Ok(1.0 / (1.0 / rate + period.serial_cost(status.mode))),
            false => Err(None),
        }
    }

    /// The seconds that it takes to go over to a way from the `present`, and back.
    fn switching(&self, way: Way, present: Way) -> f64 {
        let is_in_windows = |way: Way| way.mode == Mode::Conservative && way.workers.nodes == 1;
        if is_in_windows(way) && is_in_windows(present) {
            // It takes no pause, but shows only after a window or two.
            return 2.0 * self.placer.windows().events / self.meter.rate_to_beat();
        }
        let moves = way.workers != present.workers
            || way.mode.gathers_objects()
            || present.mode.gathers_objects();
        // To turn the log on is to save every state, which takes about as long as a copy.
        (self.copies.cost + self.move_cost * if moves { 2 } else { 0 }).as_secs_f64()
    }

    pub(super) fn start_trial(&mut self, period: &Period, status: &Status) -> Option<Change> {
        let (present, active) = (self.way(status.mode), self.active());
        // Only windows run on one worker of several.
        let several = if active.workers() == 1 {
            self.capacity.more(active)
        } else {
            active
        };
        let mut ways = vec![ALONE, self.way(Mode::Conservative)];
        ways.extend([Mode::Optimistic, Mode::Shared].map(|mode| Way {
            mode,
            workers: several,
        }));
        if status.mode != Mode::Sequential && self.tuning.rebalance {
            let others = [self.capacity.fewer(active), self.capacity.more(active)];
            ways.extend(others.map(|workers| Way { workers, ..present }));
        }
        let mut alternatives = Vec::new();
        for way in ways.into_iter().filter(|way| *way != present) {
            match self.forecast(way, period, status) {
                Ok(forecast) => alternatives.push(Alternative {
                    way,
                    forecast,
                    switching: self.switching(way, present),
                }),
                Err(Some(reason)) if status.mode == Mode::Optimistic => {
                    self.diagnosis.note(status.mode, reason)
                }
                Err(_) => {}
            }
        }
        let way = (self.chooser).consider(self.reading(status), present, period, &alternatives)?;
        self.incumbent = Some(Incumbent {
            mode: status.mode,
            margin: status.margin,
            parallel_map: self.placer.parallel_map().clone(),
        });
        if way.mode != Mode::Sequential && way.workers != active {
            self.placer.resize(way.workers);
        }
        self.meter.forget();
        Some(self.change(way.mode, status))
    }

    pub(super) fn judge_trial(&mut self, status: &Status) -> Option<Change> {
        let verdict = self.chooser.judge(self.reading(status))?;
        let Incumbent {
            mode,
            margin,
            parallel_map,
        } = self.incumbent.take()?;
        if verdict == Verdict::Lost {
            self.diagnosis.note_loss(status.mode, mode);
            self.placer.set_parallel_map(parallel_map);
            self.meter.forget();
            // Workers that ran with other shares no longer know which objects to log.
            let margin = margin.filter(|_| status.mode != Mode::Optimistic);
            return Some(Self::with_margin(margin, self.change(mode, status)));
        }
        match status.mode {
            _ if status.mode == mode => {}
            Mode::Conservative => self.diagnosis.note(status.mode, self.reason_for_windows()),
            _ => self.diagnosis.note(status.mode, Reason::Faster),
        }
        None
    }
}
