//! Builds the nodes of a simulated cluster, and gives each worker and card its turns.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver};

use peekwarp_driver::{Faults, Link as Cluster, Options, Port, SteppedCard};

use super::Trial;
use super::clock::{Picos, Tariff};
use super::fiber::Fiber;
use super::link::{Backplane, TimedLink};
use super::network::Switches;
use super::schedule::Schedule;
use super::wire::{VirtualWire, mind_timer};
use super::world::{Task, World, world};
use crate::api::context::{Answer, Context, Meter, Probe};
use crate::api::model::Model;
use crate::engine::console::Console;
use crate::engine::coordinator::Brief;
use crate::engine::guard::life;
use crate::engine::policy;
use crate::engine::shard::Plan;
use crate::failure::RunError;
use crate::kernel::{Conclusion, Host, Worker, drive};
use crate::link::Links;
use crate::link::card::CardLink;
use crate::link::threads::ThreadLink;
use crate::placement::{Layout, WorkerId};
use crate::tuning::Tuning;

/// What asking the kernel takes, so that time passes in a loop that does nothing else.
const CALL: Picos = Picos(2000);
/// Under a schedule, a run has hung once nothing has committed for this many times its longest
/// event, and meanwhile each worker has had this many turns. Waiting for lost packets takes few.
const HUNG_AFTER_EVENTS: u64 = 10_000;
const HUNG_AFTER_TURNS: u64 = 50_000;
/// Or else, if all is quiet, after this long.
const HUNG_AFTER_TIME: Picos = Picos(30 * Picos::SECOND.0);
/// Well before the clock saturates.
const LONGEST_RUN: Picos = Picos(100 * 86_400 * Picos::SECOND.0);

pub struct Machine<M: Model> {
    fibers: Vec<Fiber<Conclusion<M>>>,
    nodes: Vec<Node<M>>,
    console: Arc<Console>,
    /// Only a schedule has one.
    watchdog: Option<Watchdog>,
}

struct Node<M: Model> {
    backplane: Arc<Backplane<M>>,
    /// The ports of workers that have ended may still have a backlog to send.
    returned: Receiver<Port>,
    closed: Vec<Port>,
}

#[derive(Default)]
struct Watchdog {
    /// The most work that an event has declared.
    longest: Rc<Cell<Picos>>,
    /// The simulated time and the committed events, and the recoveries when they last changed.
    reached: (f64, u64),
    recoveries: u64,
    /// How often GVT has moved, also in a replay, which shows no progress.
    moves: u64,
    /// When the run last got on.
    since: Picos,
    activity: u64,
}

impl<M: Model> Machine<M> {
    pub fn build(
        plan: &Plan<M>,
        brief: Brief,
        trial: &Trial,
        tuning: Tuning,
        mut schedule: Option<Schedule>,
    ) -> Result<Self, RunError> {
        let (layout, watchdog) = (plan.layout, Watchdog::default());
        let (mut options, mut faults) = (Options::new().ports(layout.workers_per_node), None);
        if let Some(schedule) = &mut schedule {
            (options, faults) = (schedule.cramp(options), Some(schedule.faults()));
        }
        let policy = schedule
            .as_mut()
            .and_then(|schedule| schedule.policy(tuning, layout));
        let policy = policy.unwrap_or_else(|| policy::choose(tuning, layout, &plan.map, u32::MAX));
        World::install(layout, Switches::new(&trial.cluster), schedule);
        let (mut fibers, mut nodes, mut lead) = (Vec::new(), Vec::new(), Some((brief, policy)));
        for (rank, speed) in (0..).zip(trial.cluster.speeds()) {
            let tariff = Tariff::new(&trial.cluster.costs, speed);
            let (node, links) = Node::build(rank, layout, &options, faults.as_ref())?;
            for (id, link) in (layout.worker_at(rank, 0)..).zip(links) {
                let link = TimedLink::new(link, id, layout, node.backplane.clone(), tariff);
                let mut worker = Worker::new(plan, id, Box::new(link), trial.preempts, tuning);
                if let Some((brief, policy)) = lead.take() {
                    worker.lead(plan, brief, policy)?;
                }
                let stopwatch = Stopwatch::new(id, tariff, watchdog.longest.clone());
                let model = plan.model.clone();
                let body = move || life(|| work(worker, &*model, stopwatch)).flatten();
                fibers.push(Fiber::new(body).map_err(|error| {
                    RunError::System(format!("cannot make a worker's stack: {error}"))
                })?);
            }
            nodes.push(node);
        }
        Ok(Self {
            fibers,
            nodes,
            console: plan.console.clone(),
            watchdog: trial.schedule.map(|_| watchdog),
        })
    }

    pub fn run(mut self) -> Conclusion<M> {
        let conclusion = self.take_turns();
        // Each fiber that is left now runs straight to its end, and so frees what it holds.
        if self.fibers.iter().any(|fiber| !fiber.is_done()) {
            self.console.abort();
            world(World::stop);
            let left = self.fibers.iter_mut().filter(|fiber| !fiber.is_done());
            left.for_each(|fiber| drop(fiber.resume()));
        }
        conclusion
    }

