//! What a process, a handler and `init` can do.

use std::borrow::Cow;
use std::collections::VecDeque;
use std::ops::Index;

use peekwarp::{Context, Error, Handle, Result, Rng};

use crate::event::{Kind, Letter, Traveller};
use crate::frame::Returned;
use crate::object::Shared;
use crate::scheduler::Turn;
use crate::table::{Control, Held, Token};
use crate::task::Task;
use crate::wait::Receive;
use crate::{
    Call, Event, Facility, Id, ProcessId, ProcessModel, Processes, ResourceId, SignalId, Waiter,
};

/// The object in which a process or a handler is running. `env[id]` gives what has been [added](Self::add) to it.
///
/// What one process does to another takes effect at the same simulated time, in order, once the first waits or ends.
pub struct Env<'a, M: ProcessModel, S = <M as ProcessModel>::State> {
    /// The parameters.
    pub model: &'a M,
    /// The object's own state. In `init` there is none yet.
    pub state: &'a mut S,
    /// The runtime's context: for the object's id, for output, and for the toolkit's methods.
    pub cx: &'a mut Context<Processes<M>>,
    pub(crate) shared: &'a mut Shared<M>,
    pub(crate) control: &'a mut Control<M::Event>,
    pub(crate) turn: Turn,
}

impl<M: ProcessModel, S> Env<'_, M, S> {
    /// The simulated time.
    #[inline]
    pub fn now(&self) -> f64 {
        self.cx.now()
    }

    /// The object's own random numbers.
    #[inline]
    pub fn rng(&mut self) -> &mut Rng {
        self.cx.rng()
    }

    /// Counts one occurrence, for the statistic and the result of this name.
    #[inline(always)]
    pub fn count(&mut self, name: &'static str) {
        self.shared.statistics.counter(name).add(self.cx);
    }

    /// Adds an observation, for the statistic and the result of this name.
    #[inline(always)]
    pub fn tally(&mut self, name: &'static str, value: f64) {
        self.shared.statistics.tally(name).add(value, self.cx);
    }

    /// The running process. In a handler or `init` it names none.
    pub fn process(&self) -> ProcessId {
        ProcessId {
            object: self.cx.id(),
            slot: self.turn.slot,
            serial: self.control.serial,
        }
    }

    /// Starts a process in this object. If it fails, the run does.
    #[inline]
    pub fn spawn(&mut self, call: Call<M, impl Returned<Value = ()>>) -> ProcessId {
        let process = self.shared.vacancies.take(self.cx.id());
        self.shared.unstarted.push_back(call.into_frame());
        self.shared.tasks.push_back(Task::Start(process));
        process
    }

    /// Starts a process in the object `to`, `delay` from now.
    #[track_caller]
    pub fn spawn_in(
        &mut self,
        to: u32,
        delay: f64,
        call: Call<M, impl Returned<Value = ()>>,
    ) -> Result<Handle> {
        let traveller = Traveller {
            frame: call.into_frame(),
            unread: VecDeque::new(),
            last_token: Token::NONE,
        };
        self.cx
            .send(to, delay, Event(Kind::Arrive(Box::new(traveller))))
    }

    /// Ends the [interruptible](crate::Wait::interruptible) wait of a process in any object. If its wait is not
    /// interruptible, the run fails. If it has ended or moved on, nothing happens.
    #[track_caller]
    pub fn interrupt(&mut self, process: ProcessId) -> Result<()> {
        if process.object == self.cx.id() {
            self.shared.tasks.push_back(Task::Interrupt(process));
        } else {
            self.cx.send(
                process.object,
                0.0,
                Event(Kind::Interrupt(Box::new(process))),
            )?;
        }
        Ok(())
    }

    /// Sends an event to the [handler](ProcessModel::handle) of the object `to`.
    #[inline]
    #[track_caller]
    pub fn send(&mut self, to: u32, delay: f64, event: M::Event) -> Result<Handle> {
        self.cx.send(to, delay, Event::new(event))
    }

    /// Sends a message to a process in any object. It is dropped if that has by then ended or moved on.
    #[track_caller]
    pub fn tell(&mut self, to: ProcessId, delay: f64, message: M::Event) -> Result<Handle> {
        self.cx.send(
            to.object,
            delay,
            Event(Kind::Tell(Box::new(Letter { to, message }))),
        )
    }

    /// Waits for the oldest message that this process has been [told](Self::tell) and has not read.
    pub fn receive(&self) -> Receive<M::Event> {
        Receive::new()
    }

    /// Gives the object a [`Resource`](peekwarp::toolkit::Resource), a [`Container`](peekwarp::toolkit::Container), a
    /// [`Store`](peekwarp::toolkit::Store) or a [`Signal`](crate::Signal) for its processes to wait for. Its statistics
    /// are published as `name.wait` and so on, pooled with those that other objects have under that name.
    pub fn add<T: Facility>(&mut self, name: impl Into<Cow<'static, str>>, facility: T) -> Id<T> {
        self.shared.facilities.add(name.into(), facility)
    }

    /// Changes something that was added, with no wait, and wakes the processes that can then go on. It is how a handler
    /// fills a store, or a process changes a resource's shift.
    #[track_caller]
    pub fn change<T: Facility, R>(
        &mut self,
        id: Id<T>,
        change: impl FnOnce(&mut T, &mut Context<Processes<M>>) -> R,
    ) -> Result<R> {
        let facility = self.shared.facilities.get_mut(id)?;
        let result = change(facility, self.cx);
        facility.settle(id.index, &mut self.shared.tasks);
        Ok(result)
    }

    /// Wakes all processes that wait for the signal now.
    #[track_caller]
    pub fn notify(&mut self, signal: SignalId) -> Result<()> {
        let waiters = self.shared.facilities.get_mut(signal)?.take_waiters();
        self.shared.tasks.extend(waiters.map(Task::Wake));
        Ok(())
    }

    /// Gives back what this process has last acquired of the resource.
    #[inline]
    #[track_caller]
    pub fn release(&mut self, resource: ResourceId) -> Result<()> {
        self.shared.facilities.get_mut(resource)?;
        let held = &mut self.control.held;
        let Some(index) = held
            .iter()
            .rposition(|held| held.resource == resource.index && !held.is_call_waiting)
        else {
            let name = self.shared.facilities.resource_name(resource.index);
            return Err(Error::new(format_args!(
                "it releases `{name}`, which it has not acquired, has released already or has lost to preemption"
            )));
        };
        let held = held.remove(index);
        self.give_back(held)
    }

    /// Gives the request with which a process waits for a resource another priority and rank. If there is none,
    /// nothing happens.
    #[track_caller]
    pub fn rerank(
        &mut self,
        resource: ResourceId,
        process: ProcessId,
        priority: u8,
        rank: f64,
    ) -> Result<()> {
        self.shared.facilities.get_mut(resource)?;
        self.shared.tasks.push_back(Task::Rerank {
            resource: resource.index,
            process,
            priority,
            rank,
        });
        Ok(())
    }

    /// This process, in a new wait.
    #[inline]
    pub(crate) fn new_waiter(&mut self) -> Waiter {
        let token = self.control.next_token();
        self.waiter(token)
    }

    #[inline]
    pub(crate) fn waiter(&self, token: Token) -> Waiter {
        let slot = self.turn.slot;
        Waiter { slot, token }
    }

    #[inline]
    pub(crate) fn give_back(&mut self, held: Held) -> Result<()> {
        let waiter = self.waiter(held.request);
        self.shared
            .release(held.resource, held.server, waiter, self.cx)
    }
}

impl<M: ProcessModel, S, T: Facility> Index<Id<T>> for Env<'_, M, S> {
    type Output = T;

    #[inline]
    #[track_caller]
    fn index(&self, id: Id<T>) -> &T {
        &self.shared.facilities[id]
    }
}
