//! Keeps a run in any mode but the optimistic, for tests and measurements.

use std::time::Duration;

use super::{Change, Policy, Status};
use crate::control::protocol::{Load, LoadRequest};
use crate::outcome::mode::{Diagnosis, Mode, Reason};
use crate::placement::{Layout, Map};

/// The recovery point and the lookahead are renewed after so many events, and then ever more seldom.
const FIRST_RENEWAL: u64 = 1000;

pub struct Pinned {
    mode: Mode,
    layout: Layout,
    least_delay: f64,
    /// The committed events at which the next renewal is due.
    due: u64,
}

impl Pinned {
    pub fn new(mode: Mode, layout: Layout) -> Self {
        Self {
            mode,
            layout,
            least_delay: f64::INFINITY,
            due: FIRST_RENEWAL,
        }
    }

    fn change(&self, status: &Status) -> Change {
        Change {
            mode: self.mode,
            map: match self.mode {
                Mode::Sequential => Map::first_alone(status.map.objects(), status.map.workers()),
                Mode::Shared => status.map.gathered(self.layout),
                _ => status.map.clone(),
            },
            lookahead: self.least_delay.min(status.time),
            threads: self.layout.workers_per_node,
            copies: !self.mode.is_logged(),
        }
    }
}

impl Policy for Pinned {
    fn start(&mut self, status: &Status, _cost: Duration) -> Option<Change> {
        self.due += status.committed;
        Some(Change {
            lookahead: 0.0,
            ..self.change(status)
        })
    }

    fn wants_loads(&self, status: &Status) -> Option<LoadRequest> {
        (status.committed >= self.due && !self.mode.is_logged())
            .then_some(LoadRequest { is_dense: false })
    }

    fn review(&mut self, status: &Status, loads: Vec<Load>) -> Option<Change> {
        let least = loads.iter().map(|load| load.least_delay).reduce(f64::min)?;
        (self.least_delay, self.due) = (self.least_delay.min(least), 4 * status.committed);
        Some(self.change(status))
    }

    fn diagnosis(&self) -> Diagnosis {
        let mut diagnosis = Diagnosis::default();
        diagnosis.note(Mode::Optimistic, Reason::Recovery);
        diagnosis.note(self.mode, Reason::Pinned);
        diagnosis
    }
}
