//! A thread of the shared mode, on the virtual clock. It holds the set's lock for the time that its
//! work there takes, so the others queue as they would on real cores.

use std::time::Duration;

use super::clock::{CostModel, Picos};
use super::transport::FIRST_LOOK;
use super::world::{World, catch_up, sleep, world};
use crate::placement::WorkerId;
use crate::transport::scheduler::{LONGEST_IDLE, Scheduler, Step};

pub struct SimulatedScheduler {
    /// The node's first worker.
    first: WorkerId,
    costs: CostModel,
}

impl SimulatedScheduler {
    pub fn new(first: WorkerId, costs: CostModel) -> Self {
        Self { first, costs }
    }
}

impl Scheduler for SimulatedScheduler {
    fn now(&self) -> Duration {
        world(|world| world.clock()).duration()
    }

    fn catch_up(&self, step: Step) {
        catch_up(match step {
            Step::Check => self.costs.check,
            Step::Lock => Picos(0),
            Step::Take => self.costs.shared,
        });
    }

    /// A real thread would try all the while. This one tries more seldom once the holder seems stalled.
    fn back_off(&self, failures: u32) {
        catch_up(self.costs.poll * (1 << (failures / 8).min(8)));
    }

    fn wait(&self, idle: Duration, polls: bool) {
        // Even a wait that ends at once lets the others at the lock.
        catch_up(self.costs.poll);
        sleep(
            if polls {
                idle.max(FIRST_LOOK)
            } else {
                LONGEST_IDLE
            }
            .into(),
        );
        world(World::clear_input);
    }

    fn wake(&self, thread: u32) {
        world(|world| world.wake(self.first + thread));
    }
}
