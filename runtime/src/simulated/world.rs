//! The clocks of a simulated run, and the agenda of all that is yet to happen.
//!
//! It belongs to the run's thread, since transports, wires and cards must be `Send` and all need it.

use std::cell::RefCell;
use std::cmp::Ordering;
use std::collections::{BinaryHeap, VecDeque};

use super::clock::Picos;
use super::fiber;
use super::gateways::{Effect, Gateways, Step};
use super::network::Switches;
use super::schedule::Schedule;
use crate::os::memory::Pressure;
use crate::placement::{Layout, WorkerId};

const CHECK_EVERY: Picos = Picos(Picos::SECOND.0 / 10);

thread_local! {
    static WORLD: RefCell<Option<World>> = const { RefCell::new(None) };
}

/// Acts on this thread's world.
#[inline]
pub fn world<T>(act: impl FnOnce(&mut World) -> T) -> T {
    WORLD.with_borrow_mut(|world| act(world.as_mut().expect("this thread has a world")))
}

/// Lets the running core work for `time`, and then waits until all that is earlier has happened.
#[inline]
pub fn catch_up(time: Picos) {
    if world(|world| world.must_wait(time)) {
        fiber::suspend();
    }
}

/// Waits for news, or at most for `time`.
pub fn sleep(time: Picos) {
    if world(|world| world.fall_asleep(time)) {
        fiber::suspend();
    }
}

pub struct World {
    /// Everything earlier has happened.
    pub now: Picos,
    /// Before the start and after a failure, nobody waits for anybody.
    is_running: bool,
    /// Whose fiber runs. In the shared mode it may be using another worker's transport.
    running: WorkerId,
    layout: Layout,
    agenda: BinaryHeap<Entry>,
    entries: u64,
    cores: Vec<Core>,
    slots: Vec<CardSlot>,
    switches: Switches,
    schedule: Option<Schedule>,
    pub gateways: Option<Gateways>,
}

/// What runs one worker.
#[derive(Clone, Default)]
struct Core {
    now: Picos,
    /// The number of the entry that resumes it. Any other is stale.
    ticket: u64,
    is_asleep: bool,
    /// Something has come since it last looked.
    has_input: bool,
}

/// Where one node's card plugs in.
#[derive(Clone, Default)]
struct CardSlot {
    landed: VecDeque<Box<[u8]>>,
    alarm: Option<Picos>,
}

/// What the owner of the fibers and the cards must do next.
pub enum Task {
    Resume(WorkerId),
    StepCard(u32),
    /// See that the run is getting somewhere.
    CheckProgress,
}

enum Action {
    Resume(WorkerId),
    Arrival(WorkerId),
    Landing(u32, Box<[u8]>),
    Alarm(u32),
    /// Boxed, to keep the agenda's entries small.
    Gateways(Box<Step>),
    CheckProgress,
}

struct Entry {
    time: Picos,
    number: u64,
    action: Action,
}

impl World {
    /// Gives this thread a new world.
    pub fn install(layout: Layout, switches: Switches, schedule: Option<Schedule>) {
        WORLD.set(Some(Self {
            now: Picos(0),
            is_running: false,
            running: 0,
            layout,
            agenda: BinaryHeap::new(),
            entries: 0,
            cores: vec![Core::default(); layout.workers() as usize],
            slots: vec![CardSlot::default(); layout.nodes as usize],
            switches,
            gateways: schedule
                .as_ref()
                .and_then(|schedule| schedule.gateways(layout.nodes)),
            schedule,
        }));
    }

    /// Plans every worker's first step.
    pub fn start(&mut self) {
        self.is_running = true;
        for worker in 0..self.layout.workers() {
            self.resume_at(worker, self.cores[worker as usize].now.max(self.now));
        }
        self.schedule_action(self.now + CHECK_EVERY, Action::CheckProgress);
        self.run_gateways(Gateways::start);
    }

    pub fn stop(&mut self) {
        self.is_running = false;
    }

    /// Moves time on to the next task.
    pub fn next(&mut self) -> Task {
        loop {
            let entry = self.agenda.pop().expect("an audit is always planned");
            self.now = entry.time;
            match entry.action {
                Action::Resume(worker) => {
                    let core = &mut self.cores[worker as usize];
                    if core.ticket == entry.number {
                        (core.now, core.is_asleep) = (entry.time, false);
                        self.running = worker;
                        return Task::Resume(worker);
                    }
                }
                Action::Arrival(worker) => self.wake(worker),
                Action::Landing(node, packet) => {
                    self.slots[node as usize].landed.push_back(packet);
                    return self.step_card(node);
                }
                Action::Alarm(node) => {
                    let alarm = &mut self.slots[node as usize].alarm;
                    if alarm.take_if(|alarm| *alarm == entry.time).is_some() {
                        return self.step_card(node);
                    }
                }
                Action::Gateways(step) => {
                    self.run_gateways(|gateways, now| gateways.step(now, *step))
                }
                Action::CheckProgress => {
                    self.schedule_action(entry.time + CHECK_EVERY, Action::CheckProgress);
                    return Task::CheckProgress;
                }
            }
        }
    }

