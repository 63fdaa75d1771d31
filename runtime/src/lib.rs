//! Parallel discrete-event simulation in plain Rust: the sequential answer, sooner.
//!
//! A [`Model`] is a number of *objects*, the logical processes of the literature. Each has a state, and
//! they send each other events. A [`Simulation`] runs the model on all cores or on a cluster, by Time
//! Warp where that pays, and gives exactly the answer of a sequential run.
//!
//! # A first model
//!
//! Customers go round a ring of stations, each of which serves one at a time.
//!
//! ```text
//!    ┌──► station 0 ──► station 1 ──► station 2 ──► station 3 ──┐
//!    └──────────────────────────────────────────────────────────┘
//! ```
//!
//! The model's own fields are its parameters. Each station is an object, and its state is all that it
//! remembers. [`init`](Model::init) makes that state and sends the first events;
//! [`handle`](Model::handle) runs one event on one station.
//!
//! ```
//! use peekwarp::{Backend, Context, Model, Result, Simulation};
//! use serde::{Deserialize, Serialize};
//!
//! struct Ring { stations: u32, mean_service: f64 }
//!
//! #[derive(Clone, Default, Serialize, Deserialize)]
//! struct Station { customers: u32, served: u64 }
//!
//! #[derive(Clone, Serialize, Deserialize)]
//! enum Event { Arrival, Departure }
//!
//! impl Model for Ring {
//!     type State = Station;
//!     type Event = Event;
//!
//!     fn objects(&self) -> u32 { self.stations }
//!
//!     fn init(&self, cx: &mut Context<Self>) -> Result<Station> {
//!         cx.send(cx.id(), 0.0, Event::Arrival)?; // to, delay, event
//!         Ok(Station::default())
//!     }
//!
//!     fn handle(&self, station: &mut Station, event: &Event, cx: &mut Context<Self>) -> Result<()> {
//!         let starts_service = match event {
//!             Event::Arrival => {
//!                 station.customers += 1;
//!                 station.customers == 1
//!             }
//!             Event::Departure => {
//!                 station.customers -= 1;
//!                 station.served += 1;
//!                 cx.send((cx.id() + 1) % self.stations, 0.1, Event::Arrival)?;
//!                 station.customers > 0
//!             }
//!         };
//!         if starts_service {
//!             let service = cx.rng().exponential(self.mean_service);
//!             cx.send(cx.id(), service, Event::Departure)?;
//!         }
//!         Ok(())
//!     }
//!
//!     fn results(&self, stations: &[Station]) -> impl Serialize {
//!         stations.iter().map(|station| station.served).sum::<u64>()
//!     }
//! }
//!
//! let ring = || Simulation::new(Ring { stations: 4, mean_service: 1.0 }).end(1000.0).seed(7);
//! let outcome = ring().run()?;
//! println!("{} services in {} events", outcome.results(), outcome.stats().committed);
//! assert!(outcome.states().iter().all(|station| station.served > 400));
//!
//! // The digest covers every event and the results. It is the same on any number of workers.
//! assert_eq!(outcome.digest(), ring().backend(Backend::Sequential).run()?.digest());
//! assert_eq!(outcome.digest(), ring().workers(3).run()?.digest());
//! # Ok::<(), peekwarp::RunError>(())
//! ```
//!
//! # The one rule
//!
//! A worker may run an event too early, undo it and run it again. So a handler changes only its state,
//! draws only from [`Context::rng`], and reports only through [`Context::emit`], whose records are
//! written once the event can no longer be undone. [`Simulation::verify`] finds what breaks the rule,
//! such as this static:
//!
//! ```
//! use std::sync::atomic::{AtomicU64, Ordering};
//! use peekwarp::{Cause, Context, Model, Result, RunError, Simulation};
//!
//! static TICKETS: AtomicU64 = AtomicU64::new(0);
//!
//! struct Counter;
//!
//! impl Model for Counter {
//!     type State = u64;
//!     type Event = ();
//!
//!     fn objects(&self) -> u32 { 1 }
//!
//!     fn init(&self, cx: &mut Context<Self>) -> Result<u64> {
//!         cx.send(0, 1.0, ())?;
//!         Ok(0)
//!     }
//!
//!     fn handle(&self, ticket: &mut u64, _: &(), _: &mut Context<Self>) -> Result<()> {
//!         *ticket = TICKETS.fetch_add(1, Ordering::Relaxed); // No rollback restores this.
//!         Ok(())
//!     }
//! }
//!
//! let Err(RunError::Unrepeatable(found)) = Simulation::new(Counter).verify() else { panic!() };
//! assert_eq!((found.time, found.cause), (1.0, Cause::SharedState));
//! ```
//!
//! Nothing else is asked of a handler. If it panics, returns an error or loops for ever only because it
//! ran too early, that leaves no trace.
//!
//! # The order of events
//!
//! Events run by time, then [priority](Model::priority), then depth, then the sender's id, then the order in which that sender sent
//! them. Depth is 0 if an event's time or priority is later than that of the one that sent it, and
//! otherwise that one's depth plus 1. `init` runs at the start time, depth 0. So a cause always precedes its effect, and it never
//! matters which worker runs an object.
//!
//! ```
//! use peekwarp::{Context, Model, Result, Simulation};
//!
//! struct Ties;
//!
//! impl Model for Ties {
//!     type State = String; // the events that it has seen
//!     type Event = char;
//!
//!     fn objects(&self) -> u32 { 2 }
//!
//!     fn init(&self, cx: &mut Context<Self>) -> Result<String> {
//!         for letter in ["ab", "c"][cx.id() as usize].chars() {
//!             cx.send(0, 1.0, letter)?;
//!         }
//!         Ok(String::new())
//!     }
//!
//!     fn handle(&self, seen: &mut String, letter: &char, cx: &mut Context<Self>) -> Result<()> {
//!         seen.push(*letter);
//!         if *letter == 'a' {
//!             cx.send(0, 0.0, 'd')?; // It has depth 1, so it follows all of depth 0.
//!         }
//!         Ok(())
//!     }
//! }
//!
//! assert_eq!(Simulation::new(Ties).run()?.states()[0], "abcd");
//! # Ok::<(), peekwarp::RunError>(())
//! ```
//!
//! # Where to go next
//!
//! | to | see |
//! | --- | --- |
//! | give a model a whole command line, with `--set`, scenario files and clusters | the module `cli` |
//! | keep statistics, draw from distributions, queue for servers, read spreadsheets | [`toolkit`] |
//! | advance a run step by step, inject events and fork it | [`Simulation::start`] |
//! | set a timeout, and take it back | [`Context::retract`] |
//! | write records to files | [`Simulation`], [`Output`] |
//! | look at all states at fixed times | [`Model::sample`] |
//! | check parameters and read files | [`Model::prepare`] |
//! | let a long event be stopped once it is doomed | [`Context::check`] |
//! | stop a run and go on later | [`Simulation::resume`] |
//! | lay objects out on a grid or a graph | [`topology`] |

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

pub mod toolkit;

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
pub use crate::outcome::{Ended, Outcome, Peekers, Progress, Stats};
pub use crate::output::record::Record;
pub use crate::output::{Format, Output};
pub use crate::placement::Placement;
pub use crate::run::calling_thread::CallingThread;
pub use crate::run::driven::DrivenRun;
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
