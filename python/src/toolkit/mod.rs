//! The toolkit's types as Python's classes.

pub mod distribution;
pub mod resource;
pub mod statistics;
