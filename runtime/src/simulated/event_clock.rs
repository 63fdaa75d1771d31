//! Times one worker's events.

use std::cell::Cell;
use std::rc::Rc;

use super::clock::{CostModel, Picos};
use super::world::world;
use crate::model::context::{BurstKind, VirtualClock};

/// What asking the kernel takes, so that time passes in a loop that does nothing else.
const CALL: Picos = Picos(2000);

pub struct EventClock {
    costs: CostModel,
    burst: Cell<BurstKind>,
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
            burst: Cell::new(BurstKind {
                is_logged: true,
                is_alone: true,
            }),
            until_check: Cell::new(costs.spacing),
            declared: Cell::default(),
            longest,
        }
    }

    fn charge(&self, time: Picos) {
        let time = match self.burst.get().is_alone {
            true => time,
            false => time.scaled(self.costs.parallel_factor),
        };
        world(|world| world.charge(time));
    }
}

impl VirtualClock for EventClock {
    fn start_burst(&self, kind: BurstKind) {
        self.burst.set(kind);
    }

    /// An event's own cost comes before its handler, so preemption saves none of it.
    fn start_event(&self) {
        self.until_check.set(self.costs.spacing);
        self.declared.take();
        self.charge(self.costs.event + self.costs.log * u64::from(self.burst.get().is_logged));
    }

    fn start_check(&self) {
        self.charge(CALL);
    }

    fn is_runaway(&self) -> bool {
        world(|world| world.is_runaway())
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
