//! What a model sees.

pub mod access;
pub mod context;
pub mod cow;
mod definition;
mod erased;
pub mod maths;
pub mod meta;
pub mod object;
pub mod rng;
pub mod rounding;
pub mod sample;
pub mod sample_times;
pub mod setup;
pub mod span;
pub mod topology;

pub use self::definition::{Model, Parameter};
pub use self::erased::AnyModel;
