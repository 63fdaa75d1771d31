//! Optimistic parallel discrete-event simulation that stops an event the moment it is doomed.
//!
//! A [`Model`] is a number of objects that send each other events. A [`Simulation`] runs it on all
//! cores by Time Warp, and gives exactly the answer of a sequential run.
//!
//! ```
//! use peekwarp::{Backend, Context, Model, Result, Simulation};
//!
//! struct Ring { size: u32 }
//!
//! impl Model for Ring {
//!     type State = u64;
//!     type Event = ();
//!
//!     fn objects(&self) -> u32 { self.size }
//!
//!     fn init(&self, cx: &mut Context<Self>) -> Result<u64> {
//!         cx.send(cx.id(), 1.0, ())?; // to, delay, event
//!         Ok(0)
//!     }
//!
//!     fn handle(&self, hops: &mut u64, _event: &(), cx: &mut Context<Self>) -> Result<()> {
//!         *hops += 1;
//!         cx.send((cx.id() + 1) % self.size, 1.0, ())?;
//!         Ok(())
//!     }
//! }
//!
//! let ring = || Simulation::new(Ring { size: 4 }).end(100.0);
//! let parallel = ring().workers(2).run()?;
//! assert_eq!(parallel.states(), [99; 4]);
//! assert_eq!(parallel.digest(), ring().backend(Backend::Sequential).run()?.digest());
//! # Ok::<(), peekwarp::RunError>(())
//! ```
//!
//! # The order of events
//!
//! Events run by time, then depth, then the sender's id, then the order in which that sender sent
//! them. Depth is 0 if an event is later than the one that sent it, and otherwise that one's depth
//! plus 1. `init` runs at time 0, depth 0. So a cause always precedes its effect, and it never
//! matters which worker runs an object.

// The layers, from the bottom up. Each uses only those before it.
mod os;

mod error;

mod codec;

#[cfg_attr(
    feature = "internals",
    allow(missing_docs, clippy::new_without_default)
)]
mod event;

mod output;

mod model;

mod placement;

mod outcome;

mod snapshot;

mod control;

mod lp;

mod sequential;

mod transport;

mod kernel;

mod verify;

mod engines;

mod simulated;

mod run;

#[cfg(feature = "cli")]
pub mod cli;

pub use peekwarp_driver as driver;
/// Where one node plugs into a cluster: see [`Simulation::cluster`].
pub use peekwarp_driver::Link as Cluster;
pub use rand_core;

pub use crate::error::{Cause, Error, Failure, Method, Result, RunError, Stall, Unrepeatable};
pub use crate::event::digest::Digest;
pub use crate::model::context::{Context, Handle};
pub use crate::model::cow::CowVec;
pub use crate::model::rng::Rng;
pub use crate::model::sample::Sample;
pub use crate::model::setup::Setup;
pub use crate::model::{Model, Parameter, topology};
pub use crate::outcome::{Ended, Outcome, Progress, Stats};
pub use crate::output::record::Record;
pub use crate::output::{Format, Output};
pub use crate::placement::Placement;
pub use crate::run::settings::Backend;
pub use crate::run::simulation::Simulation;
pub use crate::simulated::cluster::{Costs, Network, Site, VirtualCluster};
pub use crate::verify::Verified;
#[doc(hidden)]
pub use crate::{control::tuning::Tuning, outcome::mode::Mode};

/// The pending set, for its benchmark. No promise covers it.
#[cfg(feature = "internals")]
#[doc(hidden)]
pub mod internals {
    pub use crate::event::message::{Body, Message};
    pub use crate::event::order::{Fields, Key, Time};
    pub use crate::event::queue::PendingSet;
}
