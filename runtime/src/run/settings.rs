//! All that a run needs besides its model. [`Simulation`](crate::Simulation) and the command line fill it.

use std::num::NonZero;
use std::path::PathBuf;
use std::time::Duration;

use peekwarp_driver::Peek;
use serde_json::Value;

use super::calling_thread::CallingThread;
use super::inputs::{GivenParameters, Inputs, SharedModel};
use super::pending_link::PendingLink;
use super::supervisor::Supervisor;
use crate::control::config::CoordinatorConfig;
use crate::control::tuning::Tuning;
use crate::error::{Number, RunError};
use crate::event::order::Time;
use crate::model::AnyModel;
use crate::model::context::RunConstants;
use crate::os::memory::Bytes;
use crate::output::by_node::NodeFolders;
use crate::output::record::{Recording, Sink};
use crate::output::trace::TraceFilter;
use crate::placement::{Layout, Placement};
use crate::simulated::SimulatedRun;
use crate::simulated::cluster::VirtualCluster;

const MOST_WORKERS: u32 = 1024;

/// What runs the events. Every backend gives the same answer.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Backend {
    /// One thread and no rollback.
    Sequential,
    /// The parallel kernel on the threads of this process, and on the other nodes if given a cluster.
    #[default]
    Threads,
    /// That kernel on a [`VirtualCluster`], timed by a virtual clock. Its statistics repeat exactly.
    Simulated,
}

/// A model's parameters from before `prepare`, or why they have no JSON.
pub type Parameters = Result<Value, String>;

pub struct Settings {
    pub end: Option<f64>,
    pub seed: u64,
    /// That of `prepare`, if it is another.
    pub setup_seed: Option<u64>,
    pub warm_up: Option<f64>,
    pub given: GivenParameters,
    pub shared_model: Option<SharedModel>,
    /// One more sink, if the model turns out to take samples.
    pub sample_sink: Option<Box<dyn Sink>>,
    pub backend: Backend,
    /// With the parameters that the nodes must share.
    pub cluster: Option<(PendingLink, Parameters)>,
    pub timeouts: ClusterTimeouts,
    pub peek: Peek,
    pub workers: Option<u32>,
    pub calling_thread: Option<CallingThread>,
    pub preempt: bool,
    pub timer: bool,
    pub tuning: Tuning,
    pub memory: Option<Bytes>,
    pub directory: PathBuf,

    /// Where each node writes its own records, if it does.
    pub node_folders: Option<NodeFolders>,
    pub trace: bool,
    pub trace_filter: TraceFilter,
    /// `verify` checks no event before it.
    pub verify_from: f64,
    /// Whether the outcome says where the time went. Node 0 decides for a cluster.
    pub wants_breakdown: bool,
    pub virtual_cluster: Option<VirtualCluster>,
    pub schedule: Option<u64>,
    pub placement: Placement,
    /// Where to record a profile.
    pub profile: Option<PathBuf>,
    pub snapshots: SnapshotSettings,
    pub supervisor: Supervisor,
}

/// How long a node waits for another.
#[derive(Clone, Copy, Debug)]
pub struct ClusterTimeouts {
    pub join: Duration,
    pub silence: Duration,
}

impl Default for ClusterTimeouts {
    fn default() -> Self {
        Self {
            join: Duration::from_secs(120),
            silence: Duration::from_secs(10),
        }
    }
}

#[derive(Debug, Default)]
pub struct SnapshotSettings {
    pub folder: Option<(PathBuf, Parameters)>,
    pub every: Option<Duration>,
    pub resumes: bool,
    /// The folder of another run, from whose snapshot this one starts.
    pub branch_of: Option<(PathBuf, Parameters)>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            end: None,
            seed: 1,
            setup_seed: None,
            warm_up: None,
            given: GivenParameters::default(),
            shared_model: None,
            sample_sink: None,
            backend: Backend::default(),
            cluster: None,
            timeouts: ClusterTimeouts::default(),
            peek: Peek::Auto,
            workers: None,
            calling_thread: None,
            preempt: true,
            timer: true,
            tuning: Tuning::default(),
            memory: None,
            directory: PathBuf::new(),

            node_folders: None,
            trace: false,
            trace_filter: TraceFilter::default(),
            verify_from: 0.0,
            wants_breakdown: false,
            virtual_cluster: None,
            schedule: None,
            placement: Placement::default(),
            profile: None,
            snapshots: SnapshotSettings::default(),
            supervisor: Supervisor::default(),
        }
    }
}

