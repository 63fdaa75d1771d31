//! The settings by which a simulation keeps snapshots and goes on from one.

use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::Serialize;

use super::settings::{Parameters, Settings, SnapshotSettings, start_time};
use super::simulation::Simulation;
use crate::codec::json;
use crate::control::config::{CoordinatorConfig, Origin};
use crate::error::RunError;
use crate::event::order::{Key, Time};
use crate::model::sample_times::SampleTimes;
use crate::model::{AnyModel, Model};
use crate::os::paths::resolved;
use crate::output::by_node::NodeFolders;
use crate::snapshot::identity::Identity;
use crate::snapshot::manifest::Manifest;
use crate::snapshot::moved::Site;
use crate::snapshot::node_files::{Bookmarks, NodeFiles, NodeOutputs};
use crate::snapshot::part::Source;
use crate::snapshot::snapshotter::SnapshotConfig;
use crate::snapshot::store::{self, unresumable};

const DEFAULT_EVERY: Duration = Duration::from_secs(600);

impl<M: Model + Serialize> Simulation<M> {
    /// Keeps snapshots in `folder`, which must be new or empty: at intervals, and when the run ends
    /// without a failure. All nodes of a cluster must see the folder at the same path.
    pub fn checkpoint(mut self, folder: impl Into<PathBuf>) -> Self {
        let parameters = json::to_json(&self.model);
        self.settings.snapshots.folder = Some((folder.into(), parameters));
        self
    }

    /// The wall time from one snapshot to the next. The default is ten minutes.
    pub fn checkpoint_every(mut self, interval: Duration) -> Self {
        self.settings.snapshots.every = Some(interval);
        self
    }

    /// A run of `model` that goes on from the newest snapshot in `folder`, and keeps its own there.
    ///
    /// It starts with the snapshot's seed, end, directory and interval, and may be given another
    /// end, backend, cluster or number of workers. A run that had output files needs them again,
    /// by [`Output::overwrite`](crate::Output::overwrite) or [`output_by_node`](Self::output_by_node)
    /// as before, and cuts them back to the snapshot. A copy of `folder` is refused the original's.
    /// The directory follows `folder`, if the two were moved or copied together.
    /// [`on_record`](Self::on_record) gets the records from the snapshot on.
    ///
    /// ```
    /// # use peekwarp::{Context, Model, Result, Simulation};
    /// # #[derive(serde::Serialize)]
    /// # struct Clock;
    /// # impl Model for Clock {
    /// #     type State = ();
    /// #     type Event = ();
    /// #     fn objects(&self) -> u32 { 1 }
    /// #     fn init(&self, cx: &mut Context<Self>) -> Result<()> { self.handle(&mut (), &(), cx) }
    /// #     fn handle(&self, _: &mut (), _: &(), cx: &mut Context<Self>) -> Result<()> {
    /// #         cx.send(0, 1.0, ()).map(drop)
    /// #     }
    /// # }
    /// # let folder = tempfile::tempdir()?;
    /// # let folder = folder.path();
    /// Simulation::new(Clock).end(50.0).checkpoint(folder).run()?;
    /// let resumed = Simulation::resume(Clock, folder)?.end(100.0).run()?;
    /// assert_eq!(resumed.digest(), Simulation::new(Clock).end(100.0).run()?.digest());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    /// If there is no snapshot, or it is of another model, other parameters or a newer format.
    pub fn resume(model: M, folder: impl Into<PathBuf>) -> Result<Self, RunError> {
        let settings = Settings::resumed(model.own_name(), json::to_json(&model), folder.into())?;
        Ok(Self { model, settings })
    }

    /// A new run that starts from the newest snapshot in `folder`, and leaves that as it was. So one warm-up
    /// serves many scenarios.
    ///
    /// The model may have other parameters and files, but must have as many objects. The run starts with the
    /// snapshot's seed, end, warm-up and directory. With another [`seed`](Self::seed), every generator goes on
    /// with other numbers, but [`Setup::rng`](crate::Setup::rng) draws as it did. Its output starts at the snapshot.
    ///
    /// # Errors
    /// If there is no snapshot, or it is of another model or a newer format.
    pub fn branch(model: M, folder: impl Into<PathBuf>) -> Result<Self, RunError> {
        let settings = Settings::branched(&model.own_name(), json::to_json(&model), folder.into())?;
        Ok(Self { model, settings })
    }
}

impl Settings {
    /// Those of the newest snapshot in `folder`, if it is of this model and these parameters.
    pub fn resumed(
        model: String,
        parameters: Parameters,
        folder: PathBuf,
    ) -> Result<Self, RunError> {
        let earlier = store::peek(&folder)?;
        // The rest is known only after `prepare`, which another model should not get to.
        let ours = Identity {
            model,
            parameters: parameters.map_err(unstorable)?,
            ..earlier.identity.clone()
        };
        let admitted = earlier.identity.admit(&ours);
        admitted.map_err(|why| unresumable(&folder, why))?;
        Ok(Self {
            seed: ours.seed,
            setup_seed: ours.setup_seed,
            warm_up: ours.warm_up,
            directory: Site::new(&folder, &earlier).find_inputs(),
            trace_filter: earlier.trace_filter,
            end: Some(earlier.end.get()),
            snapshots: SnapshotSettings {
                folder: Some((folder, Ok(ours.parameters))),
                every: Duration::try_from_secs_f64(earlier.every).ok(),
                resumes: true,
                branch_of: None,
            },
            ..Self::default()
        })
    }

