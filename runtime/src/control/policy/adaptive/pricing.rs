//! Enters and leaves the shared mode by its price, where that needs no trial.

use super::Adaptive;
use crate::control::policy::meter::Period;
use crate::control::policy::sharing::{self, Price};
use crate::control::policy::{Change, Status};
use crate::outcome::mode::{Mode, Reason};

/// A run is out of the shared mode for as long as so many moves take, before it enters with no trial.
const MOVES_BEFORE_SHARING: u32 = 20;

impl Adaptive {
    pub(super) fn sharing_costs(&self, period: &Period, status: &Status) -> sharing::Costs {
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

    pub(super) fn price_of_sharing(&self, period: &Period, status: &Status) -> Price {
        match self.active().workers_per_node {
            threads @ 2.. if self.may_move && self.may_switch => {
                self.sharing_costs(period, status).price(threads)
            }
            _ => Price::Prohibitive,
        }
    }

    pub(super) fn share_by_price(&mut self, status: &Status) -> Option<Change> {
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
}
