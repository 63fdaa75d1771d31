//! The kernel: one worker's event loop, in each of the three [modes](crate::Mode).
//!
//! A [`Worker`] is a state machine. It owns no thread, socket or clock: its link has those. It lends
//! out what a handler needs and [`drive`] calls the handler, so that one which never returns holds
//! nothing that the worker must have back.

mod cancellation;
mod conservative;
mod drive;
mod gvt;
mod history;
mod metrics;
mod migration;
mod outbox;
mod patience;
mod preemption;
mod throttle;
mod unlogged;
mod worker;

pub use self::drive::{Host, drive};
pub use self::worker::{Conclusion, Worker};
