//! The folder of one run's snapshots.
//!
//! Each has a numbered folder. Its manifest comes last and by a rename, so a snapshot is whole or
//! does not count, at whatever moment the run or the machine dies.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};

use super::manifest::{Flaw, Manifest};
use super::part::{Source, file_name};
use super::unwritable;
use crate::error::RunError;
use crate::os::paths::{Lock, Probe};
use crate::os::sys::sync_folder;

const PREFIX: &str = "snapshot-";
const MANIFEST: &str = "manifest";
const LOCK: &str = "peekwarp.lock";
const JOURNAL: &str = "streams";

/// A folder that this run alone writes to.
pub struct Store {
    folder: PathBuf,
    _lock: Lock,
    /// The highest number in use.
    newest: u64,
    /// The latest snapshot that is known to be good.
    good: Option<u64>,
}

impl Store {
    /// Takes a folder for a new run, and makes it if need be.
    pub fn create(folder: &Path) -> Result<Self, RunError> {
        let refuse = |error| unusable(folder, error);
        check_unused(folder)?;
        fs::create_dir_all(folder).map_err(refuse)?;
        let store = Self::lock(folder).map_err(refuse)?;
        // Another run may have come and gone meanwhile.
        check_unused(folder)?;
        sync_folder(folder.parent().unwrap_or(folder)).map_err(refuse)?;
        Ok(store)
    }

    /// Takes the folder of an earlier run, and gives its newest snapshot that is not damaged.
    /// One that is `verified` is not read again.
    pub fn reopen(folder: &Path, verified: Option<&Path>) -> Result<(Self, Manifest), RunError> {
        let mut store = Self::lock(folder).map_err(|why| unresumable(folder, why))?;
        let (number, manifest) = newest_intact(folder, verified)?;
        store.good = Some(number);
        Ok((store, manifest))
    }

    fn lock(folder: &Path) -> io::Result<Self> {
        // The lock's file may be writable in a folder that is not.
        Probe::create(folder)?;
        Ok(Self {
            folder: folder.to_owned(),
            _lock: lock(&folder.join(LOCK))?,
            newest: numbers(folder)?.first().copied().unwrap_or(0),
            good: None,
        })
    }

    /// The folder of the snapshot that was last read or committed.
    pub fn current(&self) -> PathBuf {
        path_of(&self.folder, self.good.unwrap_or(self.newest))
    }

    /// Whether it has no snapshot yet.
    pub fn is_empty(&self) -> bool {
        self.good.is_none()
    }

    /// Node 0's journal.
    pub fn journal(&self) -> PathBuf {
        journal_of(&self.folder, 0)
    }

    /// Makes a folder for the parts of the next snapshot, in place of any that was left unfinished.
    pub fn begin(&mut self) -> Result<PathBuf, RunError> {
        self.remove(|number| !is_committed(&self.folder, number));
        self.newest += 1;
        let path = path_of(&self.folder, self.newest);
        fs::create_dir(&path).map_err(|error| unwritable(&path, error))?;
        Ok(path)
    }

    /// Makes the snapshot that was begun count, and removes all others but the one before.
    pub fn commit(&mut self, manifest: &Manifest) -> Result<(), RunError> {
        let folder = path_of(&self.folder, self.newest);
        for part in &manifest.parts {
            // A node may have written to a disk of its own.
            let path = folder.join(file_name(part.worker));
            fs::metadata(&path).map_err(|error| unwritable(&path, error))?;
        }
        let (draft, path) = (folder.join("manifest.new"), folder.join(MANIFEST));
        let write = || {
            let mut file = File::create(&draft)?;
            file.write_all(manifest.to_text()?.as_bytes())?;
            file.sync_all()?;
            // The names of the parts must reach the disk before the manifest's.
            sync_folder(&folder)?;
            fs::rename(&draft, &path)?;
            sync_folder(&folder)?;
            sync_folder(&self.folder)
        };
        write().map_err(|error| unwritable(&path, error))?;
        let before = self.good.replace(self.newest);
        self.remove(|number| number != self.newest && Some(number) != before);
        Ok(())
    }

