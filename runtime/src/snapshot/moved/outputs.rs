//! Which folder has a run's output, and whether the run may cut it back.

use std::path::{Path, PathBuf};

use super::{Site, part_ways};
use crate::os::paths::{is_same, resolved};
use crate::output::Bookmark;
use crate::output::by_node::NodeFolders;
use crate::snapshot::store;

#[cfg(feature = "cli")]
const HAS_OUTPUT: &str = "only a run with output looks for it";

/// A folder that `--out` or the library named, as the manifest has it.
#[derive(Clone, Copy)]
struct Recorded<'a> {
    directory: &'a Path,
    /// Node 0's.
    bookmark: &'a Bookmark,
}

impl Site {
    /// Makes sure that no other folder of snapshots is known to need the files of the `nth` output,
    /// which are said to be in `folder`.
    pub fn admit_output(&self, nth: usize, folder: &Path) -> Result<(), String> {
        let (Some(recorded), folder) = (self.recorded(nth), resolved(folder)) else {
            return Ok(());
        };
        self.check_links(recorded, &folder)?;
        if self.is_paired_with(recorded, &folder) {
            return Ok(());
        }
        let is_owner = |twin: &Self| {
            twin.recorded(nth)
                .is_some_and(|theirs| twin.is_paired_with(theirs, &folder))
        };
        match self.twins_near(&folder).into_iter().find(is_owner) {
            Some(owner) => Err(format!(
                "the output in {} belongs to the snapshots in {}: copy it too, and name the copy with --out",
                folder.display(),
                owner.store.display()
            )),
            None => Ok(()),
        }
    }

    /// Whether the files in `folder` are the `nth` output's even if no checksum shows it.
    pub fn vouches_for(&self, nth: usize, folder: &Path) -> bool {
        let (Some(recorded), folder) = (self.recorded(nth), resolved(folder)) else {
            return false;
        };
        let went_along = match self.manifest.store {
            Some(_) => self.is_paired_with(recorded, &folder),
            None => self.counterpart(recorded).as_ref() == Some(&folder),
        };
        is_same(recorded.directory, &folder)
            || went_along
                && self
                    .journaled(recorded, &folder)
                    .iter()
                    .all(|file| file.exists())
    }

    /// Where the first output is now, which the run must have. It is an error if that is in doubt.
    #[cfg(feature = "cli")]
    pub fn find_output(&self) -> Result<PathBuf, String> {
        let recorded = self.recorded(0).expect(HAS_OUTPUT);
        let (folder, before) = (self.likely_output(), recorded.directory);
        let doubt = |why: String| Err(format!("{why}: name this run's output folder with --out"));
        if !folder.is_dir() && (recorded.bookmark.has_files() || !parent_exists(&folder)) {
            return Err(format!(
                "its output files are not in {}: name their folder with --out",
                folder.display()
            ));
        }
        self.admit_output(0, &folder)?;
        if self.is_paired_with(recorded, &folder) {
            return Ok(folder);
        }
        if let Some(twin) = self.other_user_of(&folder) {
            return doubt(format!(
                "the output in {} may belong to the snapshots in {}, which are of the same run",
                folder.display(),
                twin.store.display()
            ));
        }
        let is_one_of_two = self.manifest.store.is_none()
            && !is_same(&folder, before)
            && self.has_files_in(recorded, before)
            && self.other_user_of(before).is_none();
        if is_one_of_two {
            return doubt(format!(
                "both {} and {} have its output files",
                before.display(),
                folder.display()
            ));
        }
        Ok(folder)
    }

    #[cfg(feature = "cli")]
    fn other_user_of(&self, folder: &Path) -> Option<Self> {
        let mut twins = self.twins_near(folder).into_iter();
        twins.find(|twin| twin.recorded(0).is_some() && is_same(&twin.likely_output(), folder))
    }

    /// What [`find_output`](Self::find_output) gives unless it refuses, which is left to node 0.
    #[cfg(feature = "cli")]
    pub fn likely_output(&self) -> PathBuf {
        let recorded = self.recorded(0).expect(HAS_OUTPUT);
        self.counterpart(recorded)
            .unwrap_or_else(|| recorded.directory.to_owned())
    }

