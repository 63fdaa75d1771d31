//! Waits to get from and put into containers and stores.

use std::any::Any;
use std::marker::PhantomData;
use std::task::Poll;

use peekwarp::toolkit::Ticket;
use peekwarp::{Error, Result};
use serde::{Deserialize, Serialize};

use super::{Await, Filters, Wait, ready_if};
use crate::facility::Sealed;
use crate::table::Token;
use crate::{ContainerId, Data, Env, ProcessModel, StoreId, Waiter};

/// A request that waits in a queue.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct Queued {
    token: Token,
    ticket: Ticket,
}

impl ContainerId {
    /// Waits until the container has `amount`, and takes that out.
    pub fn get(self, amount: f64) -> Transfer {
        self.transfer(Direction::Out, amount)
    }

    /// Waits until the container has room for `amount`, and puts that in.
    pub fn put(self, amount: f64) -> Transfer {
        self.transfer(Direction::In, amount)
    }

    fn transfer(self, direction: Direction, amount: f64) -> Transfer {
        Transfer {
            container: self,
            direction,
            amount,
            queued: None,
        }
    }
}

#[derive(Clone, Serialize, Deserialize)]
#[must_use = "a wait does nothing until it is awaited"]
pub struct Transfer {
    container: ContainerId,
    direction: Direction,
    amount: f64,
    queued: Option<Queued>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
enum Direction {
    In,
    Out,
}

impl Wait for Transfer {
    type Output = ();
}

impl<M: ProcessModel> Await<M> for Transfer {
    fn poll(&mut self, env: &mut Env<M>, _: Filters) -> Result<Poll<()>> {
        if let Some(queued) = self.queued {
            return ready_if(env.turn.wakes(queued.token));
        }
        let (waiter, amount) = (env.new_waiter(), self.amount);
        let ticket = env.change(self.container, |container, cx| match self.direction {
            Direction::In if container.try_put(amount, cx)? => Ok(None),
            Direction::In => container.put(waiter, amount, cx).map(Some),
            Direction::Out if container.try_get(amount, cx)? => Ok(None),
            Direction::Out => container.get(waiter, amount, cx).map(Some),
        })??;
        let token = waiter.token;
        self.queued = ticket.map(|ticket| Queued { token, ticket });
        ready_if(ticket.is_none())
    }

    fn cancel(&mut self, env: &mut Env<M>) -> Result<()> {
        if let Some(Queued { ticket, .. }) = self.queued.take() {
            env.change(self.container, |container, cx| container.cancel(ticket, cx))?;
        }
        Ok(())
    }
}

impl<T: Data> StoreId<T> {
    /// Waits for an item, and gives the oldest.
    #[inline]
    pub fn get(self) -> Get<T> {
        Get {
            store: self,
            filter: None,
            queued: None,
        }
    }

    /// Waits for an item that suits a closure, as in `planks.get_where(|plank| plank.length > needed).await`.
    ///
    /// Write the closure here, within the awaited expression. It may use the process's locals, but not `env`.
    pub fn get_where(self, filter: impl IsFilter<T>) -> Get<T> {
        Get {
            filter: Some(filter.index()),
            ..self.get()
        }
    }

    /// Waits until the store has room, and puts `item` in. If the wait is cancelled, the item is dropped.
    #[inline]
    pub fn put(self, item: T) -> Put<T> {
        Put {
            store: self,
            item: Some(item),
            queued: None,
        }
    }
}

/// What [`process`](crate::process) puts in the place of a closure over items `T`. It makes the closure anew at each resume.
#[derive(Serialize, Deserialize)]
#[serde(bound = "")]
pub struct Filter<T>(usize, PhantomData<fn(&T)>);

impl<T: 'static> Filter<T> {
    /// The one with this index among those of its `.await`.
    pub fn new(index: usize) -> Self {
        Self(index, PhantomData)
    }

    /// The closure, for any store's items.
    pub fn bind(self, suits: impl Fn(&T) -> bool) -> impl Fn(&dyn Any) -> bool {
        move |item| item.downcast_ref().is_some_and(&suits)
    }
}

