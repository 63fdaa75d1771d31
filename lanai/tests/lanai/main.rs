//! Tests that need no cross tools.

mod memory;
mod processor;
mod random;