    fn take_turns(&mut self) -> Conclusion<M> {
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
                Task::Audit => self.audit()?,
            }
        }
        Ok(outcome)
    }

    fn audit(&mut self) -> Result<(), RunError> {
        let (now, progress) = (world(|world| world.now), self.console.progress());
        if now > LONGEST_RUN {
            let why = "the run takes over 100 days on the virtual clock, which is its limit";
            return Err(RunError::Input(why.to_owned()));
        }
        let Some(watchdog) = &mut self.watchdog else {
            return Ok(());
        };
        let activity = world(|world| world.activity());
        let reached = (progress.time, progress.stats.committed);
        let has_committed = std::mem::replace(&mut watchdog.reached, reached) != reached;
        if has_committed {
            watchdog.recoveries = progress.stats.recoveries;
        }
        let moves = self.console.pulses[0].read().map(|beat| beat.number);
        let has_moved = moves.is_some_and(|new| std::mem::replace(&mut watchdog.moves, new) != new);
        // Replays that follow each other for ever are a hang too.
        let is_replaying = has_moved && progress.stats.recoveries <= watchdog.recoveries + 2;
        if has_committed || is_replaying {
            (watchdog.since, watchdog.activity) = (now, activity);
        }
        let is_busy = activity - watchdog.activity > HUNG_AFTER_TURNS * self.fibers.len() as u64;
        let patience = watchdog.longest.get() * HUNG_AFTER_EVENTS
            + if is_busy { Picos(0) } else { HUNG_AFTER_TIME };
        if now <= watchdog.since + patience {
            return Ok(());
        }
        Err(RunError::System(format!(
            "it does not end: GVT has stood at {} for {:.0?} of virtual time",
            progress.time,
            now.duration() - watchdog.since.duration()
        )))
    }
}

impl<M: Model> Node<M> {
    /// A node, and the real links of its workers.
    fn build(
        rank: u32,
        layout: Layout,
        options: &Options,
        faults: Option<&Faults>,
    ) -> Result<(Self, Links<M>), RunError> {
        let locals = ThreadLink::connect(layout.workers_per_node)?.into_iter();
        let (sender, returned) = mpsc::channel();
        let (card, links) = if layout.nodes == 1 {
            (None, locals.map(|link| Box::new(link) as _).collect())
        } else {
            let plug = Cluster::custom(rank, layout.nodes, VirtualWire(rank));
            let plug = faults.into_iter().fold(plug, Cluster::with_faults);
            let clock = || world(|world| world.now).duration();
            let (card, ports) = SteppedCard::new(plug, options, clock)?;
            let link = |(local, port)| {
                Box::new(CardLink::new(local, port, sender.clone(), layout, rank)) as _
            };
            (Some(card), locals.zip(ports).map(link).collect())
        };
        let node = Self {
            backplane: Arc::new(Backplane::new(card, layout.workers_per_node)),
            returned,
            closed: Vec::new(),
        };
        Ok((node, links))
    }

    fn step(&mut self, rank: u32, is_ending: bool) -> Result<(), RunError> {
        let card = self
            .backplane
            .card
            .as_ref()
            .expect("only cards are stepped");
        card.step()?;
        if is_ending {
            self.closed.extend(self.returned.try_iter());
            self.closed.iter_mut().try_for_each(Port::poll)?;
        }
        mind_timer(rank, card);
        Ok(())
    }
}

/// Times one worker's events.
struct Stopwatch {
    worker: WorkerId,
    tariff: Tariff,
    /// The declared microseconds until the next check.
    until_check: Cell<f64>,
    /// The work that this event has declared, and the most that any has.
    declared: Cell<Picos>,
    longest: Rc<Cell<Picos>>,
}

impl Stopwatch {
    fn new(worker: WorkerId, tariff: Tariff, longest: Rc<Cell<Picos>>) -> Self {
        Self {
            worker,
            tariff,
            until_check: Cell::new(tariff.spacing),
            declared: Cell::default(),
            longest,
        }
    }

    /// An event's own cost comes before its handler, so preemption saves none of it.
    fn start_event(&self, is_logged: bool) {
        self.until_check.set(self.tariff.spacing);
        self.declared.take();
        self.charge(self.tariff.event + self.tariff.log * u64::from(is_logged));
    }

    fn charge(&self, time: Picos) {
        world(|world| world.charge(self.worker, time));
    }
}

impl Meter for Stopwatch {
    fn advance(&self, microseconds: &mut f64) -> bool {
        let until_check = self.until_check.get();
        let (step, is_due) = (microseconds.min(until_check), *microseconds >= until_check);
        *microseconds -= step;
        self.until_check.set(match is_due {
            true => self.tariff.spacing,
            false => until_check - step,
        });
        let time = self.tariff.work(step);
        self.declared.set(self.declared.get() + time);
        self.longest
            .set(self.longest.get().max(self.declared.get()));
        self.charge(time);
        is_due
    }
}

struct Seated<M: Model> {
    worker: RefCell<Worker<M>>,
    stopwatch: Rc<Stopwatch>,
}

impl<M: Model> Probe for Seated<M> {
    fn ask(&self) -> Answer {
        self.stopwatch.charge(CALL);
        self.worker.borrow_mut().check()
    }
}

impl<M: Model> Host<M> for Seated<M> {
    fn with<T>(&self, act: impl FnOnce(&mut Worker<M>) -> T) -> Option<T> {
        Some(act(&mut self.worker.borrow_mut()))
    }

    fn start_event(&self, is_logged: bool) {
        self.stopwatch.start_event(is_logged);
    }
}

/// A fiber's life.
fn work<M: Model>(worker: Worker<M>, model: &M, stopwatch: Stopwatch) -> Conclusion<M> {
    let seated = Rc::new(Seated {
        worker: RefCell::new(worker),
        stopwatch: Rc::new(stopwatch),
    });
    let mut cx = Context::new(model.objects());
    cx.probe = Some(seated.clone());
    cx.meter = Some(seated.stopwatch.clone());
    drive(&*seated, model, cx).expect("a fiber keeps its worker")
}