    /// Removes only files that a snapshot has. What cannot be removed costs nothing but space.
    fn remove(&self, is_unwanted: impl Fn(u64) -> bool) {
        let numbers = numbers(&self.folder).unwrap_or_default();
        for number in numbers.into_iter().filter(|&number| is_unwanted(number)) {
            let folder = path_of(&self.folder, number);
            // First, so that what is left does not look damaged.
            let _ = fs::remove_file(folder.join(MANIFEST));
            for entry in fs::read_dir(&folder).into_iter().flatten().flatten() {
                if is_snapshot_file(&entry.file_name().to_string_lossy()) {
                    let _ = fs::remove_file(entry.path());
                }
            }
            let _ = fs::remove_dir(folder);
        }
    }
}

fn lock(path: &Path) -> io::Result<Lock> {
    // Windows cannot lock a file that is open only to append.
    let lock = File::options()
        .create(true)
        .write(true)
        .truncate(false)
        .open(path)?;
    Lock::take(lock, Lock::AFTER_A_KILL)
}

/// Takes a node's folder of output. A node may outlive node 0, and so the lock on the snapshots.
pub fn lock_output_of(folder: &Path, rank: u32) -> io::Result<Lock> {
    let path = folder.join(format!("node-{rank}.lock"));
    lock(&path)
        .map_err(|error| io::Error::new(error.kind(), format!("{}: {error}", path.display())))
}

/// The file that lists the output streams which a node has ever opened.
pub fn journal_of(folder: &Path, rank: u32) -> PathBuf {
    match rank {
        0 => folder.join(JOURNAL),
        _ => folder.join(format!("{JOURNAL}-{rank}")),
    }
}

/// The nodes other than 0 that have a journal.
pub fn journal_ranks(folder: &Path) -> io::Result<BTreeSet<u32>> {
    let rank_of = |name: &str| name.strip_prefix(JOURNAL)?.strip_prefix('-')?.parse().ok();
    let mut ranks = BTreeSet::new();
    for entry in fs::read_dir(folder)? {
        ranks.extend::<Option<u32>>(rank_of(&entry?.file_name().to_string_lossy()));
    }
    Ok(ranks)
}

/// That of the `snapshot` which node 0 has chosen.
pub fn manifest_of(snapshot: &Path) -> Result<Manifest, RunError> {
    let bytes = fs::read(snapshot.join(MANIFEST)).map_err(|why| unresumable(snapshot, why))?;
    Manifest::parse(&bytes).map_err(|flaw| unresumable(snapshot, flaw))
}

/// The newest snapshot that is not damaged, and its folder, for another run to start from. It takes no lock.
pub fn borrow(folder: &Path) -> Result<(PathBuf, Manifest), RunError> {
    newest_intact(folder, None).map(|(number, manifest)| (path_of(folder, number), manifest))
}

fn newest_intact(folder: &Path, verified: Option<&Path>) -> Result<(u64, Manifest), RunError> {
    let (number, manifest, damage) = search(folder, |manifest, folder| {
        let mut parts = manifest.parts.iter().filter(|_| verified != Some(folder));
        parts.try_for_each(|part| part.verify(folder))
    })?;
    for damage in damage {
        let older = path_of(folder, number);
        eprintln!("warning: {damage}; going on from {}", older.display());
    }
    Ok((number, manifest))
}

/// The newest manifest that can be read. It takes no lock and reads no part.
pub fn peek(folder: &Path) -> Result<Manifest, RunError> {
    search(folder, |_, _| Ok(())).map(|(_, manifest, _)| manifest)
}

/// That manifest's parts, if there is one.
pub fn newest_parts(folder: &Path) -> Option<Source> {
    let (number, manifest, _) = search(folder, |_, _| Ok(())).ok()?;
    Some(Source {
        folder: path_of(folder, number),
        parts: manifest.parts,
        new_seed: None,
    })
}

/// Whether a run has left a snapshot here, damaged or not.
pub fn holds_a_run(folder: &Path) -> bool {
    let numbers = numbers(folder).unwrap_or_default();
    numbers.iter().any(|&number| is_committed(folder, number))
}

/// Whether a run may have kept snapshots here. Unlike [`holds_a_run`], it does not list the folder.
pub fn has_been_used(folder: &Path) -> bool {
    folder.join(LOCK).exists()
}

pub fn unresumable(folder: &Path, why: impl std::fmt::Display) -> RunError {
    RunError::Input(format!("cannot resume from {}: {why}", folder.display()))
}

