//! Tests of the flag protocol. The `loom` ones run with `RUSTFLAGS="--cfg loom"`.

#[cfg(all(not(loom), target_arch = "x86_64"))]
mod filter;
#[cfg(not(loom))]
mod peek;
#[cfg(loom)]
mod races;