    fn recorded(&self, nth: usize) -> Option<Recorded<'_>> {
        let bookmark = self.manifest.outputs.get(nth)?;
        let by_node = self.manifest.by_node.as_ref();
        Some(Recorded {
            directory: by_node.map_or(&bookmark.directory, |by_node| &by_node.directory),
            bookmark,
        })
    }

    /// Whether the snapshots and `folder` lie to each other as they did, under the same names.
    fn is_paired_with(&self, recorded: Recorded, folder: &Path) -> bool {
        if self.is_unmoved() {
            return is_same(recorded.directory, folder);
        }
        let before = self.manifest.store.as_deref();
        let ways = before.and_then(|before| part_ways(before, recorded.directory));
        ways.is_some() && ways == part_ways(&self.store, folder)
    }

    /// Where the output has gone with the snapshots, if it has.
    fn counterpart(&self, recorded: Recorded) -> Option<PathBuf> {
        let mut places = self.counterparts(recorded.directory).into_iter();
        if self.manifest.store.is_some() {
            // A copy that is damaged is still the one to use, and to be refused.
            return places.find(|place| match recorded.bookmark.has_files() {
                true => self
                    .marked(recorded, place)
                    .iter()
                    .any(|file| file.exists()),
                false => place.is_dir() || !recorded.directory.is_dir(),
            });
        }
        // So wide a search needs better evidence.
        let name = recorded.directory.file_name();
        let is_beside = |place: &Path| {
            place.file_name() == name && place.is_dir() && place.parent() == self.store.parent()
        };
        places.find(|place| match recorded.bookmark.has_files() {
            true => self.has_files_in(recorded, place),
            false => {
                place.file_name() == name && self.has_files_in(recorded, place) || is_beside(place)
            }
        })
    }

    /// Whether `folder` has what one node had written at the snapshot, or else all the files that were made after it.
    fn has_files_in(&self, recorded: Recorded, folder: &Path) -> bool {
        let mut marked = self.bookmarks(recorded, folder);
        marked.retain(|(_, bookmark)| bookmark.has_files());
        if marked.is_empty() {
            let files = self.journaled(recorded, folder);
            return !files.is_empty() && files.iter().all(|file| file.exists());
        }
        marked
            .iter()
            .any(|(folder, bookmark)| bookmark.check_files_in(folder).is_ok())
    }

    /// Cutting a file through a link would cut the original.
    fn check_links(&self, recorded: Recorded, folder: &Path) -> Result<(), String> {
        if is_same(recorded.directory, folder) {
            return Ok(());
        }
        let (ours, theirs) = (
            self.marked(recorded, folder),
            self.marked(recorded, recorded.directory),
        );
        let shared = ours.iter().zip(&theirs).find(|(a, b)| is_same(a, b));
        match shared
            .filter(|_| !self.is_unmoved() && !self.twins_near(recorded.directory).is_empty())
        {
            Some((ours, theirs)) => Err(format!(
                "{} and the original's {} are one file, by a link: replace it with a copy",
                ours.display(),
                theirs.display()
            )),
            None => Ok(()),
        }
    }

    /// Each node's folder and bookmark, if the output were in `folder`.
    fn bookmarks<'a>(
        &'a self,
        recorded: Recorded<'a>,
        folder: &Path,
    ) -> Vec<(PathBuf, &'a Bookmark)> {
        let Some(by_node) = &self.manifest.by_node else {
            return vec![(folder.to_owned(), recorded.bookmark)];
        };
        let folders = NodeFolders {
            directory: folder.to_owned(),
            format: recorded.bookmark.format,
        };
        let all = [(&0, recorded.bookmark)].into_iter().chain(&by_node.nodes);
        all.map(|(rank, bookmark)| (folders.path_of(*rank), bookmark))
            .collect()
    }

    /// The files that existed at the snapshot.
    fn marked(&self, recorded: Recorded, folder: &Path) -> Vec<PathBuf> {
        let bookmarks = self.bookmarks(recorded, folder);
        bookmarks
            .iter()
            .flat_map(|(folder, bookmark)| bookmark.files_in(folder))
            .collect()
    }

    /// The files that node 0 has ever made.
    fn journaled(&self, recorded: Recorded, folder: &Path) -> Vec<PathBuf> {
        let (folder, bookmark) = self.bookmarks(recorded, folder).swap_remove(0);
        bookmark.journaled_in(&folder, &store::journal_of(&self.store, 0))
    }
}

#[cfg(feature = "cli")]
fn parent_exists(folder: &Path) -> bool {
    folder.parent().is_some_and(Path::is_dir)
}
