//! Marks how far the files have come, and takes them back there when a run is resumed.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use super::csv::Table;
use super::record::{Sink, is_stream_name};
use super::{Format, Output, Stream, at};
use crate::os::paths::Lock;
use crate::os::sys::sync_folder;

/// A file is recognised by this many bytes before its mark.
const TAIL: u64 = 4096;

/// An [`Output`] at one moment.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Bookmark {
    pub directory: PathBuf,
    pub format: Format,
    overwrites: bool,
    streams: Vec<FileLength>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct FileLength {
    name: String,
    bytes: u64,
    /// A checksum of the last of those bytes.
    tail: String,
    columns: Option<Vec<String>>,
}

impl Bookmark {
    /// That of a folder before its first file.
    pub fn of_nothing(directory: PathBuf, format: Format) -> Self {
        Self {
            directory,
            format,
            overwrites: false,
            streams: Vec::new(),
        }
    }

    pub fn has_files(&self) -> bool {
        !self.streams.is_empty()
    }

    /// Its files, if they were in `folder`.
    pub fn files_in(&self, folder: &Path) -> impl Iterator<Item = PathBuf> {
        let names = self.streams.iter().map(|mark| &mark.name);
        names.map(|name| self.format.path_in(folder, name))
    }

    /// The same for all files that the `journal` names, which include those that were made later.
    pub fn journaled_in(&self, folder: &Path, journal: &Path) -> Vec<PathBuf> {
        let names = read_journal(journal).unwrap_or_default();
        let path = |name| self.format.path_in(folder, name);
        names.lines().map(path).collect()
    }

    /// Makes sure that `folder` has its files, or copies of them.
    pub fn check_files_in(&self, folder: &Path) -> io::Result<()> {
        for (mark, path) in self.streams.iter().zip(self.files_in(folder)) {
            let why = match tail(&path, mark.bytes) {
                Ok(tail) if tail == mark.tail && is_stream_name(&mark.name) => continue,
                Ok(_) => "is not the file that the run wrote".to_owned(),
                Err(error) if error.kind() == ErrorKind::UnexpectedEof => {
                    format!("is shorter than the {} bytes written", mark.bytes)
                }
                Err(error) => format!("cannot be read: {error}"),
            };
            let why = format!("the output file {} {why}", path.display());
            return Err(io::Error::other(why));
        }
        Ok(())
    }
}

impl Output {
    /// Brings every record to the disk. A pipe or a device cannot be rewound, and gets no mark.
    pub(crate) fn bookmark(&mut self) -> io::Result<Bookmark> {
        self.flush()?;
        let mut streams = Vec::new();
        for stream in self.streams.values() {
            streams.extend(stream.with_file(|file| stream.mark(file))?);
        }
        let directory = sync_folder(&self.directory).and_then(|()| self.directory.canonicalize());
        Ok(Bookmark {
            directory: directory.map_err(|error| at(&self.directory, error))?,
            format: self.format,
            overwrites: self.overwrites,
            streams,
        })
    }

    /// From now on, names each stream in the file `journal` before making its file. A resumed run
    /// so tells the files that were made after its bookmark from the user's own.
    pub(crate) fn keep_journal(&mut self, journal: PathBuf) {
        self.journal = Some(journal);
    }

    pub(crate) fn hold(&mut self, lock: Lock) {
        self.locks.push(lock);
    }

    pub(super) fn note_in_journal(&self, name: &str, path: &Path) -> io::Result<()> {
        let is_ours = self.overwrites || !path.exists();
        let Some(journal) = self.journal.as_ref().filter(|_| is_ours) else {
            return Ok(());
        };
        let note = || {
            let mut file = File::options().create(true).append(true).open(journal)?;
            file.write_all(format!("{name}\n").as_bytes())?;
            file.sync_all()?;
            sync_folder(journal.parent().unwrap_or(journal))
        };
        note().map_err(|error| at(journal, error))
    }

    /// Makes sure that these are the bookmark's files, or copies of them, and that they can be cut back.
    pub(crate) fn check(&self, bookmark: &Bookmark) -> io::Result<()> {
        if self.format != bookmark.format {
            let theirs = bookmark.format.extension();
            return Err(io::Error::other(format!("its output format is {theirs}")));
        }
        bookmark.check_files_in(&self.directory)?;
        for path in bookmark.files_in(&self.directory) {
            let opened = File::options().write(true).open(&path);
            opened.map_err(|error| {
                io::Error::other(format!("cannot write to {}", at(&path, error)))
            })?;
        }
        Ok(())
    }

    /// For a folder that had no file at a snapshot: makes sure that it has only those in this `journal`.
    pub(crate) fn check_unmarked(&self, journal: Option<&Path>) -> io::Result<()> {
        let opened = journal.map(read_journal).transpose()?.unwrap_or_default();
        self.check_no_files_but(&opened.lines().collect::<Vec<_>>())
    }

    /// Drops all that was written after the bookmark, which has passed its check.
    pub(crate) fn rewind(&mut self, bookmark: &Bookmark, journal: &Path) -> io::Result<()> {
        self.overwrites = bookmark.overwrites;
        for mark in &bookmark.streams {
            let path = self.path_of(&mark.name);
            let file = File::options()
                .write(true)
                .open(&path)
                .and_then(|mut file| {
                    file.set_len(mark.bytes)?;
                    file.seek(SeekFrom::End(0)).map(|_| file)
                });
            let mut stream =
                self.stream(&mark.name, file.map_err(|error| at(&path, error))?, false);
            stream.table = stream
                .table
                .map(|table| table.with_columns(mark.columns.clone()));
            self.streams.insert(mark.name.to_ascii_lowercase(), stream);
        }
        let opened = read_journal(journal)?;
        let mut bookmarked: Vec<_> = bookmark.streams.iter().map(|mark| &*mark.name).collect();
        bookmarked.sort_unstable();
        for name in opened.lines().filter(|name| is_stream_name(name)) {
            let path = self.path_of(name);
            if bookmarked.binary_search(&name).is_err() && path.is_file() {
                fs::remove_file(&path).map_err(|error| at(&path, error))?;
            }
        }
        Ok(())
    }
}

impl Stream {
    fn mark(&self, file: &File) -> io::Result<Option<FileLength>> {
        let metadata = file.metadata()?;
        if !metadata.is_file() {
            return Ok(None);
        }
        file.sync_data()?;
        Ok(Some(FileLength {
            name: self.name.clone(),
            bytes: metadata.len(),
            tail: tail(&self.path, metadata.len())?,
            columns: self.table.as_ref().and_then(Table::columns),
        }))
    }
}

fn read_journal(journal: &Path) -> io::Result<String> {
    match fs::read_to_string(journal) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(String::new()),
        text => text.map_err(|error| at(journal, error)),
    }
}

/// The checksum of the bytes just before `end`.
fn tail(path: &Path, end: u64) -> io::Result<String> {
    let mut bytes = vec![0; end.min(TAIL) as usize];
    let mut file = File::open(path)?;
    file.seek(SeekFrom::Start(end.saturating_sub(TAIL)))?;
    file.read_exact(&mut bytes)?;
    Ok(format!("{:016x}", xxh3_64(&bytes)))
}
