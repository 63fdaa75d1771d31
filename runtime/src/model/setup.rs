//! What a model can do before a run starts.

use std::collections::HashMap;
use std::fmt::Display;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::definition::Model;
use super::rng::Rng;
use crate::error::{Error, Result};
use crate::event::message::Message;
use crate::os::copies::{self, FILE_LIMIT};
use crate::os::memory::Bytes;

/// More warnings than this are only counted.
const MOST_WARNINGS: usize = 12;

/// A unit of time in the heading of a table.
#[derive(Clone, Debug)]
pub(crate) struct TimeUnit {
    /// The same for all its spellings.
    pub number: usize,
    pub place: String,
}

/// Given to [`Model::prepare`](crate::Model::prepare).
#[derive(Debug)]
pub struct Setup {
    directory: PathBuf,
    fingerprint: u64,
    has_read_pipe: bool,
    /// The bytes that the model has said it needs, over all nodes.
    pub(crate) expected: u64,
    /// What all nodes together may use.
    budget: Bytes,
    rng: Rng,
    has_drawn: bool,
    pub(crate) plot_interval: Option<f64>,
    /// The files of distributions, each of which is read once.
    pub(crate) samples: HashMap<PathBuf, Arc<[f64]>>,
    /// The parameters that the user has named.
    pub(crate) given: Vec<String>,
    time_unit: Option<TimeUnit>,
    warnings: Vec<String>,
    more_warnings: u64,
}

impl Setup {
    pub(crate) fn new(directory: PathBuf, seed: u64, budget: Bytes) -> Self {
        Self {
            directory,
            fingerprint: 0,
            has_read_pipe: false,
            expected: 0,
            samples: HashMap::new(),
            given: Vec::new(),
            time_unit: None,
            warnings: Vec::new(),
            more_warnings: 0,
            budget,
            has_drawn: false,
            plot_interval: None,
            // No object has this id.
            rng: Rng::new(seed, u32::MAX),
        }
    }

    /// Reads a file of at most 1 GiB. A relative path starts at the scenario file's folder.
    ///
    /// The contents join the run's fingerprint, so nodes that read different data refuse each other.
    pub fn read(&mut self, path: impl AsRef<Path>) -> Result<Vec<u8>> {
        let path = self.directory.join(path);
        let refuse =
            |why: &dyn Display| Error::new(format_args!("cannot read {}: {why}", path.display()));
        let file = copies::open(&path).map_err(|error| refuse(&error))?;
        let mut bytes = Vec::new();
        // A pipe or a device has no length, so the read is bounded too.
        self.has_read_pipe |= !path.is_file();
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

    /// Tells the user, once and before the run starts, of input that is accepted and may be a mistake.
    pub fn warn(&mut self, warning: impl Display) {
        let warning = warning.to_string();
        match self.warnings.len() {
            _ if self.warnings.contains(&warning) => {}
            ..MOST_WARNINGS => self.warnings.push(warning),
            _ => self.more_warnings += 1,
        }
    }

    /// Whether `--set` or a scenario has given this parameter a value, be that its default.
    pub fn is_given(&self, parameter: &str) -> bool {
        self.given.iter().any(|name| name == parameter)
    }

    /// Random numbers from the run's seed, the same on every node: for drawing a network, say.
    pub fn rng(&mut self) -> &mut Rng {
        self.has_drawn = true;
        &mut self.rng
    }

    /// A time between samples that suits a plot, if the run has a report. That plots what samples emit.
    pub fn plot_interval(&self) -> Option<f64> {
        self.plot_interval
    }

    /// Whether another seed could have prepared another model.
    pub(crate) fn has_drawn(&self) -> bool {
        self.has_drawn
    }

    /// Adds to the heap memory that the model will need at least, over all nodes. It is an error if
    /// the sum is over the memory budget, so the model is refused before it has filled it.
    pub fn expect_bytes(&mut self, bytes: u64) -> Result<()> {
        self.expected = self.expected.saturating_add(bytes);
        let (least, budget) = (Bytes(self.expected), self.budget);
        if least <= budget {
            return Ok(());
        }
        Err(Error::new(format_args!(
            "the model does not fit the memory budget of {budget}: it needs at least {least}"
        )))
    }

    /// As [`expect_bytes`](Self::expect_bytes), for so many pending events of the model `M`.
    pub fn expect_events<M: Model>(&mut self, events: u64) -> Result<()> {
        self.expect_bytes(events.saturating_mul(size_of::<Message<M::Event>>() as u64))
    }

    /// Warns if it is not the unit of the headings before it.
    pub(crate) fn compare_unit(&mut self, unit: &TimeUnit) {
        let first = self.time_unit.get_or_insert_with(|| unit.clone()).clone();
        if first.number != unit.number {
            let (first, other) = (first.place, &unit.place);
            self.warn(format_args!(
                "{first} and {other} have different units, and nothing is converted"
            ));
        }
    }

    pub(crate) fn warnings(&self) -> impl Iterator<Item = String> {
        let more = Some(self.more_warnings).filter(|more| *more > 0);
        let more = more.map(|more| format!("there are {more} more warnings about the input"));
        self.warnings.iter().cloned().chain(more)
    }

    /// Whether it has read something that cannot be read again.
    pub(crate) fn has_read_pipe(&self) -> bool {
        self.has_read_pipe
    }

    /// A checksum of the files read so far.
    pub(crate) fn fingerprint(&self) -> u64 {
        self.fingerprint
    }
}
