//! Runs an object's processes.
//!
//! Only a hold, a message and a journey cost an event. All else that wakes a process is a [`Task`], and an event runs
//! tasks until none is left. Each resume has one cause, and ends at most the one wait that this is meant for. So a race
//! never has two winners.

use peekwarp::toolkit::Transfer;
use peekwarp::{Context, Error, Result};

use crate::event::{Kind, Letter, Traveller};
use crate::facility::Sealed;
use crate::frame::Saved;
use crate::object::Shared;
use crate::table::{Control, Slot, Table, Token};
use crate::task::Task;
use crate::{Env, Event, Interrupt, Object, ProcessId, ProcessModel, Processes, Waiter};

/// What holds from a process's resume until it waits again.
#[derive(Default)]
pub struct Turn {
    pub slot: u32,
    /// The wait that is to end, until it has.
    pub woken: Token,
    /// What that wait is granted.
    pub server: u32,
    /// Until a wait has taken it.
    pub interrupt: Option<Interrupt>,
    /// The call that has lost a server to that interrupt, until it is entered. No wait takes the interrupt before.
    pub preempted_call: Token,
    /// The innermost call that is running.
    pub call: Token,
    pub is_in_race: bool,
    /// Whether the running code is in a race or is interruptible.
    pub is_cancellable: bool,
    pub exit: Option<Exit>,
    /// The file and line of the last wait.
    pub place: Option<&'static &'static str>,
}

/// How a process leaves its object.
#[derive(Clone, Copy)]
pub enum Exit {
    End,
    Journey { to: u32, delay: f64 },
}

impl Turn {
    #[inline(always)]
    fn of(slot: u32) -> Self {
        Self {
            slot,
            ..Self::default()
        }
    }

    #[inline(always)]
    fn waking(waiter: Waiter) -> Self {
        Self {
            woken: waiter.token,
            ..Self::of(waiter.slot)
        }
    }

    /// Whether this turn is for the wait with that token. It says so once.
    #[inline(always)]
    pub fn wakes(&mut self, token: Token) -> bool {
        let is_meant = self.woken == token;
        if is_meant {
            self.woken = Token::NONE;
        }
        is_meant
    }
}

pub fn init<M: ProcessModel>(model: &M, cx: &mut Context<Processes<M>>) -> Result<Object<M>> {
    let mut shared = Shared::new(cx.id());
    let state = model.init(&mut Env {
        model,
        state: &mut (),
        cx,
        shared: &mut shared,
        control: &mut Control::new(),
        turn: Turn::default(),
    })?;
    let processes = Table::new();
    let mut object = Object {
        state,
        processes,
        shared,
    };
    Scheduler {
        model,
        object: &mut object,
        cx,
    }
    .run_tasks()?;
    Ok(object)
}

#[inline(always)]
pub fn handle<M: ProcessModel>(
    model: &M,
    object: &mut Object<M>,
    event: &Event<M>,
    cx: &mut Context<Processes<M>>,
) -> Result<()> {
    let mut scheduler = Scheduler { model, object, cx };
    match &event.0 {
        Kind::Wake(alarm) => scheduler.wake((*alarm).into())?,
        other => scheduler.handle_other(other)?,
    }
    match scheduler.object.shared.tasks.is_empty() {
        true => Ok(()),
        false => scheduler.run_tasks(),
    }
}

struct Scheduler<'a, M: ProcessModel> {
    model: &'a M,
    object: &'a mut Object<M>,
    cx: &'a mut Context<Processes<M>>,
}

