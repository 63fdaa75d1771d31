//! What a model can do before a run starts.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::error::{Error, Result};
use super::model::Model;
use crate::message::Message;

/// The largest file that [`Setup::read`] takes.
const FILE_LIMIT: u64 = 1 << 30;

/// Given to [`Model::prepare`](crate::Model::prepare).
#[derive(Debug)]
pub struct Setup {
    directory: PathBuf,
    fingerprint: u64,
    /// The bytes that the model has said it needs, over all nodes.
    pub(crate) expected: u64,
}

impl Setup {
    pub(crate) fn new(directory: PathBuf) -> Self {
        Self {
            directory,
            fingerprint: 0,
            expected: 0,
        }
    }

    /// Reads a file of at most 1 GiB. A relative path starts at the scenario file's folder.
    ///
    /// The contents join the run's fingerprint, so nodes that read different data refuse each other.
    pub fn read(&mut self, path: impl AsRef<Path>) -> Result<Vec<u8>> {
        let path = self.directory.join(path);
        let refuse = |why: &dyn std::fmt::Display| {
            Error::new(format_args!("cannot read {}: {why}", path.display()))
        };
        let file = File::open(&path).map_err(|error| refuse(&error))?;
        let mut bytes = Vec::new();
        // A pipe or a device has no length, so the read is bounded too.
        let length = file.metadata().map_or(0, |metadata| metadata.len());
        if length <= FILE_LIMIT {
            file.take(FILE_LIMIT + 1)
                .read_to_end(&mut bytes)
                .map_err(|error| refuse(&error))?;
        }
        if length.max(bytes.len() as u64) > FILE_LIMIT {
            return Err(refuse(&"it is larger than the limit of 1 GiB"));
        }
        self.fingerprint = xxh3_64_with_seed(&bytes, self.fingerprint);
        Ok(bytes)
    }

    /// Adds to the heap memory that the states of all objects will need at least. A model that
    /// cannot fit the memory budget is then refused at once, and not after it has filled it.
    pub fn expect_bytes(&mut self, bytes: u64) {
        self.expected = self.expected.saturating_add(bytes);
    }

    /// As [`expect_bytes`](Self::expect_bytes), for so many pending events of the model `M`.
    pub fn expect_events<M: Model>(&mut self, events: u64) {
        self.expect_bytes(events.saturating_mul(size_of::<Message<M::Event>>() as u64));
    }

    /// A checksum of the files read so far.
    pub(crate) fn fingerprint(&self) -> u64 {
        self.fingerprint
    }
}
