//! Times one worker's events.

use std::cell::Cell;
use std::rc::Rc;

use super::clock::{CostModel, Picos};
use super::world::world;
use crate::model::context::VirtualClock;

/// What asking the kernel takes, so that time passes in a loop that does nothing else.
const CALL: Picos = Picos(2000);

pub struct EventClock {
    costs: CostModel,
    is_logged: Cell<bool>,
    /// The declared microseconds until the next check.
    until_check: Cell<f64>,
    /// The work that this event has declared, and the most that any has.
    declared: Cell<Picos>,
    longest: Rc<Cell<Picos>>,
}

impl EventClock {
    pub fn new(costs: CostModel, longest: Rc<Cell<Picos>>) -> Self {
        Self {
            costs,
            is_logged: Cell::new(true),
            until_check: Cell::new(costs.spacing),
            declared: Cell::default(),
            longest,
        }
    }

    fn charge(&self, time: Picos) {
        world(|world| world.charge(time));
    }
}

impl VirtualClock for EventClock {
    fn start_burst(&self, is_logged: bool) {
        self.is_logged.set(is_logged);
    }

    /// An event's own cost comes before its handler, so preemption saves none of it.
    fn start_event(&self) {
        self.until_check.set(self.costs.spacing);
        self.declared.take();
        self.charge(self.costs.event + self.costs.log * u64::from(self.is_logged.get()));
    }

    fn start_check(&self) {
        self.charge(CALL);
    }

    fn advance(&self, microseconds: &mut f64) -> bool {
        let until_check = self.until_check.get();
        let (step, is_due) = (microseconds.min(until_check), *microseconds >= until_check);
        *microseconds -= step;
        self.until_check.set(match is_due {
            true => self.costs.spacing,
            false => until_check - step,
        });
        let time = self.costs.work(step);
        self.declared.set(self.declared.get() + time);
        self.longest
            .set(self.longest.get().max(self.declared.get()));
        self.charge(time);
        is_due
    }
}