impl<M: ProcessModel> Scheduler<'_, M> {
    #[inline(never)]
    fn handle_other(&mut self, event: &Kind<M>) -> Result<()> {
        let model = self.model;
        match event {
            Kind::Wake(alarm) => self.wake((*alarm).into()),
            Kind::Handle(event) => self.as_handler(|env| model.handle(event, env)),
            Kind::Timer(timer) => self.as_handler(|env| model.handle_timer(*timer, env)),
            Kind::Interrupt(process) => {
                self.object
                    .shared
                    .tasks
                    .push_back(Task::Interrupt(**process));
                Ok(())
            }
            Kind::Tell(letter) => {
                let Letter { to, message } = &**letter;
                let Some(control) = self.control_of(*to) else {
                    return Ok(());
                };
                control.contacts().unread.push_back(message.clone());
                self.resume(Turn::of(to.slot)).map(drop)
            }
            Kind::Arrive(traveller) => {
                let process = self.object.shared.vacancies.take(self.cx.id());
                let control = &mut self.object.processes.get_mut(process.slot).control;
                control.last_token = control.last_token.max(traveller.last_token);
                if !traveller.unread.is_empty() {
                    control.contacts().unread.clone_from(&traveller.unread);
                }
                self.start(process, traveller.frame.clone())
            }
        }
    }

    fn as_handler(&mut self, handler: impl FnOnce(&mut Env<M>) -> Result<()>) -> Result<()> {
        handler(&mut Env {
            model: self.model,
            state: &mut self.object.state,
            cx: self.cx,
            shared: &mut self.object.shared,
            control: &mut Control::new(),
            turn: Turn::default(),
        })
    }

    #[inline(never)]
    fn run_tasks(&mut self) -> Result<()> {
        while let Some(task) = self.object.shared.tasks.pop_front() {
            self.cx.check()?;
            self.run(task)?;
        }
        Ok(())
    }

    #[inline(always)]
    fn run(&mut self, task: Task) -> Result<()> {
        match task {
            Task::Start(process) => {
                let frame = self.object.shared.unstarted.pop_front();
                self.start(process, frame.expect("each start has a frame"))?;
            }
            Task::Grant {
                resource,
                server,
                waiter,
            } => self.grant(resource, server, waiter)?,
            Task::Wake(waiter) => self.wake(waiter)?,
            Task::Interrupt(process) => {
                if self.object.processes.has(process) {
                    self.interrupt(process.slot, Interrupt::Requested, Token::NONE)?;
                }
            }
            Task::Join(process, waiter) => match self.control_of(process) {
                Some(control) => control.contacts().joiners.push(waiter),
                None => self.wake(waiter)?,
            },
            Task::CancelJoin(process, waiter) => {
                if let Some(control) = self.control_of(process) {
                    control
                        .contacts()
                        .joiners
                        .retain(|joiner| *joiner != waiter);
                }
            }
            Task::Preempt { resource, waiter } => {
                let held = &mut self.object.processes.get_mut(waiter.slot).control.held;
                if let Some(index) = held.iter().position(|held| held.request == waiter.token) {
                    let call = held.remove(index).call;
                    let resource = self.object.shared.facilities.id(resource);
                    self.interrupt(waiter.slot, Interrupt::Preempted(resource), call)?;
                }
            }
            Task::Rerank {
                resource: index,
                process,
                priority,
                rank,
            } => {
                let Object {
                    processes, shared, ..
                } = &mut *self.object;
                let resource = shared.facilities.resource(index);
                if process.object == self.cx.id()
                    && processes.has(process)
                    && let Some(ticket) = resource.find(|waiter| waiter.slot == process.slot)
                {
                    resource.rerank(ticket, priority, rank, self.cx)?;
                    resource.settle(index, &mut shared.tasks);
                }
            }
            Task::PollContainer(index) => {
                while let Some(Transfer::Got(waiter) | Transfer::Put(waiter)) =
                    self.object.shared.facilities.container(index).poll(self.cx)
                {
                    self.cx.check()?;
                    self.wake(waiter)?;
                }
            }
            Task::PollStore(index) => self.poll_store(index)?,
        }
        Ok(())
    }

    #[inline]
    fn start(&mut self, process: ProcessId, frame: Saved<M>) -> Result<()> {
        let slot = self.object.processes.get_mut(process.slot);
        (slot.frame, slot.control.serial) = (Some(frame), process.serial);
        self.resume(Turn::of(process.slot)).map(drop)
    }

    #[inline]
    fn grant(&mut self, resource: u32, server: u32, waiter: Waiter) -> Result<()> {
        let turn = Turn {
            server,
            ..Turn::waking(waiter)
        };
        match self.resume(turn)? {
            true => Ok(()),
            // The process has given that wait up since.
            false => self
                .object
                .shared
                .release(resource, server, waiter, self.cx),
        }
    }

    /// Only a process has its filter, so each that waits is woken in turn to look for itself.
    fn poll_store(&mut self, index: u32) -> Result<()> {
        let mut after = None;
        loop {
            self.cx.check()?;
            let store = self.object.shared.facilities.store(index);
            let Some((ticket, waiter)) = store.next_to_wake(after, self.cx) else {
                return Ok(());
            };
            let known = self.object.shared.tasks.len();
            self.wake(waiter)?;
            // If that process has put an item in, those before it look again first.
            let mut new_tasks = self.object.shared.tasks.after(known).iter();
            after = ticket.filter(|_| {
                !new_tasks.any(|task| matches!(task, Task::PollStore(store) if *store == index))
            });
        }
    }

    #[inline(always)]
    fn wake(&mut self, waiter: Waiter) -> Result<()> {
        self.resume(Turn::waking(waiter)).map(drop)
    }

    fn interrupt(&mut self, slot: u32, interrupt: Interrupt, preempted_call: Token) -> Result<()> {
        let interrupt = Some(interrupt);
        self.resume(Turn {
            interrupt,
            preempted_call,
            ..Turn::of(slot)
        })
        .map(drop)
    }

    fn control_of(&mut self, process: ProcessId) -> Option<&mut Control<M::Event>> {
        let processes = &mut self.object.processes;
        processes
            .has(process)
            .then(|| &mut processes.get_mut(process.slot).control)
    }

    /// Runs a process until it waits. It says whether the wait that the turn was for has ended.
    #[inline(always)]
    fn resume(&mut self, turn: Turn) -> Result<bool> {
        let Object {
            state,
            processes,
            shared,
        } = &mut *self.object;
        let Slot {
            frame: kept,
            control,
        } = processes.get_mut(turn.slot);
        let Some(frame) = kept else {
            return Ok(false);
        };
        let mut env = Env {
            model: self.model,
            state,
            cx: self.cx,
            shared,
            control,
            turn,
        };
        match frame.0.resume(&mut env, None) {
            Ok(()) if env.turn.interrupt.is_none() && env.turn.exit.is_none() => {}
            Ok(()) if matches!(env.turn.exit, Some(Exit::End)) => {
                *kept = None;
                vacate(&mut env)?;
            }
            other => conclude(kept, &mut env, other)?,
        }
        Ok(env.turn.woken == Token::NONE)
    }
}

