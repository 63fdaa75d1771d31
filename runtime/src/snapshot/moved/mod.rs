//! Where a run's files are now, when its folders may have been moved or copied.
//!
//! A manifest has the paths of the time at which it was written. Files that went with the snapshots are at the
//! same place relative to them. Formats 1 and 2 do not say where the snapshots were, so there that place is searched for.

mod inputs;
mod outputs;

use std::fs;
use std::path::{Path, PathBuf};

use super::manifest::Manifest;
use super::store;
use crate::os::paths::{is_same, resolved};

/// A folder of snapshots, where it is now, and one of its manifests.
pub struct Site {
    store: PathBuf,
    manifest: Manifest,
}

impl Site {
    pub fn new(store: &Path, manifest: &Manifest) -> Self {
        Self {
            store: resolved(store),
            manifest: manifest.clone(),
        }
    }

    /// Whether the snapshots are known to be where they were written.
    fn is_unmoved(&self) -> bool {
        let before = self.manifest.store.as_ref();
        before.is_some_and(|before| is_same(before, &self.store))
    }

    /// Where the folder that was at `recorded` may have gone with the snapshots, the likeliest place first.
    fn counterparts(&self, recorded: &Path) -> Vec<PathBuf> {
        let Some(before) = &self.manifest.store else {
            let places = self.store.ancestors();
            return places
                .flat_map(|above| tails(recorded).map(|tail| resolved(&above.join(tail))))
                .collect();
        };
        if self.is_unmoved() {
            return Vec::new();
        }
        let place = part_ways(before, recorded).and_then(|(to_store, to_folder)| {
            let above = self.store.ancestors().nth(to_store.components().count())?;
            Some(resolved(&above.join(to_folder)))
        });
        place.into_iter().collect()
    }

    /// Other folders with snapshots of this same run: where these were, beside them, and around `folder` and the inputs.
    fn twins_near(&self, folder: &Path) -> Vec<Self> {
        let mut places: Vec<_> = self.manifest.store.iter().cloned().collect();
        for above in folder
            .ancestors()
            .chain(self.manifest.directory.ancestors())
        {
            places.push(above.to_owned());
            places.extend(tails(&self.store).map(|tail| above.join(tail)));
        }
        let parents = [folder.parent(), self.store.parent()].into_iter().flatten();
        for parent in parents.chain([folder]) {
            let entries = fs::read_dir(parent).into_iter().flatten().flatten();
            places.extend(entries.map(|entry| entry.path()));
        }
        places.sort_unstable();
        places.dedup();
        places.retain(|place| store::has_been_used(place) && !is_same(place, &self.store));
        let twin = |place: &PathBuf| {
            let manifest = store::peek(place).ok()?;
            let is_twin = manifest.identity.admit(&self.manifest.identity).is_ok();
            is_twin.then(|| Self::new(place, &manifest))
        };
        places.iter().filter_map(twin).collect()
    }
}

/// The two paths from the lowest folder that holds both.
fn part_ways<'a>(one: &'a Path, other: &'a Path) -> Option<(&'a Path, &'a Path)> {
    one.ancestors().find_map(|above| {
        Some((
            one.strip_prefix(above).ok()?,
            other.strip_prefix(above).ok()?,
        ))
    })
}

/// The relative paths in which `path` ends, from the longest to the empty one.
fn tails(path: &Path) -> impl Iterator<Item = &Path> {
    let tails = path.ancestors().flat_map(|above| path.strip_prefix(above));
    tails.collect::<Vec<_>>().into_iter().rev()
}
