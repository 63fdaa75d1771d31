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

// Only the command line reads an account.
#[cfg_attr(not(feature = "cli"), allow(dead_code))]
mod account;
mod api;
#[cfg(feature = "cli")]
pub mod cli;
mod codec;
mod digest;
mod engine;
mod error;
mod failure;
mod kernel;
mod link;
mod maths;
mod memory;
mod message;
mod mode;
mod order;
mod outcome;
mod output;
mod panics;
mod pending;
mod placement;
mod prefetch;
mod protocol;
mod record;
#[cfg(feature = "cli")]
mod report;
mod results;
mod run;
mod simulated;
mod snapshot;
mod sys;
mod text;
pub mod topology;
mod tuning;
mod verify;

pub use peekwarp_driver as driver;
/// Where one node plugs into a cluster: see [`Simulation::cluster`].
pub use peekwarp_driver::Link as Cluster;
pub use rand_core;

pub use crate::api::context::{Context, Handle};
pub use crate::api::cow::CowVec;
pub use crate::api::model::{Model, Parameter};
pub use crate::api::rng::Rng;
pub use crate::api::sample::Sample;
pub use crate::api::setup::Setup;
pub use crate::digest::Digest;
pub use crate::error::{Error, Result};
pub use crate::failure::{Cause, Failure, Method, RunError, Stall, Unrepeatable};
pub use crate::outcome::{Ended, Outcome, Progress, Stats};
pub use crate::output::{Format, Output};
pub use crate::placement::Placement;
pub use crate::record::Record;
pub use crate::run::simulation::{Backend, Simulation};
pub use crate::simulated::cluster::{Costs, Network, Site, VirtualCluster};
pub use crate::verify::Verified;
#[doc(hidden)]
pub use crate::{mode::Mode, tuning::Tuning};
