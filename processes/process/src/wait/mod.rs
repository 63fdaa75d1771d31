//! What a process can await. A wait is plain data, which its frame keeps.

mod acquire;
mod call;
mod contact;
mod first;
mod stock;
mod time;

use std::any::Any;
use std::task::Poll;

use peekwarp::Result;

pub use self::acquire::Acquire;
pub use self::call::Call;
pub use self::contact::Receive;
pub use self::first::{Interrupt, Winner, race};
use self::first::{Interruptible, Within};
pub use self::stock::Filter;
pub use self::time::{hold, move_to};
use crate::{Data, Env, ProcessModel};

/// Something that a process can `.await`. It does nothing until then.
#[diagnostic::on_unimplemented(
    message = "a process cannot await `{Self}`",
    label = "not a wait",
    note = "await `hold`, a resource or a call of a function that has `#[process]`: a future cannot be saved"
)]
pub trait Wait: Data {
    /// What the `.await` gives.
    type Output;

    /// Gives up after `patience`, cancels this wait, and gives `None`.
    #[inline]
    fn within(self, patience: f64) -> Within<Self> {
        Within::new(self, patience)
    }

    /// Lets an [interrupt](Env::interrupt) or a preemption cancel this wait. The innermost such wait gets it.
    #[inline]
    fn interruptible(self) -> Interruptible<Self> {
        Interruptible(self)
    }
}

/// The closures of the `get_where`s in one `.await`. Each takes an item of its store.
pub type Filters<'a> = &'a [&'a dyn Fn(&dyn Any) -> bool];

/// How a wait runs in the model `M`.
#[diagnostic::on_unimplemented(message = "a process of `{M}` cannot await `{Self}`")]
pub trait Await<M: ProcessModel>: Wait {
    /// Begins the wait, or looks whether this turn ends it. It is not called again once it is ready.
    fn poll(&mut self, env: &mut Env<M>, filters: Filters) -> Result<Poll<Self::Output>>;

    /// Takes back all that the wait has begun. It may be called in any state.
    fn cancel(&mut self, env: &mut Env<M>) -> Result<()>;
}

#[inline(always)]
fn ready_if(is_ready: bool) -> Result<Poll<()>> {
    Ok(if is_ready {
        Poll::Ready(())
    } else {
        Poll::Pending
    })
}
