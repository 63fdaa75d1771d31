//! Tests of the flag protocol. The `loom` ones run with `RUSTFLAGS="--cfg loom"`.

#[cfg(not(loom))]
mod peek;
#[cfg(loom)]
mod races;
