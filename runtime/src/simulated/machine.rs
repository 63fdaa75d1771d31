//! Builds the nodes of a simulated cluster, and gives each worker and card its steps.

use std::rc::Rc;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver};

use peekwarp_driver::{Faults, Link as Cluster, Options, Port, SteppedCard};

use super::SimulatedRun;
use super::clock::{CostModel, Picos};
use super::event_clock::EventClock;
use super::fiber::Fiber;
use super::hang::{HangDetector, Observation};
use super::network::Switches;
use super::schedule::Schedule;
use super::transport::{NodeShared, SimulatedTransport};
use super::wire::{VirtualWire, follow_timer};
use super::world::{Task, World, world};
use crate::control::config::{CoordinatorConfig, NodeConfig};
use crate::control::coordinator::Coordinator;
use crate::control::policy;
use crate::control::status::NodeStatus;
use crate::control::tuning::Tuning;
use crate::engines::Runnable;
use crate::error::RunError;
use crate::error::panics::run_thread;
use crate::kernel::{AnySharedSet, NewBlocks, WorkerConfig};
use crate::outcome::Conclusion;
use crate::placement::Layout;
use crate::transport::Transports;
use crate::transport::card::CardTransport;
use crate::transport::threads::ThreadTransport;

/// Well before the clock saturates.
const LONGEST_RUN: Picos = Picos(100 * 86_400 * Picos::SECOND.0);

pub struct Machine {
    fibers: Vec<Fiber<Conclusion>>,
    nodes: Vec<Node>,
    status: Arc<NodeStatus>,
    /// Only a schedule has one.
    hang_detector: Option<HangDetector>,
}

struct Node {
    shared: Arc<NodeShared>,
    /// The ports of workers that have ended may still have a backlog to send.
    returned: Receiver<Port>,
    closed: Vec<Port>,
}

impl Machine {
    pub fn build(
        model: &Arc<dyn Runnable>,
        config: &NodeConfig,
        coordinator_config: CoordinatorConfig,
        simulated: &SimulatedRun,
        tuning: Tuning,
        mut schedule: Option<Schedule>,
    ) -> Result<Self, RunError> {
        let (layout, hang_detector) = (config.layout, HangDetector::default());
        let (mut options, mut faults) = (Options::new().ports(layout.workers_per_node), None);
        if let Some(schedule) = &mut schedule {
            (options, faults) = (schedule.shrink_queues(options), Some(schedule.faults()));
        }
        let policy = schedule
            .as_mut()
            .and_then(|schedule| schedule.policy(tuning, layout, model.shares_state()));
        let policy = policy
            .unwrap_or_else(|| policy::choose(tuning, config, u32::MAX, model.shares_state()));
        let has_free_saves = schedule.as_ref().is_some_and(Schedule::has_free_saves);
        World::install(layout, Switches::new(&simulated.cluster), schedule);
        let mut coordinator = Some(Coordinator::new(
            model.clone(),
            config,
            coordinator_config,
            Some(policy),
        ));
        let (mut fibers, mut nodes) = (Vec::new(), Vec::new());
        for (rank, speed) in (0..).zip(simulated.cluster.speeds()) {
            let mut costs = CostModel::new(&simulated.cluster.costs, speed);
            if has_free_saves {
                costs.save = Picos(0);
            }
            let (node, transports) = Node::build(rank, layout, &options, faults.as_ref())?;
            let mut shared_set = AnySharedSet::default();
            let new_blocks = NewBlocks::default();
            for (id, transport) in (layout.worker_at(rank, 0)..).zip(transports) {
                let transport =
                    SimulatedTransport::new(transport, id, layout, node.shared.clone(), costs);
                let worker = model.clone().worker(WorkerConfig {
                    node: config,
                    id,
                    transport: Box::new(transport),
                    preempts: simulated.preempts,
                    tuning,
                    coordinator: coordinator.take(),
                    shared_set: &mut shared_set,
                    new_blocks: new_blocks.clone(),
                })?;
                let clock = Rc::new(EventClock::new(costs, hang_detector.longest.clone()));
                let body = move || run_thread(|| worker.run_here(Some(clock))).flatten();
                fibers.push(Fiber::new(body).map_err(|error| {
                    RunError::System(format!("cannot make a worker's stack: {error}"))
                })?);
            }
            nodes.push(node);
        }
        Ok(Self {
            fibers,
            nodes,
            status: config.status.clone(),
            hang_detector: simulated.schedule.map(|_| hang_detector),
        })
    }

