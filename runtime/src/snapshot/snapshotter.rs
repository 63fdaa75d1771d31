//! The coordinator's part in snapshots: when one is due, and what makes it whole.

use std::any::Any;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::manifest::{Manifest, SnapshotPosition};
use super::moved::Site;
use super::node_files::{Bookmarks, NodeFiles, Rewind};
use super::part::{Part, Source};
use super::store::{self, Store, unresumable};
use crate::error::RunError;
use crate::event::order::Key;
use crate::os::paths::resolved;
use crate::output::record::Sink;
use crate::output::sinks::Sinks;
use crate::output::{Bookmark, Output};

pub struct Snapshotter {
    store: Store,
    /// Of the latest snapshot, but with this run's settings.
    manifest: Manifest,
    /// When the run went on after the latest snapshot. Counting from there, it always gets on.
    since: Option<Duration>,
    /// Where a resumed run's output files have yet to be cut back to.
    rewind_to: Vec<Bookmark>,
    /// The same for its share of the folders whose nodes the run no longer has.
    absent_nodes: Rewind,
}

/// A run that is to keep snapshots, before its folder is touched.
#[derive(Clone)]
pub struct SnapshotConfig {
    pub folder: PathBuf,
    pub resumes: bool,
    pub manifest: Manifest,
    pub node_files: Option<NodeFiles>,
}

impl SnapshotConfig {
    /// The parts that a resumed run will read, unless they are damaged.
    pub fn parts_to_verify(&self) -> Option<Source> {
        self.resumes.then(|| store::newest_parts(&self.folder))?
    }

    /// Takes the folder, and checks that the output files are the run's.
    pub fn open(
        self,
        is_branch: bool,
        verified: Option<&Path>,
        sinks: &mut [Box<dyn Sink>],
    ) -> Result<Snapshotter, RunError> {
        let snapshotter = match self.resumes {
            true => Snapshotter::resume(self, verified, sinks)?,
            false => Snapshotter::start(&self.folder, self.manifest, is_branch, sinks)?,
        };
        outputs(sinks).for_each(|output| output.keep_journal(snapshotter.store.journal()));
        Ok(snapshotter)
    }
}

impl Snapshotter {
    /// Takes a snapshot of nothing, so that `resume` works however soon the run is killed. A branch
    /// does not start from nothing, and takes its first at once instead.
    fn start(
        folder: &Path,
        manifest: Manifest,
        is_branch: bool,
        sinks: &mut [Box<dyn Sink>],
    ) -> Result<Self, RunError> {
        let store = Store::create(folder)?;
        let mut snapshotter = Self {
            store,
            manifest: Manifest {
                store: place_of(folder),
                ..manifest
            },
            since: None,
            rewind_to: Vec::new(),
            absent_nodes: Rewind::default(),
        };
        if !is_branch {
            snapshotter.begin()?;
            snapshotter.write_manifest(sinks)?;
        }
        Ok(snapshotter)
    }

    fn resume(
        config: SnapshotConfig,
        verified: Option<&Path>,
        sinks: &mut [Box<dyn Sink>],
    ) -> Result<Self, RunError> {
        let (folder, mut ours) = (&config.folder, config.manifest);
        let (store, earlier) = Store::reopen(folder, verified)?;
        admit(&earlier, &ours, outputs(sinks).count()).map_err(|why| unresumable(folder, why))?;

        let site = Site::new(folder, &earlier);
        for (nth, (output, bookmark)) in outputs(sinks).zip(&earlier.outputs).enumerate() {
            let by_node = ours.by_node.as_ref().map(|by_node| &*by_node.directory);
            let named = by_node.unwrap_or(output.directory());
            site.admit_output(nth, named)
                .map_err(|why| unresumable(folder, why))?;
            let mut checked = output.check(bookmark);
            if !bookmark.has_files() && !site.vouches_for(nth, named) {
                // Nothing shows that the files in this other folder are the run's.
                checked = checked.and(output.check_unmarked(None));
            }
            checked.map_err(|error| unresumable(folder, error))?;
        }
        let absent_nodes = config.node_files.map(|files| files.check(&earlier));
        let absent_nodes = absent_nodes.transpose()?.unwrap_or_default();
        if let Some((ours, earlier)) = ours.by_node.as_mut().zip(earlier.by_node) {
            ours.nodes = earlier.nodes;
        }

        crate::model::maths::warn_unless(earlier.maths, "the machine that wrote the snapshot");
        let manifest = Manifest {
            store: place_of(folder),
            position: earlier.position,
            parts: earlier.parts,
            ..ours
        };
        Ok(Self {
            store,
            manifest,
            since: None,
            rewind_to: earlier.outputs,
            absent_nodes,
        })
    }

