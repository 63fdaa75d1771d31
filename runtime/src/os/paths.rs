//! What can be told of a file or a folder before it is used.

use std::fs::{self, File, TryLockError};
use std::hash::{BuildHasher, RandomState};
use std::io;
use std::path::{Component, Path, PathBuf};
use std::time::{Duration, Instant};

const PROBE_PREFIX: &str = ".peekwarp-probe-";

/// An empty file with a name of its own, which shows that its folder can be written. Dropping it removes it.
pub struct Probe(PathBuf);

impl Probe {
    pub fn create(folder: &Path) -> io::Result<Self> {
        let number = RandomState::new().hash_one(std::process::id());
        let path = folder.join(format!("{PROBE_PREFIX}{number:016x}"));
        File::create_new(&path).map(|_| Self(path))
    }

    pub fn path(&self) -> &Path {
        &self.0
    }

    /// A process that is killed may leave one behind.
    pub fn has_name(name: &str) -> bool {
        name.starts_with(PROBE_PREFIX)
    }
}

impl Drop for Probe {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.0);
    }
}

/// A file or a folder that is locked until this is dropped.
#[derive(Debug)]
pub struct Lock(File);

impl Lock {
    /// A run that was just killed may take a moment to let go.
    pub const AFTER_A_KILL: Duration = Duration::from_secs(3);

    pub fn take(file: File, patience: Duration) -> io::Result<Self> {
        let started = Instant::now();
        // Any other error means a file system without locks, as some clusters have.
        while let Err(TryLockError::WouldBlock) = file.try_lock() {
            if started.elapsed() > patience {
                return Err(io::Error::other("another run is using it"));
            }
            std::thread::sleep(Duration::from_millis(10));
        }
        Ok(Self(file))
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        // Closing is not enough while a child process has a copy of the descriptor.
        let _ = self.0.unlock();
    }
}

/// Whether both paths lead to one file or folder, through whatever links or mounts.
#[cfg(unix)]
pub fn is_same(one: &Path, other: &Path) -> bool {
    use std::os::unix::fs::MetadataExt;
    let id = |path: &Path| path.metadata().ok().map(|found| (found.dev(), found.ino()));
    id(one).is_some_and(|one| Some(one) == id(other))
}

#[cfg(not(unix))]
pub fn is_same(one: &Path, other: &Path) -> bool {
    one.exists() && resolved(one) == resolved(other)
}

/// The path with no `..` in it and, if it exists, no links.
pub fn resolved(path: &Path) -> PathBuf {
    path.canonicalize().unwrap_or_else(|_| {
        let absolute = std::path::absolute(path).unwrap_or_else(|_| path.to_owned());
        let mut plain = PathBuf::new();
        for component in absolute.components() {
            match component {
                Component::ParentDir => drop(plain.pop()),
                other => plain.push(other),
            }
        }
        plain
    })
}