/// The newest snapshot that passes `check`, and what is wrong with each newer one.
fn search(
    folder: &Path,
    check: impl Fn(&Manifest, &Path) -> Result<(), String>,
) -> Result<(u64, Manifest, Vec<String>), RunError> {
    let mut damage = Vec::new();
    for number in numbers(folder).map_err(|error| unresumable(folder, error))? {
        let path = path_of(folder, number);
        let manifest = match fs::read(path.join(MANIFEST)) {
            Err(error) if error.kind() == ErrorKind::NotFound => continue,
            Err(error) => Err(Flaw::Damaged(format!("its manifest: {error}"))),
            Ok(bytes) => Manifest::parse(&bytes),
        };
        let why = match manifest {
            Ok(manifest) => match check(&manifest, &path) {
                Ok(()) => return Ok((number, manifest, damage)),
                Err(why) => why,
            },
            Err(Flaw::Damaged(why)) => why,
            Err(newer) => return Err(unresumable(&path, newer)),
        };
        damage.push(format!("{} is damaged ({why})", path.display()));
    }
    Err(match damage.is_empty() {
        true if folder.join(MANIFEST).exists() => {
            unresumable(folder, "it is one snapshot: name the folder above it")
        }
        true => unresumable(folder, "it holds no snapshot"),
        false => unresumable(folder, damage.join(", and ")),
    })
}

pub fn unusable(folder: &Path, why: impl std::fmt::Display) -> RunError {
    RunError::Input(format!(
        "cannot keep snapshots in {}: {why}",
        folder.display()
    ))
}

/// Passes a new or empty folder, and one whose run died before its first snapshot.
pub fn check_unused(folder: &Path) -> Result<(), RunError> {
    match find_use(folder) {
        Err(error) if error.kind() != ErrorKind::NotFound => Err(unusable(folder, error)),
        _ => Ok(()),
    }
}

fn find_use(folder: &Path) -> io::Result<()> {
    if folder.is_file() {
        return Err(io::Error::other("it is not a folder"));
    }
    if holds_a_run(folder) {
        return Err(io::Error::other(
            "it holds another run. Go on with that by `resume`, or choose another folder",
        ));
    }
    for entry in fs::read_dir(folder)? {
        let name = entry?.file_name().to_string_lossy().into_owned();
        let is_ours = name == LOCK
            || Probe::has_name(&name)
            || number_of(&name).is_some() && folder.join(LOCK).exists();
        // As the run's own output folder is, if it lies in here, but for the folders of its nodes.
        let is_empty = holds_no_file(&folder.join(&name), 1);
        // The last comes with an empty file system.
        if !is_ours && !is_empty && name != "lost+found" {
            return Err(io::Error::other(format!(
                "it holds other files, such as `{name}`. Choose a new or empty folder"
            )));
        }
    }
    Ok(())
}

/// Whether this is a folder with nothing but folders in it, down to this `depth`.
fn holds_no_file(folder: &Path, depth: u32) -> bool {
    fs::read_dir(folder).is_ok_and(|mut entries| {
        entries.all(|entry| {
            depth > 0 && entry.is_ok_and(|entry| holds_no_file(&entry.path(), depth - 1))
        })
    })
}

/// The snapshots' numbers, newest first.
fn numbers(folder: &Path) -> io::Result<Vec<u64>> {
    let mut numbers = Vec::new();
    for entry in fs::read_dir(folder)? {
        numbers.extend(number_of(&entry?.file_name().to_string_lossy()));
    }
    numbers.sort_unstable_by(|a, b| b.cmp(a));
    Ok(numbers)
}

fn number_of(name: &str) -> Option<u64> {
    let number = name.strip_prefix(PREFIX)?.parse().ok()?;
    (number < u64::MAX && name_of(number) == name).then_some(number)
}

fn name_of(number: u64) -> String {
    format!("{PREFIX}{number:06}")
}

fn path_of(folder: &Path, number: u64) -> PathBuf {
    folder.join(name_of(number))
}

fn is_committed(folder: &Path, number: u64) -> bool {
    path_of(folder, number).join(MANIFEST).exists()
}

fn is_snapshot_file(name: &str) -> bool {
    let worker = name.rsplit('-').next().and_then(|end| end.parse().ok());
    name == "manifest.new" || worker.is_some_and(|worker| file_name(worker) == name)
}
