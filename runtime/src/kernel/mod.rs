//! The parallel kernel: one worker's event loop, in each of the four [modes](crate::Mode).
//!
//! A [`Worker`](worker::Worker) is a state machine. It owns no thread, socket or clock: its transport
//! has those. It lends out what a handler needs and [`event_loop`] calls the handler, so that one which
//! never returns holds nothing that the worker must have back.
//!
//! | mode | read |
//! | --- | --- |
//! | sequential | [`unlogged`] |
//! | conservative | [`unlogged`], then [`conservative`] |
//! | optimistic | [`optimistic`] |
//! | shared | [`optimistic`], then [`shared`] |

mod conservative;
mod event_loop;
mod gvt;
mod metrics;
mod migration;
mod optimistic;
mod outbox;
mod preemption;
mod runner;
mod shared;
mod thread;
mod throttle;
mod unlogged;
mod worker;

pub use self::conservative::NewBlocks;
pub use self::shared::AnySharedSet;
pub use self::thread::{AnyWorker, Verdict, Work, WorkerThread, new_worker};
pub use self::worker::WorkerConfig;
