//! Any number of nodes on a virtual clock: the real kernel, driver and control program, on one thread.
//!
//! Each worker is a fiber with a clock of its own, which its work moves on. Before it touches
//! anything that another can see, it waits until all that is earlier has happened. Nothing reads the
//! real machine, so a run repeats exactly.

mod clock;
pub mod cluster;
mod erratic;
mod fiber;
mod link;
mod machine;
mod network;
mod schedule;
mod wire;
mod world;

use std::cell::Cell;
use std::rc::Rc;
use std::sync::Arc;

use self::clock::{Picos, Tariff};
use self::cluster::VirtualCluster;
use self::machine::Machine;
use self::schedule::Schedule;
use crate::api::context::{Context, Meter};
use crate::api::model::Model;
use crate::engine::console::Console;
use crate::engine::coordinator::Brief;
use crate::engine::sequential::Sequential;
use crate::engine::shard::Plan;
use crate::failure::RunError;
use crate::kernel::Conclusion;
use crate::memory::Bytes;
use crate::outcome::{Ended, Outcome};
use crate::placement::{Layout, Map};
use crate::record::Recording;
use crate::tuning::Tuning;

/// What a simulated run needs besides its plan. It must have a thread to itself.
pub struct Trial {
    pub cluster: VirtualCluster,
    pub schedule: Option<u64>,
    pub preempts: bool,
    pub tuning: Tuning,
}

impl Trial {
    /// Runs the kernel. Under a schedule, its answer must be that of the sequential engine.
    pub fn run<M: Model>(&self, mut plan: Plan<M>, brief: Brief) -> Conclusion<M> {
        // The memory that this process holds differs from run to run.
        plan.budget = Bytes::UNLIMITED;
        let Some(seed) = self.schedule else {
            return Machine::build(&plan, brief, self, self.tuning, None)?.run();
        };
        let mut schedule = Schedule::new(seed);
        let tuning = schedule.vary(self.tuning);
        let silent = Brief {
            sinks: Vec::new(),
            recording: Recording::Nothing,
            snapshots: None,
            ..brief
        };
        let ours = Machine::build(&plan, brief, self, tuning, Some(schedule))?.run();
        let is_comparable = match &ours {
            Ok(Some(outcome)) => !matches!(outcome.ended(), Ended::MaxWall | Ended::Interrupted),
            Err(RunError::Model(_)) => true,
            Err(RunError::System(why) | RunError::Cluster(why)) => return Err(broken(seed, why)),
            _ => false,
        };
        if !is_comparable {
            return ours;
        }
        plan.map = Map::blocks(plan.model.objects(), 1);
        plan.layout = Layout {
            nodes: 1,
            workers_per_node: 1,
        };
        if ours.is_err() {
            // The failure has aborted the old one.
            plan.console = Arc::new(Console::new(1));
        }
        let theirs = Sequential::new(&plan, silent).run();
        match (answer(&ours), answer(&theirs)) {
            (Some(ours), Some(theirs)) if ours != theirs => Err(broken(
                seed,
                &format!("it gave {ours}, and the sequential engine gives {theirs}"),
            )),
            _ => ours,
        }
    }

    /// Runs the sequential engine, and gives it the time that the cluster's first node would take.
    pub fn run_sequentially<M: Model>(&self, plan: &Plan<M>, brief: Brief) -> Conclusion<M> {
        let declared = Rc::new(Declared::default());
        let mut cx = Context::new(plan.model.objects());
        cx.meter = Some(declared.clone());
        let outcome = Sequential::new(plan, brief).run_in(cx)?;
        let speed = self.cluster.speeds().next().unwrap_or(1.0);
        let tariff = Tariff::new(&self.cluster.costs, speed);
        Ok(outcome.map(|mut outcome: Outcome<M>| {
            let stats = &mut outcome.summary.stats;
            let time: Picos = tariff.event * stats.executed + tariff.work(declared.0.get());
            stats.seconds = time.duration().as_secs_f64();
            outcome
        }))
    }
}

/// Adds up the microseconds of work that a model declares.
#[derive(Default)]
struct Declared(Cell<f64>);

impl Meter for Declared {
    fn advance(&self, microseconds: &mut f64) -> bool {
        self.0.set(self.0.get() + std::mem::take(microseconds));
        false
    }
}

/// What two runs must agree on, unless one was cut short from outside.
fn answer<M: Model>(conclusion: &Conclusion<M>) -> Option<String> {
    match conclusion {
        Ok(Some(outcome)) if !matches!(outcome.ended(), Ended::MaxWall | Ended::Interrupted) => {
            let (digest, events) = (outcome.digest(), outcome.stats().committed);
            Some(format!("the digest {digest} after {events} events"))
        }
        Ok(_) => None,
        Err(error) => Some(format!("the error \"{error}\"")),
    }
}

fn broken(seed: u64, why: &str) -> RunError {
    RunError::System(format!("schedule {seed} broke the run: {why}"))
}
