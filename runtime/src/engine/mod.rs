//! What both engines are made of, and the sequential one.

pub mod console;
pub mod coordinator;
pub mod guard;
pub mod lender;
pub mod pace;
mod persistence;
pub mod policy;
pub mod sequential;
pub mod shard;
