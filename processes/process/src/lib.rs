//! Processes for Peekwarp: straight-line code that rolls back, is checkpointed and migrates.
//!
//! A [`process`] is an `async fn` that lives in an object, and waits there for time to pass, for a server or
//! for other processes. This is an M/M/1 queue:
//!
//! ```
//! use peekwarp::toolkit::Resource;
//! use peekwarp::{Result, Simulation};
//! use peekwarp_process::{Env, ProcessModel, Processes, ResourceId, hold, process};
//!
//! struct Shop;
//!
//! #[process]
//! async fn customer(env: &mut Env<Shop>, till: ResourceId) {
//!     let came = env.now();
//!     till.acquire().await;
//!     hold(env.rng().exponential(1.0)).await;
//!     env.tally("stay", env.now() - came);
//! } // What it holds is released here.
//!
//! #[process]
//! async fn arrivals(env: &mut Env<Shop>, till: ResourceId) {
//!     loop {
//!         hold(env.rng().exponential(2.0)).await;
//!         env.spawn(customer(till));
//!     }
//! }
//!
//! impl ProcessModel for Shop {
//!     type State = ();
//!     type Event = ();
//!
//!     fn init(&self, env: &mut Env<Self, ()>) -> Result<()> {
//!         let till = env.add("till", Resource::new(1));
//!         env.spawn(arrivals(till));
//!         Ok(())
//!     }
//! }
//!
//! let outcome = Simulation::new(Processes(Shop)).end(50_000.0).run()?;
//! assert!((outcome.statistics()["stay"].mean() - 2.0).abs() < 0.1);
//! # Ok::<(), peekwarp::RunError>(())
//! ```
//!
//! | to wait for | await |
//! | --- | --- |
//! | time to pass | [`hold`] |
//! | a server, an amount, an item or a signal | a method of an [`Id`] |
//! | another process's code, as a part of this one | a [`Call`] |
//! | the end of another process | [`ProcessId::join`] |
//! | a message | [`Env::receive`] |
//! | whichever comes first | [`race`], [`Wait::within`], [`Wait::interruptible`] |
//! | its own arrival at another object | [`move_to`] |

mod env;
mod event;
mod facility;
mod frame;
mod model;
mod object;
mod scheduler;
mod sequence;
mod statistics;
mod table;
mod task;
mod wait;

/// Makes a process of an `async fn`.
///
/// Its first parameter is `env: &mut Env<YourModel>`, and it returns nothing or a [`peekwarp::Result`]. Callers leave
/// that parameter out, and get a [`Call`] to [spawn](Env::spawn) or to await.
///
/// The locals that are needed after a wait are saved, so they must be [`Data`]. Each saved copy is dropped, and a local that
/// is no longer needed is dropped at the next wait, so a `Drop` must have no effect on the model.
///
/// What cannot be translated is a compile error that says what to write instead.
pub use peekwarp_process_macros::process;

pub use crate::env::Env;
pub use crate::event::Event;
pub use crate::facility::{ContainerId, Facility, Id, ResourceId, Signal, SignalId, StoreId};
pub use crate::frame::Data;
pub use crate::model::{ProcessModel, Processes};
pub use crate::object::Object;
pub use crate::table::{ProcessId, Waiter};
pub use crate::wait::{Acquire, Call, Interrupt, Wait, Winner, hold, move_to, race};

/// What the code that [`process`] writes refers to. No promise covers it.
#[doc(hidden)]
pub mod __private {
    use std::marker::PhantomData;
    use std::task::Poll;

    pub use {inventory, serde};

    pub use crate::frame::{Definition, Origin, Registration, Returned, Saved};
    pub use crate::sequence::{Cursor, Sequence};
    pub use crate::wait::{Await, Filter};
    use crate::{Call, Env, ProcessModel, Wait};

    #[inline(always)]
    pub fn call<M: ProcessModel, R>(frame: Option<Saved<M>>) -> Call<M, R> {
        Call::new(frame.expect("only a saved frame can fail to be made"))
    }

    #[inline(always)]
    pub fn checked<W: Wait>(wait: W) -> W {
        wait
    }

    #[inline(always)]
    pub fn waits_at<M: ProcessModel>(env: &mut Env<M>, place: &'static &'static str) {
        env.turn.place = Some(place);
    }

    #[inline(always)]
    pub fn finish<R: Returned>(returned: R) -> peekwarp::Result<Poll<R::Value>> {
        returned.into_result().map(Poll::Ready)
    }

    #[inline(always)]
    pub fn same_type<T>(_witness: PhantomData<T>, value: T) -> T {
        value
    }

    pub fn value_of<T>(_witness: PhantomData<T>) -> T {
        unreachable!("it only lends its type")
    }
}
