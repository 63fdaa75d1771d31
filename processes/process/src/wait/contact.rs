//! Waits for other processes: for their end, their messages and their signals.

use std::marker::PhantomData;
use std::task::Poll;

use peekwarp::{Error, Result};
use serde::{Deserialize, Serialize};

use super::{Await, Filters, Wait, ready_if};
use crate::table::Token;
use crate::task::Task;
use crate::{Data, Env, ProcessId, ProcessModel, SignalId};

impl ProcessId {
    /// Waits until this process, which must be of the same object, has ended or moved on.
    pub fn join(self) -> Join {
        Join {
            process: self,
            token: None,
        }
    }
}

#[derive(Clone, Serialize, Deserialize)]
#[must_use = "a wait does nothing until it is awaited"]
pub struct Join {
    process: ProcessId,
    token: Option<Token>,
}

impl Wait for Join {
    type Output = ();
}

impl<M: ProcessModel> Await<M> for Join {
    fn poll(&mut self, env: &mut Env<M>, _: Filters) -> Result<Poll<()>> {
        if let Some(token) = self.token {
            return ready_if(env.turn.wakes(token));
        }
        let (theirs, ours) = (self.process.object, env.cx.id());
        if theirs != ours {
            return Err(Error::new(format_args!(
                "it joins a process of object {theirs}, and is in object {ours}: have that one send a message"
            )));
        }
        if self.process == env.process() {
            return Err(Error::new("it joins itself"));
        }
        let waiter = env.new_waiter();
        self.token = Some(waiter.token);
        env.shared.tasks.push_back(Task::Join(self.process, waiter));
        Ok(Poll::Pending)
    }

    fn cancel(&mut self, env: &mut Env<M>) -> Result<()> {
        if let Some(waiter) = self.token.take().map(|token| env.waiter(token)) {
            env.shared
                .tasks
                .push_back(Task::CancelJoin(self.process, waiter));
        }
        Ok(())
    }
}

#[derive(Clone, Serialize, Deserialize)]
#[must_use = "a wait does nothing until it is awaited"]
pub struct Receive<E>(PhantomData<E>);

impl<E> Receive<E> {
    pub(crate) fn new() -> Self {
        Self(PhantomData)
    }
}

impl<E: Data> Wait for Receive<E> {
    type Output = E;
}

/// It needs no token, since each message resumes its process.
impl<M: ProcessModel> Await<M> for Receive<M::Event> {
    fn poll(&mut self, env: &mut Env<M>, _: Filters) -> Result<Poll<M::Event>> {
        let message = env
            .control
            .contacts
            .as_mut()
            .and_then(|contacts| contacts.unread.pop_front());
        Ok(message.map_or(Poll::Pending, Poll::Ready))
    }

    fn cancel(&mut self, _: &mut Env<M>) -> Result<()> {
        Ok(())
    }
}

impl SignalId {
    /// Waits until the signal is next [notified](Env::notify).
    pub fn wait(self) -> Notified {
        Notified {
            signal: self,
            queued: None,
        }
    }
}

#[derive(Clone, Serialize, Deserialize)]
#[must_use = "a wait does nothing until it is awaited"]
pub struct Notified {
    signal: SignalId,
    /// With its number among the signal's waiters.
    queued: Option<(Token, u64)>,
}

impl Wait for Notified {
    type Output = ();
}

impl<M: ProcessModel> Await<M> for Notified {
    fn poll(&mut self, env: &mut Env<M>, _: Filters) -> Result<Poll<()>> {
        if let Some((token, _)) = self.queued {
            return ready_if(env.turn.wakes(token));
        }
        let waiter = env.new_waiter();
        let number = env
            .shared
            .facilities
            .get_mut(self.signal)?
            .add_waiter(waiter);
        self.queued = Some((waiter.token, number));
        Ok(Poll::Pending)
    }

    fn cancel(&mut self, env: &mut Env<M>) -> Result<()> {
        if let Some((_, number)) = self.queued.take() {
            env.shared
                .facilities
                .get_mut(self.signal)?
                .remove_waiter(number);
        }
        Ok(())
    }
}
