//! Waits for whichever of several things comes first.

use std::fmt;
use std::task::Poll;

use peekwarp::Result;
use serde::{Deserialize, Serialize};

use super::time::Hold;
use super::{Await, Filters, Wait, hold};
use crate::table::Token;
use crate::{Env, ProcessModel, ResourceId};

/// Waits for the first of a tuple of two to four waits, and cancels the others. They begin in order, and those
/// after one that ends at once do not begin.
#[inline]
pub fn race<W>(waits: W) -> Race<W>
where
    Race<W>: Wait,
{
    Race(waits)
}

#[derive(Clone, Serialize, Deserialize)]
#[must_use = "a wait does nothing until it is awaited"]
pub struct Race<W>(W);

/// Which wait of a [`race`] has ended, and what it gave. A `match` needs no arm for those that the race lacks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Winner<A, B, C = Absent, D = Absent> {
    /// The tuple's first.
    First(A),
    /// Its second.
    Second(B),
    /// Its third.
    Third(C),
    /// Its fourth.
    Fourth(D),
}

/// It has no values, like `Infallible`, and can be serialized.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Absent {}

macro_rules! races {
    ($($wait:ident $index:tt $winner:ident),*) => {
        impl<$($wait: Wait),*> Wait for Race<($($wait,)*)> {
            type Output = Winner<$($wait::Output),*>;
        }

        impl<M: ProcessModel, $($wait: Await<M>),*> Await<M> for Race<($($wait,)*)> {
            #[inline]
            fn poll(&mut self, env: &mut Env<M>, filters: Filters) -> Result<Poll<Self::Output>> {
                let preempted_call = env.turn.preempted_call;
                $(if let Poll::Ready(output) = poll_in_race(&mut self.0.$index, env, filters)? {
                    self.cancel(env)?;
                    return Ok(Poll::Ready(Winner::$winner(output)));
                } else if env.turn.preempted_call != preempted_call {
                    // The preemption concerns that branch and the waits around it, and no other branch.
                    return Ok(Poll::Pending);
                })*
                Ok(Poll::Pending)
            }

            #[inline]
            fn cancel(&mut self, env: &mut Env<M>) -> Result<()> {
                $(self.0.$index.cancel(env)?;)*
                Ok(())
            }
        }
    };
}

races!(A 0 First, B 1 Second);
races!(A 0 First, B 1 Second, C 2 Third);
races!(A 0 First, B 1 Second, C 2 Third, D 3 Fourth);

#[inline(always)]
fn poll_in_race<M: ProcessModel, W: Await<M>>(
    wait: &mut W,
    env: &mut Env<M>,
    filters: Filters,
) -> Result<Poll<W::Output>> {
    let was_in_race = std::mem::replace(&mut env.turn.is_in_race, true);
    let polled = poll_cancellable(wait, env, filters);
    env.turn.is_in_race = was_in_race;
    polled
}

#[inline(always)]
fn poll_cancellable<M: ProcessModel, W: Await<M>>(
    wait: &mut W,
    env: &mut Env<M>,
    filters: Filters,
) -> Result<Poll<W::Output>> {
    let was_cancellable = std::mem::replace(&mut env.turn.is_cancellable, true);
    let polled = wait.poll(env, filters);
    env.turn.is_cancellable = was_cancellable;
    polled
}

#[derive(Clone, Serialize, Deserialize)]
#[must_use = "a wait does nothing until it is awaited"]
pub struct Within<W> {
    wait: W,
    patience: Hold,
}

impl<W> Within<W> {
    #[inline]
    pub(super) fn new(wait: W, patience: f64) -> Self {
        let patience = hold(patience);
        Self { wait, patience }
    }
}

impl<W: Wait> Wait for Within<W> {
    type Output = Option<W::Output>;
}

impl<M: ProcessModel, W: Await<M>> Await<M> for Within<W> {
    #[inline(always)]
    fn poll(&mut self, env: &mut Env<M>, filters: Filters) -> Result<Poll<Self::Output>> {
        if let Poll::Ready(output) = poll_in_race(&mut self.wait, env, filters)? {
            self.patience.cancel(env)?;
            return Ok(Poll::Ready(Some(output)));
        }
        if poll_cancellable(&mut self.patience, env, filters)?.is_pending() {
            return Ok(Poll::Pending);
        }
        self.wait.cancel(env)?;
        Ok(Poll::Ready(None))
    }

    fn cancel(&mut self, env: &mut Env<M>) -> Result<()> {
        self.wait.cancel(env)?;
        self.patience.cancel(env)
    }
}

/// Why an [interruptible](Wait::interruptible) wait was cancelled.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Interrupt {
    /// By [`Env::interrupt`].
    Requested,
    /// A more urgent request has taken what the process held of this resource.
    Preempted(ResourceId),
}

impl fmt::Display for Interrupt {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Requested => "the process was interrupted",
            Self::Preempted(_) => "the process was preempted",
        })
    }
}

impl std::error::Error for Interrupt {}

#[derive(Clone, Serialize, Deserialize)]
#[must_use = "a wait does nothing until it is awaited"]
pub struct Interruptible<W>(pub(super) W);

impl<W: Wait> Wait for Interruptible<W> {
    type Output = Result<W::Output, Interrupt>;
}

impl<M: ProcessModel, W: Await<M>> Await<M> for Interruptible<W> {
    #[inline(always)]
    fn poll(&mut self, env: &mut Env<M>, filters: Filters) -> Result<Poll<Self::Output>> {
        if let Poll::Ready(output) = poll_cancellable(&mut self.0, env, filters)? {
            return Ok(Poll::Ready(Ok(output)));
        }
        let is_concerned = env.turn.preempted_call == Token::NONE;
        let Some(interrupt) = env.turn.interrupt.take_if(|_| is_concerned) else {
            return Ok(Poll::Pending);
        };
        self.0.cancel(env)?;
        Ok(Poll::Ready(Err(interrupt)))
    }

    fn cancel(&mut self, env: &mut Env<M>) -> Result<()> {
        self.0.cancel(env)
    }
}
