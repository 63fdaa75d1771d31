//! What both engines are made of, and the sequential one.

mod balance;
pub mod console;
pub mod coordinator;
pub mod guard;
pub mod pace;
mod persistence;
pub mod sequential;
pub mod shard;
