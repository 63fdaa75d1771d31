//! Events: their order, the messages that carry them, and the pending set.

pub mod batch;
pub mod digest;
pub mod message;
pub mod order;
pub mod queue;