    /// Cuts a resumed run's output files back to its snapshot, the first time that it is called.
    pub fn rewind_output(&mut self, sinks: &Sinks) -> Result<(), RunError> {
        self.absent_nodes.finish(sinks)?;
        let bookmarks = std::mem::take(&mut self.rewind_to);
        if bookmarks.is_empty() {
            return Ok(());
        }
        outputs(&mut sinks.lock())
            .zip(bookmarks)
            .try_for_each(|(output, bookmark)| output.rewind(&bookmark, &self.store.journal()))
            .map_err(RunError::Output)
    }

    /// The snapshot that a resumed run goes on from, until its output has been cut back.
    pub fn resumed_from(&self) -> Option<PathBuf> {
        (!self.rewind_to.is_empty()).then(|| self.store.current())
    }

    /// How far the latest snapshot has come and where it is, unless that is before `init`.
    pub fn latest(&self) -> Option<(SnapshotPosition, Source)> {
        let source = Source {
            folder: self.store.current(),
            parts: self.manifest.parts.clone(),
            new_seed: None,
        };
        Some((self.manifest.position?, source))
    }

    /// Whether a snapshot at `cut` would hold anything new.
    pub fn is_behind(&self, cut: Key) -> bool {
        self.manifest.position.is_none_or(|saved| saved.cut < cut)
    }

    /// Whether the run should pause at `cut` for a snapshot. A pause undoes the event at the cut,
    /// so there is never a second one there: an event longer than the interval still ends.
    pub fn is_due(&mut self, cut: Key, now: Duration) -> bool {
        let waited = now.saturating_sub(*self.since.get_or_insert(now));
        (waited.as_secs_f64() >= self.manifest.every || self.store.is_empty())
            && self.is_behind(cut)
    }

    /// The folder in which the workers are to write their parts.
    pub fn begin(&mut self) -> Result<PathBuf, RunError> {
        self.store.begin()
    }

    /// Makes the snapshot count, once every part is on the disk.
    pub fn commit(
        &mut self,
        position: SnapshotPosition,
        mut parts: Vec<Part>,
        mut bookmarks: Bookmarks,
        sinks: &mut [Box<dyn Sink>],
    ) -> Result<(), RunError> {
        parts.sort_unstable_by_key(|part| part.worker);
        (self.manifest.position, self.manifest.parts) = (Some(position), parts);
        if let Some(by_node) = &mut self.manifest.by_node {
            by_node.nodes.append(&mut bookmarks);
        }
        self.since = None;
        self.write_manifest(sinks)
    }

    fn write_manifest(&mut self, sinks: &mut [Box<dyn Sink>]) -> Result<(), RunError> {
        let bookmarks: Result<Vec<Bookmark>, _> = outputs(sinks).map(Output::bookmark).collect();
        self.manifest.outputs = bookmarks.map_err(RunError::Output)?;
        self.store.commit(&self.manifest)
    }
}

/// JSON cannot hold a path that is not Unicode, to which a link may lead.
fn place_of(folder: &Path) -> Option<PathBuf> {
    Some(resolved(folder)).filter(|place| place.to_str().is_some())
}

/// Says why the run `ours`, with so many output folders, cannot go on from `earlier`.
fn admit(earlier: &Manifest, ours: &Manifest, outputs: usize) -> Result<(), String> {
    earlier.identity.admit(&ours.identity)?;
    earlier.admit_end(ours.end)?;
    match (earlier.outputs.len(), outputs) {
        (0, 0) => Ok(()),
        (0, _) => Err("its run wrote no output files, so they would lack their start".to_owned()),
        (theirs, _) if theirs != outputs => Err(format!(
            "its run wrote to {theirs} output folders, and this one has {outputs}"
        )),
        _ if earlier.by_node.is_some() != ours.by_node.is_some() => {
            Err("only one of the two runs has its output by node".to_owned())
        }
        _ if earlier.trace_filter != ours.trace_filter => {
            Err("the two runs trace different events".to_owned())
        }
        _ if earlier.trace != ours.trace => Err("only one of the two runs is traced".to_owned()),
        _ => Ok(()),
    }
}

/// The sinks that are files. A callback cannot be rewound.
pub fn outputs(sinks: &mut [Box<dyn Sink>]) -> std::vec::IntoIter<&mut Output> {
    let mut found = Vec::new();
    for sink in sinks {
        match (&**sink as &dyn Any).is::<Output>() {
            true => found.extend((&mut **sink as &mut dyn Any).downcast_mut()),
            false => found.extend(outputs(sink.inner())),
        }
    }
    found.into_iter()
}
