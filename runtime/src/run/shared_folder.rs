//! Makes sure, before a cluster's first event, that every node can write to node 0's folder of snapshots.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use super::cluster::Membership;
use super::settings::SnapshotSettings;
use super::snapshots::absolute;
use crate::error::RunError;
use crate::os::paths::Probe;
use crate::snapshot::store::{self, unusable};

/// A network file system may take a moment to show another host's file.
const PATIENCE: Duration = Duration::from_secs(3);

/// Node 0 makes a file there, and each of the others looks for it and makes one too.
pub fn check(snapshots: &SnapshotSettings, membership: &mut Membership) -> Result<(), RunError> {
    let folder = snapshots.folder.as_ref();
    let folder = folder.map(|(folder, _)| absolute(folder)).transpose()?;
    let probe = folder.as_deref().filter(|_| membership.rank() == 0);
    let probe = probe
        .map(|folder| make_probe(folder, snapshots.resumes))
        .transpose()?;
    let path: Option<PathBuf> =
        membership.share(probe.as_ref().map(|probe| probe.path().to_owned()))?;
    let Some(path) = path else {
        return Ok(());
    };
    let rank = membership.rank();
    // Nodes that name different folders are about to refuse each other for that.
    let folder = folder.filter(|folder| rank != 0 && path.parent() == Some(folder));
    let flaw = folder.and_then(|folder| {
        let why = find_flaw(&folder, &path, rank)?;
        Some(unusable(&folder, why).to_string())
    });
    let first = membership.collect(flaw)?.into_iter().flatten().next();
    drop(probe);
    membership
        .share(first)?
        .map_or(Ok(()), |why| Err(RunError::Input(why)))
}

fn make_probe(folder: &Path, resumes: bool) -> Result<Probe, RunError> {
    if !resumes {
        store::check_unused(folder)?;
    }
    fs::create_dir_all(folder)
        .and_then(|()| Probe::create(folder))
        .map_err(|error| unusable(folder, error))
}

fn find_flaw(folder: &Path, probe: &Path, rank: u32) -> Option<String> {
    let started = Instant::now();
    while !probe.exists() {
        if started.elapsed() > PATIENCE {
            return Some(format!(
                "node {rank} does not see what node 0 writes there. Choose a folder that all hosts share"
            ));
        }
        std::thread::sleep(Duration::from_millis(20));
    }
    let error = Probe::create(folder).err()?;
    Some(format!("node {rank} cannot write there: {error}"))
}
