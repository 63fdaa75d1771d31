//! Keeps a run in any mode but the optimistic, for tests and measurements.

use std::time::Duration;

use super::traffic::Traffic;
use super::windows::{Pace, WindowPlanner};
use super::{Change, Policy, Status};
use crate::control::protocol::{Load, LoadRequest, WindowPlan};
use crate::outcome::mode::{Diagnosis, Mode, Reason};
use crate::placement::{Layout, Map};

/// The recovery point and the windows are renewed after so many events, and then ever more seldom.
const FIRST_RENEWAL: u64 = 1000;
/// Nothing is timed, so that the plans repeat.
const EVENT_COST: f64 = 100e-9;

pub struct Pinned {
    mode: Mode,
    layout: Layout,
    traffic: Traffic,
    planner: WindowPlanner,
    /// The simulated time and the committed events at the start.
    origin: (f64, u64),
    /// The committed events at which the next renewal is due.
    due: u64,
    has_fallen_back: bool,
}

impl Pinned {
    pub fn new(mode: Mode, layout: Layout, objects: u32) -> Self {
        Self {
            mode,
            layout,
            traffic: Traffic::new(objects),
            planner: WindowPlanner::default(),
            origin: (0.0, 0),
            due: FIRST_RENEWAL,
            has_fallen_back: false,
        }
    }

    fn change(&self, status: &Status, plan: WindowPlan) -> Change {
        Change {
            mode: self.mode,
            map: match self.mode {
                Mode::Sequential => Map::first_alone(status.map.objects(), status.map.workers()),
                Mode::Shared => status.map.gathered(self.layout),
                _ => status.map.clone(),
            },
            plan,
            threads: self.layout.workers_per_node,
            copies: match self.mode {
                Mode::Conservative => !status.began_with_init || self.has_fallen_back,
                mode => mode == Mode::Sequential,
            },
        }
    }
}

impl Policy for Pinned {
    fn start(&mut self, status: &Status, _cost: Duration) -> Option<Change> {
        self.origin = (status.time, status.committed);
        self.due += status.committed;
        Some(self.change(status, WindowPlan::default()))
    }

    fn wants_loads(&self, status: &Status) -> Option<LoadRequest> {
        (status.committed >= self.due && !self.mode.is_logged())
            .then_some(LoadRequest { is_dense: false })
    }

    fn review(&mut self, status: &Status, loads: Vec<Load>) -> Option<Change> {
        loads.first()?;
        for load in &loads {
            self.traffic.add(&load.events);
            self.planner.observe(&load.short, Duration::ZERO);
        }
        self.due = 4 * status.committed;
        let history = (status.time - self.origin.0).max(f64::MIN_POSITIVE);
        let pace = Pace {
            events_per_time: (status.committed - self.origin.1) as f64 / history,
            event_cost: EVENT_COST,
            history,
            active: self.layout,
        };
        let planned = self.planner.plan(&self.traffic, status.map, pace);
        let change = self.change(status, planned.plan);
        (change.copies || planned.improves_on(status.plan)).then_some(change)
    }

    fn fell_back(&mut self, _status: &Status, _why: Reason, _lost: Duration) {
        self.has_fallen_back = true;
        self.planner.recovered(Duration::ZERO);
    }

    fn diagnosis(&self) -> Diagnosis {
        let mut diagnosis = Diagnosis::default();
        diagnosis.note(Mode::Optimistic, Reason::Recovery);
        diagnosis.note(self.mode, Reason::Pinned);
        diagnosis
    }
}