impl Settings {
    pub(super) fn coordinator_config(
        &self,
        model: &dyn AnyModel,
        layout: Layout,
    ) -> Result<CoordinatorConfig, RunError> {
        let end = self.end.or(model.end()).unwrap_or(f64::INFINITY);
        let start = start_time(model)?.get();
        if end.is_nan() || end < start {
            return Err(RunError::Input(format!(
                "the end time is {}, and must be {} or more",
                Number(end),
                Number(start)
            )));
        }
        let sample_every = model.sample_every();
        if let Some(every) = sample_every.filter(|every| !(every.is_finite() && *every > 0.0)) {
            return Err(RunError::Input(format!(
                "the time between samples is {every}, and must be finite and above 0"
            )));
        }
        let objects = model.objects();
        if let Some(range) = self
            .trace_filter
            .objects
            .iter()
            .flatten()
            .find(|range| *range.start() >= objects)
        {
            return Err(RunError::Input(format!(
                "there is no object {} to trace: the model has {objects}, counted from 0",
                range.start()
            )));
        }
        let recording = match self.trace {
            _ if self.supervisor.sinks.lock().is_empty() => Recording::Nothing,
            true => Recording::StreamsAndTrace,
            false => Recording::Streams,
        };
        Ok(CoordinatorConfig {
            end: Time::new(end),
            sample_every,
            sinks: self.supervisor.sinks.clone(),
            record_allowance: None,
            recording,
            trace: self.trace_filter.clone(),
            origin: None,
            on_suspend: None,
            keeps_states: layout.nodes == 1,
            wants_breakdown: self.wants_breakdown,
            snapshots: None,
        })
    }

    pub(super) fn constants(&self, model: &dyn AnyModel) -> Result<RunConstants, RunError> {
        let warm_up = self.warm_up.unwrap_or(model.warm_up_time());
        if !(0.0..f64::INFINITY).contains(&warm_up) {
            return Err(RunError::Input(format!(
                "the warm-up is {}, and must be finite and not negative",
                Number(warm_up)
            )));
        }
        Ok(RunConstants {
            seed: self.seed,
            warm_up: warm_up.max(start_time(model)?.get()),
            trace: TraceFilter::default(),
        })
    }

    pub fn inputs(&self) -> Inputs {
        Inputs {
            directory: self.directory.clone(),
            seed: self.setup_seed.unwrap_or(self.seed),
            parameters: self.given.clone(),
        }
    }

    /// Checks the settings of a virtual clock, and gives the layout if the cluster is simulated.
    pub(super) fn virtual_layout(&mut self) -> Result<Option<Layout>, RunError> {
        if self.backend == Backend::Simulated {
            self.virtual_cluster.get_or_insert_default();
        }
        let cluster = match (&self.virtual_cluster, self.schedule) {
            (None, None) => return Ok(None),
            (Some(cluster), _) if self.backend != Backend::Threads => cluster,
            _ => {
                let why = "a cluster file or a schedule needs the backend `simulated`";
                return Err(RunError::Input(why.to_owned()));
            }
        };
        let workers_per_node = self.workers.unwrap_or(cluster.workers);
        cluster.check(workers_per_node).map_err(RunError::Input)?;
        Ok((self.backend == Backend::Simulated).then_some(Layout {
            nodes: cluster.nodes(),
            workers_per_node,
        }))
    }

    pub(super) fn simulated_run(&self) -> Option<SimulatedRun> {
        Some(SimulatedRun {
            cluster: self.virtual_cluster.clone()?,
            schedule: self.schedule,
            preempts: self.preempt,
            tuning: self.tuning,
        })
    }

    /// That of so many nodes, each of which has these `cores` to itself.
    pub(super) fn layout(&self, nodes: u32, cores: u32) -> Result<Layout, RunError> {
        let has_one_thread = self.calling_thread.is_some();
        let usual = if has_one_thread { 1 } else { MOST_WORKERS };
        let workers = self.workers.unwrap_or(cores.min(usual));
        if !(1..=MOST_WORKERS).contains(&workers) {
            return Err(RunError::Input(format!(
                "the number of workers is {workers}, and must be from 1 to {MOST_WORKERS}"
            )));
        }
        let workers_per_node = if self.backend == Backend::Sequential {
            1
        } else {
            workers
        };
        if has_one_thread && workers_per_node > 1 {
            return Err(RunError::Input(format!(
                "this model's handlers need their process's own thread, so a node cannot have {workers} \
                 workers: start a node for each core"
            )));
        }
        Ok(Layout {
            nodes,
            workers_per_node,
        })
    }
}

pub(super) fn start_time(model: &dyn AnyModel) -> Result<Time, RunError> {
    match model.start_time() {
        start if (0.0..f64::INFINITY).contains(&start) => Ok(Time::new(start)),
        start => Err(RunError::Input(format!(
            "the start time is {}, and must be finite and not negative",
            Number(start)
        ))),
    }
}

/// Those that this process may use.
pub fn cores() -> u32 {
    std::thread::available_parallelism().map_or(1, NonZero::get) as u32
}
