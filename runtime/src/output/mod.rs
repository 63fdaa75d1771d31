//! Committed records as files: one for each stream, written as the run goes.
//!
//! A file only ever grows, by whole lines, so any length that it has had is a valid file.

mod bookmark;
pub mod by_node;
mod claim;
pub mod csv;
pub mod flusher;
pub mod record;
pub mod sinks;
mod stream;
#[cfg(test)]
mod tests;
pub mod trace;

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, File, OpenOptions};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

pub use self::bookmark::Bookmark;
pub use self::claim::{Claimant, claim_all};
use self::csv::Table;
use self::record::{Record, Sink, TRACE_STREAM};
use self::stream::Stream;
use crate::os::paths::Lock;

/// A process may have few files open, so later streams open theirs for each write.
const MOST_OPEN: usize = 32;
/// Bounds the memory that the lines of many streams take.
const MOST_UNFLUSHED: usize = 16 << 20;

/// How records are written.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[non_exhaustive]
pub enum Format {
    /// A header from the stream's first record, then a row for each
    #[default]
    Csv,
    /// JSON Lines: one value a line, of any shape
    Jsonl,
}

impl Format {
    pub(crate) fn extension(self) -> &'static str {
        match self {
            Self::Csv => "csv",
            Self::Jsonl => "jsonl",
        }
    }

    fn path_in(self, folder: &Path, stream: &str) -> PathBuf {
        folder.join(format!("{stream}.{}", self.extension()))
    }
}

/// A folder that takes a run's records, for [`Simulation::output`](crate::Simulation::output).
///
/// The stream `calls` goes to `calls.csv` or `calls.jsonl`, which is made at its first record.
/// A run is refused at its start if it cannot write to the folder, or if another run is writing there.
#[derive(Debug)]
pub struct Output {
    directory: PathBuf,
    format: Format,
    overwrites: bool,
    /// By their names in lower case.
    streams: BTreeMap<String, Stream>,
    /// Room for such a name.
    key: String,
    /// The bytes of the records since the last flush.
    unflushed: usize,
    journal: Option<PathBuf>,
    /// They keep other runs from the files, for as long as this one may write.
    locks: Vec<Lock>,
}

impl Output {
    /// Makes `directory` if need be.
    ///
    /// A stream's name is not known until it is used, perhaps days later. So a folder that already
    /// holds any file of this format is refused now, with [`ErrorKind::AlreadyExists`].
    pub fn create(directory: impl Into<PathBuf>, format: Format) -> io::Result<Self> {
        let output = Self::new(directory.into(), format, false)?;
        output.check_no_files_but(&[]).map(|()| output)
    }

    /// Refuses a file of this format, unless it is of one of these `streams`.
    fn check_no_files_but(&self, streams: &[&str]) -> io::Result<()> {
        let entries = fs::read_dir(&self.directory).map_err(|e| at(&self.directory, e))?;
        let known: BTreeSet<_> = streams.iter().map(|name| self.path_of(name)).collect();
        let is_at_risk = |path: &PathBuf| {
            let extension = path.extension().unwrap_or_default();
            extension.eq_ignore_ascii_case(self.format.extension())
                && path.is_file()
                && !known.contains(path)
        };
        let paths = entries.flatten().map(|entry| entry.path());
        match paths.filter(is_at_risk).min() {
            Some(path) => Err(io::Error::new(
                ErrorKind::AlreadyExists,
                format!(
                    "{} exists, and a stream of that name would replace it",
                    path.display()
                ),
            )),
            None => Ok(()),
        }
    }

    /// As [`create`](Self::create), but each stream replaces the file of its name. Others stay.
    pub fn overwrite(directory: impl Into<PathBuf>, format: Format) -> io::Result<Self> {
        Self::new(directory.into(), format, true)
    }

    fn new(directory: PathBuf, format: Format, overwrites: bool) -> io::Result<Self> {
        fs::create_dir_all(&directory).map_err(|error| match error.kind() {
            ErrorKind::AlreadyExists => at(&directory, ErrorKind::NotADirectory.into()),
            _ => at(&directory, error),
        })?;
        Ok(Self {
            directory,
            format,
            overwrites,
            streams: BTreeMap::new(),
            key: String::new(),
            unflushed: 0,
            journal: None,
            locks: Vec::new(),
        })
    }

    pub(crate) fn directory(&self) -> &Path {
        &self.directory
    }

    fn path_of(&self, stream: &str) -> PathBuf {
        self.format.path_in(&self.directory, stream)
    }

    fn open(&self, name: &str) -> io::Result<Stream> {
        let path = self.path_of(name);
        self.note_in_journal(name, &path)?;
        // A pipe or a device has no contents to lose, and its reader would take a close for the end.
        let is_special = path.metadata().is_ok_and(|metadata| !metadata.is_file());
        let mut options = OpenOptions::new();
        options.write(true).create(true).truncate(true);
        let file = options
            .create_new(!self.overwrites && !is_special)
            .open(&path);
        Ok(self.stream(name, file.map_err(|error| at(&path, error))?, is_special))
    }

    /// A stream that goes on at the position of `file`.
    fn stream(&self, name: &str, file: File, must_stay_open: bool) -> Stream {
        Stream {
            name: name.to_owned(),
            path: self.path_of(name),
            file: (must_stay_open || self.streams.len() < MOST_OPEN).then_some(file),
            // Events differ in shape, so a trace keeps each in one cell.
            table: (self.format == Format::Csv).then(|| Table::new(name != TRACE_STREAM)),
            lines: String::new(),
        }
    }
}

impl Sink for Output {
    fn write(&mut self, record: &Record) -> io::Result<()> {
        let name = record.stream();
        name.clone_into(&mut self.key);
        self.key.make_ascii_lowercase();
        let stream = match self.streams.get_mut(&self.key) {
            Some(stream) => stream,
            None => {
                let stream = self.open(name)?;
                self.streams.entry(self.key.clone()).or_insert(stream)
            }
        };
        if stream.name != name {
            let why = format!(
                "the streams `{}` and `{name}` share a file on some systems",
                stream.name
            );
            return Err(at(&stream.path, io::Error::other(why)));
        }
        stream.write(record)?;
        self.unflushed += record.json().len();
        if self.unflushed > MOST_UNFLUSHED {
            self.flush()
        } else {
            Ok(())
        }
    }

    /// Flushes every stream, even after one has failed.
    fn flush(&mut self) -> io::Result<()> {
        self.unflushed = 0;
        let mut result = Ok(());
        for stream in self.streams.values_mut() {
            result = result.and(stream.flush());
        }
        result
    }
}

fn at(path: &Path, error: io::Error) -> io::Error {
    io::Error::new(error.kind(), format!("{}: {error}", path.display()))
}