    /// Those of a new run from the newest snapshot in `folder`.
    pub fn branched(
        model: &str,
        parameters: Parameters,
        folder: PathBuf,
    ) -> Result<Self, RunError> {
        let earlier = store::peek(&folder)?;
        let directory = Site::new(&folder, &earlier).find_inputs();
        let Manifest {
            identity,
            end,
            position,
            ..
        } = earlier;
        identity
            .admit_model(model)
            .map_err(|why| unresumable(&folder, why))?;
        Ok(Self {
            seed: identity.seed,
            setup_seed: position.map(|_| identity.setup_seed.unwrap_or(identity.seed)),
            warm_up: identity.warm_up,
            end: Some(end.get()),
            directory,
            snapshots: SnapshotSettings {
                branch_of: Some((folder, parameters)),
                ..SnapshotSettings::default()
            },
            ..Self::default()
        })
    }

    /// Where a branch starts, unless that is at `init`.
    pub(super) fn branch_origin(
        &self,
        model: &dyn AnyModel,
        config: &CoordinatorConfig,
    ) -> Result<Option<Origin>, RunError> {
        let Some((folder, parameters)) = &self.snapshots.branch_of else {
            return Ok(None);
        };
        let (path, earlier) = store::borrow(&absolute(folder)?)?;
        let Some(mut position) = earlier.position else {
            return Ok(None);
        };
        let admitted = earlier
            .identity
            .admit_branch(model.objects(), self.warm_up)
            .and(earlier.identity.admit_revisions(&model.revisions()))
            .and(earlier.admit_end(config.end));
        admitted.map_err(|why| unresumable(folder, why))?;
        let new_seed = Some(self.seed).filter(|seed| *seed != earlier.identity.seed);
        let differs = new_seed.is_some() || parameters.as_ref() != Ok(&earlier.identity.parameters);
        // What ended that run may not end this one, and its samples may have had another period.
        position.ended = position.ended.filter(|_| !differs);
        if differs || self.given.plot_interval.is_some() {
            let reached = if position.cut == Key::NEVER {
                position.latest
            } else {
                position.cut.time
            };
            position.samples =
                SampleTimes::new(start_time(model)?, config.sample_every).count_until(reached);
        }
        Ok(Some(Origin {
            position,
            source: Some(Source {
                folder: path,
                parts: earlier.parts,
                new_seed,
            }),
        }))
    }

    /// What the run's snapshots will say of it, if it keeps any.
    pub(super) fn snapshot_config(
        &self,
        model: &dyn AnyModel,
        inputs: u64,
        end: Time,
        rank: u32,
        nodes: u32,
    ) -> Result<Option<SnapshotConfig>, RunError> {
        let Some((folder, parameters)) = &self.snapshots.folder else {
            return Ok(None);
        };
        let every = self.snapshots.every.unwrap_or(DEFAULT_EVERY);
        let (folder, folders) = (absolute(folder)?, self.node_folders.as_ref());
        // Node 0 has made it by now, and only its manifest counts.
        let directory = folders.map(|NodeFolders { directory, .. }| {
            absolute(
                &directory
                    .canonicalize()
                    .unwrap_or_else(|_| directory.clone()),
            )
        });
        let manifest = Manifest {
            identity: Identity {
                model: model.name(),
                parameters: parameters.clone().map_err(unstorable)?,
                seed: self.seed,
                setup_seed: self.setup_seed.filter(|seed| *seed != self.seed),
                warm_up: self.warm_up,
                objects: model.objects(),
                inputs,
                revisions: model.revisions(),
            },
            end,
            directory: absolute(&resolved(&Path::new(".").join(&self.directory)))?,
            // It may not exist yet.
            store: None,
            every: every.as_secs_f64(),
            maths: crate::model::maths::probe(),
            trace: self.trace,
            trace_filter: self.trace_filter.clone(),
            outputs: Vec::new(),
            by_node: directory.transpose()?.map(|directory| NodeOutputs {
                directory,
                nodes: Bookmarks::new(),
            }),
            position: None,
            parts: Vec::new(),
        };
        Ok(Some(SnapshotConfig {
            node_files: folders.map(|folders| NodeFiles {
                folders: folders.clone(),
                store: folder.clone(),
                rank,
                nodes,
            }),
            folder,
            resumes: self.snapshots.resumes,
            manifest,
        }))
    }
}

fn unstorable(why: String) -> RunError {
    RunError::Input(format!("a snapshot cannot hold the parameters: {why}"))
}

pub(super) fn absolute(path: &Path) -> Result<PathBuf, RunError> {
    let refuse = |why: &dyn std::fmt::Display| {
        RunError::Input(format!("snapshots cannot use the path {path:?}: {why}"))
    };
    let absolute = std::path::absolute(path).map_err(|error| refuse(&error))?;
    match absolute.to_str() {
        Some(_) => Ok(absolute.components().collect()),
        None => Err(refuse(&"it is not valid Unicode")),
    }
}
