//! Each model against a known result, and against the sequential engine.

mod pcs;
mod phold;
mod support;
