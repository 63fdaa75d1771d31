//! What the runtime asks of the system and the processor.

pub mod budget;
pub mod copies;
pub mod memory;
pub mod paths;
pub mod prefetch;
pub mod speed;
pub mod sys;
