//! A worker's objects, which the papers call logical processes (LPs). Both engines are built on this.

pub mod burst;
mod effects;
pub mod handler;
pub mod handover;
pub mod lending;
mod persistence;
pub mod shard;
pub mod touches;
mod uncommitted;
