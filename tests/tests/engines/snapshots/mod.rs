//! Runs that are broken off and resumed, against unbroken ones.

mod branches;
mod by_node;
mod copies;
mod damage;
mod format;
mod moves;
mod resuming;

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use peekwarp::{Format, Model, Output, Simulation};
use peekwarp_test_support::rig::simulation;
use peekwarp_test_support::signal::DEADLINE;
use serde::Serialize;
use tempfile::TempDir;

/// One run's folders.
struct Folders(TempDir, Format);

impl Folders {
    fn new() -> Self {
        Self::with(Format::Jsonl)
    }

    fn with(format: Format) -> Self {
        Self(tempfile::tempdir().unwrap(), format)
    }

    fn store(&self) -> PathBuf {
        self.0.path().join("store")
    }

    fn out(&self) -> PathBuf {
        self.0.path().join("out")
    }

    /// A run with output files and no snapshots.
    fn plain<M: Model>(&self, model: M) -> Simulation<M> {
        simulation(model).output(Output::overwrite(self.out(), self.1).unwrap())
    }

    fn start<M: Model + Serialize>(&self, model: M) -> Simulation<M> {
        self.plain(model).checkpoint(self.store())
    }

    fn resume<M: Model + Serialize>(&self, model: M) -> Simulation<M> {
        Simulation::resume(model, self.store())
            .unwrap()
            .max_wall(DEADLINE)
            .event_timeout(DEADLINE)
            .output(Output::overwrite(self.out(), self.1).unwrap())
    }

    /// The snapshots' folders, oldest first.
    fn snapshots(&self) -> Vec<PathBuf> {
        let entries = fs::read_dir(self.store()).unwrap();
        let mut paths: Vec<_> = entries.map(|entry| entry.unwrap().path()).collect();
        paths.retain(|path| path.is_dir());
        paths.sort();
        paths
    }

    #[track_caller]
    fn assert_output_equals(&self, oracle: &Self) {
        let (ours, theirs) = (contents(&self.out()), contents(&oracle.out()));
        assert!(!theirs.is_empty(), "there is no output to compare");
        assert!(ours == theirs, "{:?} {:?}", ours.keys(), theirs.keys());
    }
}

/// Every file below `folder`, by its path from there.
fn contents(folder: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let mut files = BTreeMap::new();
    for entry in fs::read_dir(folder).unwrap().map(Result::unwrap) {
        let name = PathBuf::from(entry.file_name());
        if entry.path().is_dir() {
            let below = contents(&entry.path()).into_iter();
            files.extend(below.map(|(path, bytes)| (name.join(path), bytes)));
        } else {
            files.insert(name, fs::read(entry.path()).unwrap());
        }
    }
    files
}

/// Makes `folder` hold exactly these files.
fn replace(folder: &Path, files: &BTreeMap<PathBuf, Vec<u8>>) {
    if folder.exists() {
        fs::remove_dir_all(folder).unwrap();
    }
    for (path, bytes) in files {
        let path = folder.join(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, bytes).unwrap();
    }
}