impl<T> Clone for Filter<T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Filter<T> {}

#[diagnostic::on_unimplemented(
    message = "a filter must be a closure that is written within the awaited expression",
    label = "write `store.get_where(|item| …).await`"
)]
pub trait IsFilter<T> {
    fn index(self) -> usize;
}

#[diagnostic::do_not_recommend]
impl<T> IsFilter<T> for Filter<T> {
    fn index(self) -> usize {
        self.0
    }
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(bound = "")]
#[must_use = "a wait does nothing until it is awaited"]
pub struct Get<T: Data> {
    store: StoreId<T>,
    filter: Option<usize>,
    queued: Option<Queued>,
}

impl<T: Data> Wait for Get<T> {
    type Output = T;
}

impl<M: ProcessModel, T: Data> Await<M> for Get<T> {
    #[inline(always)]
    fn poll(&mut self, env: &mut Env<M>, filters: Filters) -> Result<Poll<T>> {
        if self
            .queued
            .is_some_and(|queued| !env.turn.wakes(queued.token))
        {
            return Ok(Poll::Pending);
        }
        let filter = match self.filter {
            Some(index) => Some(*filters.get(index).ok_or_else(filter_is_missing)?),
            None => None,
        };
        let suits = |item: &T| filter.is_none_or(|filter| filter(item));
        let store = env.shared.facilities.get_mut(self.store)?;
        let item = match self.queued {
            Some(Queued { ticket, .. }) => store.serve(ticket, suits, env.cx),
            // Those that wait come first.
            None if store.next_getter(None).is_some() => None,
            None => store
                .try_get(suits, env.cx)
                .inspect(|_| store.settle(self.store.index, &mut env.shared.tasks)),
        };
        if item.is_none() && self.queued.is_none() {
            if !store.is_empty() {
                store.settle(self.store.index, &mut env.shared.tasks);
            }
            let (slot, token) = (env.turn.slot, env.control.next_token());
            let ticket = store.get(Waiter { slot, token }, env.cx);
            self.queued = Some(Queued { token, ticket });
        }
        Ok(item.map_or(Poll::Pending, Poll::Ready))
    }

    fn cancel(&mut self, env: &mut Env<M>) -> Result<()> {
        cancel(self.store, self.queued.take(), env)
    }
}

#[cold]
fn filter_is_missing() -> Error {
    Error::new(
        "a `get_where` was passed to another process, which lacks its closure: write it there",
    )
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(bound = "")]
#[must_use = "a wait does nothing until it is awaited"]
pub struct Put<T: Data> {
    store: StoreId<T>,
    /// Until the store has it.
    item: Option<T>,
    queued: Option<Queued>,
}

impl<T: Data> Wait for Put<T> {
    type Output = ();
}

impl<M: ProcessModel, T: Data> Await<M> for Put<T> {
    #[inline(always)]
    fn poll(&mut self, env: &mut Env<M>, _: Filters) -> Result<Poll<()>> {
        let Some(item) = self.item.take() else {
            return ready_if(
                self.queued
                    .is_some_and(|queued| env.turn.wakes(queued.token)),
            );
        };
        let store = env.shared.facilities.get_mut(self.store)?;
        if let Err(item) = store.try_put(item, env.cx) {
            let (slot, token) = (env.turn.slot, env.control.next_token());
            let ticket = store.put(Waiter { slot, token }, item, env.cx);
            self.queued = Some(Queued { token, ticket });
            return Ok(Poll::Pending);
        }
        store.settle(self.store.index, &mut env.shared.tasks);
        Ok(Poll::Ready(()))
    }

    fn cancel(&mut self, env: &mut Env<M>) -> Result<()> {
        cancel(self.store, self.queued.take(), env)
    }
}

/// It lets nobody else go on, since each getter looks for itself and all putters need the same room.
fn cancel<M: ProcessModel, T: Data>(
    store: StoreId<T>,
    queued: Option<Queued>,
    env: &mut Env<M>,
) -> Result<()> {
    if let Some(Queued { ticket, .. }) = queued {
        env.shared.facilities.get_mut(store)?.cancel(ticket, env.cx);
    }
    Ok(())
}
