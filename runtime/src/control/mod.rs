//! What steers a run: the rounds' protocol, the coordinator, and the policy that it consults.

pub mod config;
pub mod coordinator;
pub mod node_writer;
pub mod policy;
pub mod protocol;
pub mod status;
pub mod tuning;
