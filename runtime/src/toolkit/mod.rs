//! What most models need: statistics, distributions, resources, tables and long collections.
//!
//! All of it is plain data, which a rollback restores and a snapshot keeps. This is an M/M/1 queue:
//!
//! ```
//! use peekwarp::toolkit::{Distribution, Request, Resource, Timer};
//! use peekwarp::{Context, Model, Result, Simulation};
//!
//! struct Till { arrivals: Distribution, service: Distribution }
//!
//! impl Model for Till {
//!     type State = Resource<()>;
//!     type Event = Option<Timer>; // or else an arrival
//!
//!     fn objects(&self) -> u32 { 1 }
//!
//!     fn init(&self, cx: &mut Context<Self>) -> Result<Resource<()>> {
//!         cx.send(0, 0.0, None)?;
//!         Ok(Resource::new(1))
//!     }
//!
//!     fn handle(&self, till: &mut Resource<()>, event: &Option<Timer>, cx: &mut Context<Self>) -> Result<()> {
//!         if let Some(timer) = event {
//!             return till.handle(*timer, cx).map(drop);
//!         }
//!         cx.send_after(0, &self.arrivals, None)?;
//!         let work = self.service.draw(cx.rng());
//!         till.request(Request::new((), work), cx).map(drop)
//!     }
//!
//!     fn finish(&self, till: &Resource<()>, cx: &mut Context<Self>) -> Result<()> {
//!         till.publish("till", cx)
//!     }
//! }
//!
//! let till = Till { arrivals: "exponential(2)".parse()?, service: "exponential(1)".parse()? };
//! let outcome = Simulation::new(till).warm_up(100.0).end(100_000.0).run()?;
//! let wait = outcome.statistics()["till.wait"].mean();
//! assert!((wait - 1.0).abs() < 0.1);
//! # Ok::<(), peekwarp::Error>(())
//! ```

mod container;
mod cow_map;
mod cow_queue;
pub(crate) mod distribution;
mod id_pool;
mod ids;
mod number;
mod partition;
mod resource;
pub(crate) mod statistics;
mod store;
mod table;
mod text;
mod waiting;

pub use self::container::{Container, Transfer};
pub use self::cow_map::CowMap;
pub use self::cow_queue::CowQueue;
pub use self::distribution::Distribution;
pub use self::id_pool::{IdPool, Lease};
pub use self::ids::Ids;
pub use self::partition::Partition;
pub use self::resource::{
    Admission, Handover, Notice, Request, Resource, ResourceStatistics, Timer,
};
pub use self::statistics::{Counter, Estimate, Histogram, Level, Measure, Statistic, Tally};
pub use self::store::{Exchange, Store};
pub use self::table::{Matrix, Row, Table, TableFile};
pub use self::waiting::{StockStatistics, Ticket};
pub use crate::model::span::Span;
