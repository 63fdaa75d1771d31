//! A worker's objects, which the papers call logical processes (LPs). Both engines are built on this.

pub mod burst;
mod effects;
pub mod event_loop;
pub mod handler;
pub mod handover;
pub mod image;
pub mod lending;
mod persistence;
pub mod sampling;
pub mod shard;
pub mod touches;
mod uncommitted;
