//! Committed records as files: one for each stream, written as the run goes.
//!
//! A file only ever grows, by whole lines, so any length that it has had is a valid file.

mod bookmark;
pub mod csv;
pub mod record;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::fs::{self, File, OpenOptions};
use std::io::{self, BufWriter, ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

pub use self::bookmark::Bookmark;
use self::csv::Table;
use self::record::{Record, Sink, TRACE_STREAM};

const BUFFER: usize = 64 << 10;
/// So that someone who follows a slow stream sees it move.
const FLUSH_EVERY: Duration = Duration::from_secs(1);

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
    fn extension(self) -> &'static str {
        match self {
            Self::Csv => "csv",
            Self::Jsonl => "jsonl",
        }
    }
}

/// A folder that takes a run's records, for [`Simulation::output`](crate::Simulation::output).
///
/// The stream `calls` goes to `calls.csv` or `calls.jsonl`, which is made at its first record.
#[derive(Debug)]
pub struct Output {
    directory: PathBuf,
    format: Format,
    overwrites: bool,
    streams: BTreeMap<String, Stream>,
    line: String,
    flushed: Instant,
    journal: Option<PathBuf>,
}

#[derive(Debug)]
struct Stream {
    path: PathBuf,
    file: BufWriter<File>,
    table: Option<Table>,
}

impl Output {
    /// Makes `directory` if need be.
    ///
    /// A stream's name is not known until it is used, perhaps days later. So a folder that already
    /// holds any file of this format is refused now, with [`ErrorKind::AlreadyExists`].
    pub fn create(directory: impl Into<PathBuf>, format: Format) -> io::Result<Self> {
        let output = Self::new(directory.into(), format, false)?;
        let entries = fs::read_dir(&output.directory).map_err(|e| at(&output.directory, e))?;
        let is_at_risk = |path: &PathBuf| {
            let extension = path.extension().unwrap_or_default();
            extension.eq_ignore_ascii_case(format.extension()) && path.is_file()
        };
        match entries
            .flatten()
            .map(|entry| entry.path())
            .filter(is_at_risk)
            .min()
        {
            Some(path) => Err(io::Error::new(
                ErrorKind::AlreadyExists,
                format!(
                    "{} exists, and a stream of that name would replace it",
                    path.display()
                ),
            )),
            None => Ok(output),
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
            line: String::new(),
            flushed: Instant::now(),
            journal: None,
        })
    }

    fn path_of(&self, stream: &str) -> PathBuf {
        self.directory
            .join(format!("{stream}.{}", self.format.extension()))
    }

    fn open(&self, name: &str) -> io::Result<Stream> {
        let path = self.path_of(name);
        if let Some(other) = self
            .streams
            .keys()
            .find(|other| other.eq_ignore_ascii_case(name))
        {
            let why = format!("the streams `{other}` and `{name}` share a file on some systems");
            return Err(at(&path, io::Error::other(why)));
        }
        self.note_in_journal(name, &path)?;
        // A pipe or a device has no contents to lose.
        let is_special = path.metadata().is_ok_and(|metadata| !metadata.is_file());
        let mut options = OpenOptions::new();
        options.write(true).create(true).truncate(true);
        let file = options
            .create_new(!self.overwrites && !is_special)
            .open(&path);
        Ok(Stream {
            file: BufWriter::with_capacity(BUFFER, file.map_err(|error| at(&path, error))?),
            path,
            // Events differ in shape, so a trace keeps each in one cell.
            table: (self.format == Format::Csv).then(|| Table::new(name != TRACE_STREAM)),
        })
    }

    /// Flushes every stream, even after one has failed.
    fn flush(&mut self) -> io::Result<()> {
        self.flushed = Instant::now();
        let mut result = Ok(());
        for Stream { path, file, .. } in self.streams.values_mut() {
            result = result.and(file.flush().map_err(|error| at(path, error)));
        }
        result
    }
}

impl Sink for Output {
    fn write(&mut self, record: &Record) -> io::Result<()> {
        let stream = match self.streams.get_mut(record.stream()) {
            Some(stream) => stream,
            None => {
                let stream = self.open(record.stream())?;
                self.streams
                    .entry(record.stream().to_owned())
                    .or_insert(stream)
            }
        };
        self.line.clear();
        let written = stream.write(record, &mut self.line);
        written.map_err(|error| at(&stream.path, error))?;
        if self.flushed.elapsed() > FLUSH_EVERY {
            self.flush()?;
        }
        Ok(())
    }

    fn close(&mut self) -> io::Result<()> {
        self.flush()
    }
}

impl Stream {
    fn write(&mut self, record: &Record, line: &mut String) -> io::Result<()> {
        match &mut self.table {
            Some(table) => table.write(record, line)?,
            None => line.extend([record.json(), "\n"]),
        }
        self.file.write_all(line.as_bytes())
    }
}

fn at(path: &Path, error: io::Error) -> io::Error {
    io::Error::new(error.kind(), format!("{}: {error}", path.display()))
}
