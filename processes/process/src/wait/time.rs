//! Waits for time to pass, here or on the way to another object.

use std::task::Poll;

use peekwarp::{Error, Handle, Result};
use serde::{Deserialize, Serialize};

use super::{Await, Filters, Wait, ready_if};
use crate::event::Kind;
use crate::scheduler::Exit;
use crate::table::Token;
use crate::{Env, Event, ProcessModel};

/// Waits for `delay`, which may be 0 or infinite.
#[inline]
pub fn hold(delay: f64) -> Hold {
    Hold::For(delay)
}

#[derive(Clone, Serialize, Deserialize)]
#[must_use = "a wait does nothing until it is awaited"]
pub enum Hold {
    For(f64),
    Until(Token),
    /// Only a hold that can be cancelled keeps its timer's handle, which is slow to copy.
    Cancellable(Token, Handle),
}

impl Wait for Hold {
    type Output = ();
}

impl<M: ProcessModel> Await<M> for Hold {
    #[inline(always)]
    fn poll(&mut self, env: &mut Env<M>, _: Filters) -> Result<Poll<()>> {
        match *self {
            Self::Until(token) | Self::Cancellable(token, _) => {
                return ready_if(env.turn.wakes(token));
            }
            Self::For(f64::INFINITY) => {}
            Self::For(delay) if env.turn.is_cancellable => self.begin_cancellable(delay, env)?,
            Self::For(delay) => self.begin(delay, env)?,
        }
        Ok(Poll::Pending)
    }

    #[inline]
    fn cancel(&mut self, env: &mut Env<M>) -> Result<()> {
        match *self {
            Self::For(_) | Self::Until(_) => Ok(()),
            Self::Cancellable(_, timer) => env.cx.retract(timer),
        }
    }
}

impl Hold {
    #[inline(always)]
    fn begin<M: ProcessModel>(&mut self, delay: f64, env: &mut Env<M>) -> Result<()> {
        let waiter = env.new_waiter();
        *self = Self::Until(waiter.token);
        env.cx
            .send(env.cx.id(), delay, Event(Kind::Wake(waiter.into())))
            .map(drop)
    }

    #[inline]
    fn begin_cancellable<M: ProcessModel>(&mut self, delay: f64, env: &mut Env<M>) -> Result<()> {
        let waiter = env.new_waiter();
        let timer = env
            .cx
            .send(env.cx.id(), delay, Event(Kind::Wake(waiter.into())))?;
        *self = Self::Cancellable(waiter.token, timer);
        Ok(())
    }
}

/// Takes the process to another object, where it goes on after `delay` with that object's `env`.
///
/// It takes its locals and its unread messages along. To the object that it leaves it has ended: what it holds is
/// released, those that joined it wake, and its [id](Env::process) names it no longer. A journey cannot be part of a race.
pub fn move_to(object: u32, delay: f64) -> MoveTo {
    MoveTo::Leaving { to: object, delay }
}

#[derive(Clone, Serialize, Deserialize)]
#[must_use = "a wait does nothing until it is awaited"]
pub enum MoveTo {
    Leaving { to: u32, delay: f64 },
    OnItsWay,
}

impl Wait for MoveTo {
    type Output = ();
}

impl<M: ProcessModel> Await<M> for MoveTo {
    #[inline]
    fn poll(&mut self, env: &mut Env<M>, _: Filters) -> Result<Poll<()>> {
        let Self::Leaving { to, delay } = std::mem::replace(self, Self::OnItsWay) else {
            return Ok(Poll::Ready(()));
        };
        if env.turn.is_in_race {
            return Err(Error::new(
                "it moves inside a `race` or a `within`, whose other waits cannot follow: move before or after that",
            ));
        }
        env.turn.exit = Some(Exit::Journey { to, delay });
        Ok(Poll::Pending)
    }

    fn cancel(&mut self, _: &mut Env<M>) -> Result<()> {
        Ok(())
    }
}