/// For a turn that ends in a journey or a failure.
#[inline(never)]
fn conclude<M: ProcessModel>(
    kept: &mut Option<Saved<M>>,
    env: &mut Env<M>,
    outcome: Result<()>,
) -> Result<()> {
    let frame = kept.take().expect("it has just run");
    let (definition, place) = (frame.0.definition(), env.turn.place);
    let result = outcome.and_then(|()| match env.turn.exit {
        Some(Exit::Journey { to, delay }) => depart(frame, to, delay, env),
        _ => Err(uncaught_interrupt(env)),
    });
    result.map_err(|error| error.context(definition.context(place)))
}

fn depart<M: ProcessModel>(frame: Saved<M>, to: u32, delay: f64, env: &mut Env<M>) -> Result<()> {
    let contacts = env.control.contacts.as_mut();
    let traveller = Traveller {
        frame,
        unread: contacts
            .map(|contacts| std::mem::take(&mut contacts.unread))
            .unwrap_or_default(),
        last_token: env.control.last_token,
    };
    let event = Event(Kind::Arrive(Box::new(traveller)));
    env.cx.send(to, delay, event)?;
    vacate(env)
}

/// Gives back all that a process has in its object.
#[inline(never)]
fn vacate<M: ProcessModel>(env: &mut Env<M>) -> Result<()> {
    while let Some(held) = env.control.held.pop() {
        env.give_back(held)?;
    }
    if let Some(contacts) = env.control.contacts.take() {
        env.shared
            .tasks
            .extend(contacts.joiners.into_iter().map(Task::Wake));
    }
    env.control.serial = 0;
    env.shared.vacancies.free(env.turn.slot);
    Ok(())
}

fn uncaught_interrupt<M: ProcessModel>(env: &Env<M>) -> Error {
    let what = match env.turn.interrupt {
        Some(Interrupt::Preempted(resource)) => {
            format!(
                "lost `{}` to preemption",
                env.shared.facilities.resource_name(resource.index)
            )
        }
        _ => "was interrupted".to_owned(),
    };
    Error::new(format_args!(
        "it {what} there, and that wait is not `.interruptible()`"
    ))
}
