//! Runs one process's code as a part of another.

use std::marker::PhantomData;
use std::task::Poll;

use peekwarp::Result;
use serde::{Deserialize, Serialize};

use super::{Await, Filters, Wait};
use crate::frame::{Returned, Saved};
use crate::table::{Held, Token};
use crate::{Env, ProcessModel};

/// A [`process`](crate::process) function with its arguments, which returns `R`. [Spawn](Env::spawn) it as a new process,
/// or await it as a part of this one.
///
/// What an awaited call acquires stays with its caller when it returns, and is released if the call is cancelled.
#[derive(Serialize, Deserialize)]
#[serde(bound = "")]
#[must_use = "a process does nothing until it is spawned or awaited"]
pub struct Call<M: ProcessModel, R = ()> {
    frame: Saved<M>,
    /// It marks what the call has acquired.
    token: Option<Token>,
    #[serde(skip)]
    returns: PhantomData<fn() -> R>,
}

impl<M: ProcessModel, R> Call<M, R> {
    #[inline]
    pub(crate) fn new(frame: Saved<M>) -> Self {
        Self {
            frame,
            token: None,
            returns: PhantomData,
        }
    }

    #[inline]
    pub(crate) fn into_frame(self) -> Saved<M> {
        self.frame
    }
}

impl<M: ProcessModel, R> Clone for Call<M, R> {
    fn clone(&self) -> Self {
        let frame = self.frame.clone();
        Self { frame, ..*self }
    }
}

impl<M: ProcessModel, R: Returned> Wait for Call<M, R> {
    type Output = R;
}

impl<M: ProcessModel, R: Returned> Await<M> for Call<M, R> {
    fn poll(&mut self, env: &mut Env<M>, _: Filters) -> Result<Poll<R>> {
        let token = *self.token.get_or_insert_with(|| env.control.next_token());
        let (caller, mut output) = (
            std::mem::replace(&mut env.turn.call, token),
            None::<R::Value>,
        );
        held_by(token, env).for_each(|held| held.is_call_waiting = false);
        if env.turn.preempted_call == token {
            env.turn.preempted_call = Token::NONE;
        }
        let resumed = self.frame.0.resume(env, Some(&mut output));
        env.turn.call = caller;
        let result = match resumed {
            Ok(()) => match output {
                Some(value) => Ok(value),
                None => {
                    held_by(token, env).for_each(|held| held.is_call_waiting = true);
                    return Ok(Poll::Pending);
                }
            },
            // The caller may go on, so a wait that has failed half-way must leave nothing behind.
            Err(error) => self.frame.0.cancel(env).and(Err(error)),
        };
        held_by(token, env).for_each(|held| held.call = caller);
        R::from_result(result).map(Poll::Ready)
    }

    fn cancel(&mut self, env: &mut Env<M>) -> Result<()> {
        self.frame.0.cancel(env)?;
        while let Some(index) = env
            .control
            .held
            .iter()
            .rposition(|held| Some(held.call) == self.token)
        {
            let held = env.control.held.remove(index);
            env.give_back(held)?;
        }
        Ok(())
    }
}

fn held_by<'a, M: ProcessModel>(
    call: Token,
    env: &'a mut Env<M>,
) -> impl Iterator<Item = &'a mut Held> {
    env.control
        .held
        .iter_mut()
        .filter(move |held| held.call == call)
}