    pub fn is_runaway(&mut self) -> bool {
        self.schedule.as_mut().is_some_and(Schedule::is_runaway)
    }

    pub fn pressure(&mut self) -> Option<Pressure> {
        self.schedule.as_mut()?.pressure()
    }

    fn schedule_action(&mut self, time: Picos, action: Action) {
        self.entries += 1;
        self.agenda.push(Entry {
            time,
            number: self.entries,
            action,
        });
    }

    fn run_gateways(&mut self, act: impl FnOnce(&mut Gateways, Picos) -> Vec<Effect>) {
        let Some(gateways) = &mut self.gateways else {
            return;
        };
        for effect in act(gateways, self.now) {
            let (time, action) = match effect {
                Effect::Later(time, step) => (time, Action::Gateways(step.into())),
                Effect::Landing(node, packet) => (self.now, Action::Landing(node, packet)),
            };
            self.schedule_action(time, action);
        }
    }

    fn resume_at(&mut self, worker: WorkerId, time: Picos) {
        self.schedule_action(time, Action::Resume(worker));
        self.cores[worker as usize].ticket = self.entries;
    }

    /// A step of a card may deliver to any of its ports, or make room for a backlog.
    fn step_card(&mut self, node: u32) -> Task {
        for port in 0..self.layout.workers_per_node {
            self.wake(self.layout.worker_at(node, port));
        }
        Task::StepCard(node)
    }

    pub fn wake(&mut self, worker: WorkerId) {
        let core = &mut self.cores[worker as usize];
        core.has_input = true;
        if std::mem::take(&mut core.is_asleep) {
            let time = core.now.max(self.now);
            self.resume_at(worker, time);
        }
    }

    /// How much has been planned so far.
    pub fn activity(&self) -> u64 {
        self.entries
    }

    /// The running core's.
    pub fn clock(&self) -> Picos {
        self.cores[self.running as usize].now
    }

    /// Lets the running core work for `time`.
    #[inline]
    pub fn charge(&mut self, time: Picos) {
        let worker = self.running;
        let schedule = self.schedule.as_mut().filter(|_| time > Picos(0));
        self.cores[worker as usize].now +=
            schedule.map_or(time, |schedule| schedule.stretch(worker, time));
    }

    #[inline]
    fn must_wait(&mut self, time: Picos) -> bool {
        self.charge(time);
        let time = self.clock();
        let is_first = time == self.now || self.agenda.peek().is_none_or(|first| time < first.time);
        if is_first || !self.is_running {
            self.now = time;
            return false;
        }
        self.resume_at(self.running, time);
        true
    }

    fn fall_asleep(&mut self, time: Picos) -> bool {
        let worker = self.running;
        let core = &mut self.cores[worker as usize];
        if core.has_input || !self.is_running {
            return false;
        }
        core.is_asleep = true;
        let until = core.now + time;
        self.resume_at(worker, until);
        true
    }

    /// The running core is about to look at all that has come.
    pub fn clear_input(&mut self) {
        self.cores[self.running as usize].has_input = false;
    }

    /// Plans the arrival of a packet for a worker of the same node, no earlier than `after`.
    pub fn deliver(&mut self, to: WorkerId, after: Picos) -> Picos {
        let mut time = self.now + self.switches.local_latency;
        time += self.schedule.as_mut().map_or(Picos(0), Schedule::delay);
        self.schedule_action(time.max(after), Action::Arrival(to));
        time.max(after)
    }

    pub fn transmit(&mut self, from: u32, to: u32, packet: &[u8]) {
        let mut time = self.switches.arrival(from, to, packet.len(), self.now);
        if let Some(schedule) = &mut self.schedule {
            time = schedule.hold_packet(from, to, time);
        }
        let packet = packet.into();
        let action = match &self.gateways {
            Some(gateways) if gateways.lie_between(from, to) => {
                Action::Gateways(Step::Send { from, to, packet }.into())
            }
            _ => Action::Landing(to, packet),
        };
        self.schedule_action(time, action);
    }

    pub fn receive(&mut self, node: u32) -> Option<Box<[u8]>> {
        self.slots[node as usize].landed.pop_front()
    }

    /// Has `node`'s card stepped at `time`, or sooner.
    pub fn set_alarm(&mut self, node: u32, time: Picos) {
        let (alarm, time) = (&mut self.slots[node as usize].alarm, time.max(self.now));
        if alarm.is_none_or(|alarm| time < alarm) {
            *alarm = Some(time);
            self.schedule_action(time, Action::Alarm(node));
        }
    }
}

/// The earliest entry is the greatest, and of two at one time the first that was planned.
impl Ord for Entry {
    fn cmp(&self, other: &Self) -> Ordering {
        (other.time, other.number).cmp(&(self.time, self.number))
    }
}

impl PartialOrd for Entry {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Entry {
    fn eq(&self, other: &Self) -> bool {
        self.number == other.number
    }
}

impl Eq for Entry {}
