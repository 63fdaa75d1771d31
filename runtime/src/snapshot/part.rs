//! One worker's share of a snapshot: a file of entries, each addressed to an object.
//!
//! An entry starts with its object and its length, so a reader passes over another's undecoded.

use std::fs::{self, File};
use std::io::{self, BufReader, ErrorKind, Read, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::Xxh3Default;

use super::{hex, unwritable};
use crate::error::RunError;
use crate::placement::WorkerId;

const BUFFER: usize = 256 << 10;
const HEADER: usize = 8;

/// What a manifest says of a part.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Part {
    pub worker: WorkerId,
    /// The ids of its objects lie in this range.
    pub ids: Range<u32>,
    /// It holds so many objects, and after them so many events.
    pub objects: u64,
    pub events: u64,
    pub bytes: u64,
    #[serde(with = "hex")]
    pub checksum: u64,
}

/// The parts of a snapshot, and their folder.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Source {
    pub folder: PathBuf,
    pub parts: Vec<Part>,
    /// With it, every generator goes on with other numbers.
    pub new_seed: Option<u64>,
}

impl Source {
    /// Whether any of the parts is damaged that fall to one of so many workers.
    pub fn has_damage(&self, worker: WorkerId, workers: u32) -> bool {
        let mut parts = self
            .parts
            .iter()
            .skip(worker as usize)
            .step_by(workers as usize);
        parts.any(|part| part.verify(&self.folder).is_err())
    }
}

pub fn file_name(worker: WorkerId) -> String {
    format!("part-{worker}")
}

impl Part {
    /// Reads the whole file, and says what is wrong with it.
    pub fn verify(&self, folder: &Path) -> Result<(), String> {
        Reader::open(self, folder)
            .and_then(Reader::finish)
            .map_err(|error| format!("{}: {error}", file_name(self.worker)))
    }
}

/// Appends an entry's body.
pub type Encode<'a> = &'a dyn Fn(&mut Vec<u8>) -> postcard::Result<()>;

pub struct Writer {
    path: PathBuf,
    file: File,
    buffer: Vec<u8>,
    hasher: Xxh3Default,
    part: Part,
}

impl Writer {
    pub fn create(folder: &Path, worker: WorkerId) -> Result<Self, RunError> {
        let path = folder.join(file_name(worker));
        let file = File::create_new(&path).or_else(|_| {
            // NFS remembers that a name was missing, until it looks at the folder above again.
            folder
                .ancestors()
                .skip(1)
                .take(2)
                .for_each(|above| drop(fs::read_dir(above)));
            File::create_new(&path)
        });
        let file = file.map_err(|error| match error.kind() {
            ErrorKind::NotFound => unwritable(
                folder,
                io::Error::other("there is no such folder here, and all nodes must share it"),
            ),
            _ => unwritable(&path, error),
        })?;
        Ok(Self {
            path,
            file,
            buffer: Vec::with_capacity(2 * BUFFER),
            hasher: Xxh3Default::new(),
            part: Part {
                worker,
                ..Part::default()
            },
        })
    }

    /// Objects come first, in any order.
    pub fn object(&mut self, id: u32, body: Encode) -> Result<(), RunError> {
        let Part { ids, objects, .. } = &mut self.part;
        *ids = match objects {
            0 => id..id + 1,
            _ => ids.start.min(id)..ids.end.max(id + 1),
        };
        *objects += 1;
        self.entry(id, body).map_err(|error| self.give_up(error))
    }

    pub fn event(&mut self, target: u32, body: Encode) -> Result<(), RunError> {
        self.part.events += 1;
        self.entry(target, body)
            .map_err(|error| self.give_up(error))
    }

    fn entry(&mut self, id: u32, body: Encode) -> io::Result<()> {
        let start = self.buffer.len();
        self.buffer.extend_from_slice(&u64::from(id).to_le_bytes());
        let refuse = |why: &dyn std::fmt::Display| {
            io::Error::other(format!("a state or event of object {id} {why}"))
        };
        body(&mut self.buffer)
            .map_err(|error| refuse(&format_args!("cannot be serialized: {error}")))?;
        let length = u32::try_from(self.buffer.len() - start - HEADER)
            .map_err(|_| refuse(&"is larger than the limit of 4 GiB"))?;
        self.buffer[start + 4..][..4].copy_from_slice(&length.to_le_bytes());
        if self.buffer.len() >= BUFFER {
            self.flush()?;
        }
        Ok(())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.hasher.update(&self.buffer);
        self.file.write_all(&self.buffer)?;
        self.part.bytes += self.buffer.len() as u64;
        self.buffer.clear();
        Ok(())
    }

    /// Returns once the file is on the disk.
    pub fn finish(mut self) -> Result<Part, RunError> {
        let synced = self.flush().and_then(|()| self.file.sync_all());
        synced.map_err(|error| self.give_up(error))?;
        Ok(Part {
            checksum: self.hasher.digest(),
            ..self.part
        })
    }

    /// Gives the space back, since the disk may be full.
    #[cold]
    fn give_up(&self, error: io::Error) -> RunError {
        // What stays behind counts for nothing, and the next run clears it.
        let _ = fs::remove_file(&self.path);
        unwritable(&self.path, error)
    }
}

pub struct Reader {
    file: BufReader<Summed>,
    /// The bytes that no entry has covered yet.
    left: u64,
    checksum: u64,
    body: Vec<u8>,
}

/// A file that keeps a checksum of what is read from it.
struct Summed(File, Xxh3Default);

impl Read for Summed {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.0.read(buffer)?;
        self.1.update(&buffer[..length]);
        Ok(length)
    }
}

impl Reader {
    pub fn open(part: &Part, folder: &Path) -> io::Result<Self> {
        let file = File::open(folder.join(file_name(part.worker)))?;
        let length = file.metadata()?.len();
        if length != part.bytes {
            let why = format!("it has {length} bytes, and should have {}", part.bytes);
            return Err(io::Error::other(why));
        }
        Ok(Self {
            file: BufReader::with_capacity(BUFFER, Summed(file, Xxh3Default::new())),
            left: length,
            checksum: part.checksum,
            body: Vec::new(),
        })
    }

    /// Moves to the next entry, and gives its object.
    pub fn advance(&mut self) -> io::Result<u32> {
        let mut header = [0; HEADER];
        self.file.read_exact(&mut header)?;
        let header = u64::from_le_bytes(header);
        let (id, length) = (header as u32, header >> 32);
        let left = self.left.checked_sub(HEADER as u64 + length);
        self.left = left.ok_or(ErrorKind::UnexpectedEof)?;
        self.body.resize(length as usize, 0);
        self.file.read_exact(&mut self.body)?;
        Ok(id)
    }

    /// Has `decode` take the whole body of the present entry.
    pub fn decode(
        &self,
        decode: impl FnOnce(&mut &[u8]) -> postcard::Result<()>,
    ) -> io::Result<()> {
        let mut rest = &*self.body;
        match decode(&mut rest) {
            Ok(()) if rest.is_empty() => Ok(()),
            _ => Err(io::Error::other(
                "a state or event does not fit the model's types, which may have changed since",
            )),
        }
    }

    /// The bytes that follow the present entry.
    pub fn left(&self) -> u64 {
        self.left
    }

    /// Reads to the end, and compares the checksum.
    pub fn finish(mut self) -> io::Result<()> {
        io::copy(&mut self.file, &mut io::sink())?;
        match self.file.get_ref().1.digest() == self.checksum {
            true => Ok(()),
            false => Err(io::Error::other("it fails its checksum")),
        }
    }
}
