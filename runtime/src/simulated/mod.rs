//! Any number of nodes on a virtual clock: the real kernel, driver and control program, on one thread.
//!
//! Each worker is a fiber with a clock of its own, which its work moves on. Before it touches
//! anything that another can see, it waits until all that is earlier has happened. Nothing reads the
//! real machine, so a run repeats exactly.

mod clock;
pub mod cluster;
mod event_clock;
mod fiber;
mod gateways;
mod hang;
mod machine;
mod network;
mod random_policy;
mod schedule;
mod scheduler;
mod transport;
mod wire;
mod world;

use std::cell::Cell;
use std::rc::Rc;
use std::sync::Arc;

use self::clock::{CostModel, Picos};
use self::cluster::VirtualCluster;
use self::machine::Machine;
use self::schedule::Schedule;
use crate::control::config::{CoordinatorConfig, NodeConfig};
use crate::control::coordinator::Coordinator;
use crate::control::status::NodeStatus;
use crate::control::tuning::Tuning;
use crate::engines::Runnable;
use crate::error::{Failure, RunError};
use crate::model::context::VirtualClock;
use crate::os::memory::Bytes;
use crate::outcome::{AnyOutcome, Conclusion, Ended};
use crate::output::record::Recording;
use crate::output::sinks::Sinks;
use crate::placement::{Layout, Map};

/// What a simulated run needs besides its model and node. It must have a thread to itself.
pub struct SimulatedRun {
    pub cluster: VirtualCluster,
    pub schedule: Option<u64>,
    pub preempts: bool,
    pub tuning: Tuning,
}

impl SimulatedRun {
    /// Runs the kernel. Under a schedule, its answer must be that of the sequential engine.
    pub fn run(
        &self,
        model: Arc<dyn Runnable>,
        mut node: NodeConfig,
        mut coordinator_config: CoordinatorConfig,
    ) -> Conclusion {
        // The memory that this process holds differs from run to run, as does its speed of writing.
        node.budget = Bytes::UNLIMITED;
        coordinator_config.record_allowance = Some(u32::MAX);
        let Some(seed) = self.schedule else {
            return Machine::build(&model, &node, coordinator_config, self, self.tuning, None)?
                .run();
        };
        let mut schedule = Schedule::new(seed);
        let tuning = schedule.vary(self.tuning);
        coordinator_config.record_allowance = Some(schedule.record_allowance());
        let silent = CoordinatorConfig {
            sinks: Sinks::default(),
            recording: Recording::Nothing,
            snapshots: None,
            ..coordinator_config.clone()
        };
        let ours = Machine::build(
            &model,
            &node,
            coordinator_config,
            self,
            tuning,
            Some(schedule),
        )?
        .run();
        let is_comparable = match &ours {
            Ok(Some(outcome)) => is_whole(outcome),
            Err(RunError::Model(_)) => true,
            Err(RunError::System(why) | RunError::Cluster(why)) => return Err(broken(seed, why)),
            _ => false,
        };
        if !is_comparable {
            return ours;
        }
        node.map = Map::blocks(model.objects(), 1);
        node.layout = Layout {
            nodes: 1,
            workers_per_node: 1,
        };
        if ours.is_err() {
            // The failure has aborted the old one.
            node.status = Arc::new(NodeStatus::new(1));
        }
        let mut coordinator = Coordinator::new(model.clone(), &node, silent, None);
        let theirs = model.run_sequentially(&node, &mut coordinator, None);
        match (answer(&ours), answer(&theirs)) {
            (Some(ours), Some(theirs)) if ours != theirs => Err(broken(
                seed,
                &format!("it gave {ours}, and the sequential engine gives {theirs}"),
            )),
            _ => ours,
        }
    }

    /// Runs the sequential engine, and gives it the time that the cluster's first node would take.
    pub fn run_sequentially(
        &self,
        model: Arc<dyn Runnable>,
        node: &NodeConfig,
        coordinator_config: CoordinatorConfig,
    ) -> Conclusion {
        let declared = Rc::new(Declared::default());
        let mut coordinator = Coordinator::new(model.clone(), node, coordinator_config, None);
        let outcome = model.run_sequentially(node, &mut coordinator, Some(declared.clone()))?;
        let speed = self.cluster.speeds().next().unwrap_or(1.0);
        let costs = CostModel::new(&self.cluster.costs, speed);
        Ok(outcome.map(|mut outcome| {
            let stats = &mut outcome.summary.stats;
            let time: Picos = costs.event * stats.executed + costs.work(declared.0.get());
            stats.seconds = time.duration().as_secs_f64();
            outcome
        }))
    }
}

/// Adds up the microseconds of work that a model declares.
#[derive(Default)]
struct Declared(Cell<f64>);

impl VirtualClock for Declared {
    fn advance(&self, microseconds: &mut f64) -> bool {
        self.0.set(self.0.get() + std::mem::take(microseconds));
        false
    }
}

/// Whether it was not cut short from outside, or by the memory budget.
fn is_whole(outcome: &AnyOutcome) -> bool {
    !matches!(outcome.summary.ended, Ended::MaxWall | Ended::Interrupted)
        && outcome.summary.shortfall.is_none()
}

/// What two runs must agree on, if both are whole.
fn answer(conclusion: &Conclusion) -> Option<String> {
    match conclusion {
        Ok(Some(outcome)) if is_whole(outcome) => {
            let (digest, events) = (outcome.summary.digest, outcome.summary.stats.committed);
            Some(format!("the digest {digest} after {events} events"))
        }
        Ok(_) => None,
        // Only one of the two runs has output, and their stacks differ.
        Err(RunError::Model(failure)) => Some(format!(
            "the error \"{}\"",
            Failure {
                deeds: Vec::new(),
                backtrace: None,
                ..(**failure).clone()
            }
        )),
        Err(error) => Some(format!("the error \"{error}\"")),
    }
}

fn broken(seed: u64, why: &str) -> RunError {
    RunError::System(format!("schedule {seed} broke the run: {why}"))
}
