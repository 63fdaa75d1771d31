//! Waits for a resource's servers.

use std::task::Poll;

use peekwarp::toolkit::{Request, Ticket};
use peekwarp::{Error, Result};
use serde::{Deserialize, Serialize};

use super::{Await, Filters, Wait};
use crate::facility::Sealed;
use crate::table::{Held, Token};
use crate::task::Task;
use crate::{Env, ProcessModel, ResourceId};

impl ResourceId {
    /// Waits for a server, which the process holds until it [releases](Env::release) it, ends or moves on.
    ///
    /// In a preemptive resource, a more urgent request may take the server. That [interrupts](Wait::interruptible) the process.
    #[inline]
    pub fn acquire(self) -> Acquire {
        Acquire {
            resource: self,
            priority: 0,
            rank: 0.0,
            servers: 1,
            queued: None,
        }
    }
}

/// A wait for a resource: see [`acquire`](ResourceId::acquire).
#[derive(Clone, Serialize, Deserialize)]
#[must_use = "a wait does nothing until it is awaited"]
pub struct Acquire {
    resource: ResourceId,
    priority: u8,
    rank: f64,
    servers: u32,
    queued: Option<(Token, Ticket)>,
}

impl Acquire {
    /// See [`Request::priority`].
    #[inline]
    pub fn priority(self, priority: u8) -> Self {
        Self { priority, ..self }
    }

    /// See [`Request::rank`].
    #[inline]
    pub fn rank(self, rank: f64) -> Self {
        Self { rank, ..self }
    }

    /// See [`Request::servers`].
    #[inline]
    pub fn servers(self, servers: u32) -> Self {
        Self { servers, ..self }
    }

    /// Gives `None` at once if the resource is at its [capacity](peekwarp::toolkit::Resource::capacity). Without this, the run then fails.
    pub fn unless_full(self) -> UnlessFull {
        UnlessFull(self)
    }

    /// It gives `None` if the request is refused.
    #[inline(always)]
    fn attempt<M: ProcessModel>(&mut self, env: &mut Env<M>) -> Result<Poll<Option<()>>> {
        let Some((token, _)) = self.queued else {
            return self.submit(env);
        };
        if !env.turn.wakes(token) {
            return Ok(Poll::Pending);
        }
        self.queued = None;
        Ok(self.hold(env.turn.server, token, env))
    }

    #[inline]
    fn submit<M: ProcessModel>(&mut self, env: &mut Env<M>) -> Result<Poll<Option<()>>> {
        let (waiter, index) = (env.new_waiter(), self.resource.index);
        let request = Request::until_released(waiter).priority(self.priority);
        let resource = env.shared.facilities.get_mut(self.resource)?;
        let admission = resource.submit(request.rank(self.rank).servers(self.servers), env.cx)?;
        resource.settle(index, &mut env.shared.tasks);
        let Some(ticket) = admission.ticket else {
            return Ok(Poll::Ready(None));
        };
        if let Some(displaced) = admission.refused {
            env.shared.tasks.push_back(Task::Preempt {
                resource: index,
                waiter: displaced,
            });
        }
        if let Some(server) = admission.server {
            return Ok(self.hold(server, waiter.token, env));
        }
        self.queued = Some((waiter.token, ticket));
        Ok(Poll::Pending)
    }

    #[inline(always)]
    fn hold<M: ProcessModel>(
        &self,
        server: u32,
        request: Token,
        env: &mut Env<M>,
    ) -> Poll<Option<()>> {
        env.control.held.push(Held {
            resource: self.resource.index,
            server,
            request,
            call: env.turn.call,
            is_call_waiting: false,
        });
        Poll::Ready(Some(()))
    }
}

impl Wait for Acquire {
    type Output = ();
}

impl<M: ProcessModel> Await<M> for Acquire {
    #[inline(always)]
    fn poll(&mut self, env: &mut Env<M>, _: Filters) -> Result<Poll<()>> {
        match self.attempt(env)? {
            Poll::Ready(None) => Err(full(
                env.shared.facilities.resource_name(self.resource.index),
            )),
            polled => Ok(polled.map(drop)),
        }
    }

    /// If the request has just been granted, the scheduler finds that no wait takes the server, and releases it.
    #[inline]
    fn cancel(&mut self, env: &mut Env<M>) -> Result<()> {
        if let Some((_, ticket)) = self.queued.take() {
            let resource = env.shared.facilities.get_mut(self.resource)?;
            resource.cancel(ticket, env.cx)?;
            resource.settle(self.resource.index, &mut env.shared.tasks);
        }
        Ok(())
    }
}

#[cold]
fn full(name: &str) -> Error {
    Error::new(format_args!(
        "`{name}` is full and has refused it: write `.acquire().unless_full()`"
    ))
}

#[derive(Clone, Serialize, Deserialize)]
#[must_use = "a wait does nothing until it is awaited"]
pub struct UnlessFull(Acquire);

impl Wait for UnlessFull {
    type Output = Option<()>;
}

impl<M: ProcessModel> Await<M> for UnlessFull {
    fn poll(&mut self, env: &mut Env<M>, _: Filters) -> Result<Poll<Option<()>>> {
        self.0.attempt(env)
    }

    fn cancel(&mut self, env: &mut Env<M>) -> Result<()> {
        self.0.cancel(env)
    }
}
