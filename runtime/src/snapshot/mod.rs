//! Snapshots, from which a run goes on after it was stopped or killed. docs/checkpoints.md has the
//! format.
//!
//! At a pause nothing is in flight and nothing can be undone. Each worker then writes a [`part`],
//! and the coordinator's [`snapshotter`] makes them count by adding a [`manifest`] to the [`store`].

pub mod identity;
pub mod manifest;
pub mod moved;
pub mod node_files;
pub mod part;
pub mod snapshotter;
pub mod store;

use std::io;
use std::path::Path;

use crate::error::RunError;

fn unwritable(path: &Path, error: io::Error) -> RunError {
    RunError::System(format!(
        "cannot write a snapshot: {}: {error}",
        path.display()
    ))
}

/// Numbers that many readers of JSON would round, as 16 hexadecimal digits.
pub mod hex {
    use serde::de::Error;
    use serde::{Deserialize, Deserializer, Serializer};

    pub fn serialize<S: Serializer>(number: &u64, to: S) -> Result<S::Ok, S::Error> {
        to.serialize_str(&format!("{number:016x}"))
    }

    pub fn deserialize<'a, D: Deserializer<'a>>(from: D) -> Result<u64, D::Error> {
        u64::from_str_radix(&String::deserialize(from)?, 16).map_err(D::Error::custom)
    }
}
