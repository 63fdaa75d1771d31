//! What a model sees.

pub mod context;
pub mod cow;
pub mod ledger;
pub mod model;
pub mod rng;
pub mod sample;
pub mod setup;
