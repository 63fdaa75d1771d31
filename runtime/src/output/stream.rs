//! One stream's file, and the lines that wait for it.

use std::fs::File;
use std::io::{self, Write};
use std::path::PathBuf;

use super::at;
use super::csv::Table;
use super::record::Record;

/// Lines are written once there are so many bytes of them.
const BUFFER: usize = 64 << 10;

#[derive(Debug)]
pub struct Stream {
    pub name: String,
    pub path: PathBuf,
    /// Without it, the file is opened for each write.
    pub file: Option<File>,
    pub table: Option<Table>,
    pub lines: String,
}

impl Stream {
    pub fn write(&mut self, record: &Record) -> io::Result<()> {
        match &mut self.table {
            Some(table) => table
                .write(record, &mut self.lines)
                .map_err(|error| at(&self.path, error))?,
            None => self.lines.extend([record.json(), "\n"]),
        }
        if self.lines.len() >= BUFFER {
            self.flush()
        } else {
            Ok(())
        }
    }

    pub fn flush(&mut self) -> io::Result<()> {
        if self.lines.is_empty() {
            return Ok(());
        }
        let written = self.with_file(|mut file| file.write_all(self.lines.as_bytes()));
        // Also after an error: some may be in the file, and must not be written twice.
        self.lines.clear();
        if self.file.is_none() {
            self.lines.shrink_to_fit();
        }
        written
    }

    pub fn with_file<T>(&self, action: impl FnOnce(&File) -> io::Result<T>) -> io::Result<T> {
        let result = match &self.file {
            Some(file) => action(file),
            None => File::options()
                .append(true)
                .open(&self.path)
                .and_then(|file| action(&file)),
        };
        result.map_err(|error| at(&self.path, error))
    }
}