    pub fn run(mut self) -> Conclusion {
        let conclusion = self.run_fibers();
        // Each fiber that is left now runs straight to its end, and so frees what it holds.
        if self.fibers.iter().any(|fiber| !fiber.is_done()) {
            self.status.abort();
            world(World::stop);
            let left = self.fibers.iter_mut().filter(|fiber| !fiber.is_done());
            left.for_each(|fiber| drop(fiber.resume()));
        }
        conclusion
    }

    fn run_fibers(&mut self) -> Conclusion {
        let (mut running, mut outcome) = (self.fibers.len(), None);
        world(World::start);
        while running > 0 {
            match world(World::next) {
                Task::Resume(worker) => {
                    if let Some(conclusion) = self.fibers[worker as usize].resume() {
                        running -= 1;
                        outcome = conclusion?.filter(|_| worker == 0).or(outcome);
                    }
                }
                Task::StepCard(rank) => {
                    self.nodes[rank as usize].step(rank, running < self.fibers.len())?;
                }
                Task::CheckProgress => self.check_progress()?,
            }
        }
        Ok(outcome)
    }

    fn check_progress(&mut self) -> Result<(), RunError> {
        let (now, progress) = (world(|world| world.now), self.status.progress());
        if now > LONGEST_RUN {
            let why = "the run takes over 100 days on the virtual clock, which is its limit";
            return Err(RunError::Input(why.to_owned()));
        }
        let Some(hang_detector) = &mut self.hang_detector else {
            return Ok(());
        };
        let observation = Observation {
            now,
            progress,
            gvt_moves: self.status.heartbeats[0].read().map(|beat| beat.number),
            steps_per_worker: world(|world| world.activity()) / self.fibers.len() as u64,
        };
        hang_detector.hung_for(observation).map_or(Ok(()), |time| {
            Err(RunError::System(format!(
                "it does not end: GVT has stood at {} for {time:.0?} of virtual time",
                progress.time
            )))
        })
    }
}

impl Node {
    /// A node, and the real transports of its workers.
    fn build(
        rank: u32,
        layout: Layout,
        options: &Options,
        faults: Option<&Faults>,
    ) -> Result<(Self, Transports), RunError> {
        let locals = ThreadTransport::connect(layout.workers_per_node)?.into_iter();
        let (sender, returned) = mpsc::channel();
        let (card, transports) = if layout.nodes == 1 {
            (
                None,
                locals.map(|transport| Box::new(transport) as _).collect(),
            )
        } else {
            let plug = Cluster::custom(rank, layout.nodes, VirtualWire(rank));
            let plug = faults.into_iter().fold(plug, Cluster::with_faults);
            let clock = || world(|world| world.now).duration();
            let (card, ports) = SteppedCard::new(plug, options, clock)?;
            let transport = |(local, port)| {
                Box::new(CardTransport::new(
                    local,
                    port,
                    sender.clone(),
                    layout,
                    rank,
                )) as _
            };
            (Some(card), locals.zip(ports).map(transport).collect())
        };
        let node = Self {
            shared: Arc::new(NodeShared::new(card, layout.workers_per_node)),
            returned,
            closed: Vec::new(),
        };
        Ok((node, transports))
    }

    fn step(&mut self, rank: u32, is_ending: bool) -> Result<(), RunError> {
        let card = self.shared.card.as_ref().expect("only cards are stepped");
        card.step()?;
        if is_ending {
            self.closed.extend(self.returned.try_iter());
            self.closed.iter_mut().try_for_each(Port::poll)?;
        }
        follow_timer(rank, card);
        Ok(())
    }
}
