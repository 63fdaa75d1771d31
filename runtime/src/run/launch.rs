//! Checks a run's settings against its model, and starts the engine that they ask for.

use std::path::{Path, PathBuf};
use std::sync::{Arc, mpsc};
use std::time::Duration;

use peekwarp_driver::Peek;

use super::abandoned::HoldUp;
use super::abandoned::{ThreadWatch, leftover};
use super::calling_thread::unpinned_after;
use super::cluster::{Membership, Terms};
use super::engine_thread::EngineThread;
use super::hosts::HostShare;
use super::inputs::Prepared;
use super::pool::{WorkerPool, fail_if_ending};
use super::running_output::RunningOutput;
use super::settings::{Backend, Parameters, Settings, cores, start_time};
use super::shared_folder;
use super::supervisor::WARN_AFTER;
use crate::control::config::{CoordinatorConfig, NodeConfig};
use crate::control::coordinator::Coordinator;
use crate::control::policy;
use crate::control::status::NodeStatus;
use crate::engines::Runnable;
use crate::error::RunError;
use crate::error::panics::run_thread;
use crate::event::order::Time;
use crate::kernel::{AnySharedSet, NewBlocks, WorkerConfig};

use crate::os::budget::default_budget;
use crate::os::memory::Bytes;

use crate::outcome::{AnyOutcome, InputFiles};

use crate::output::record::Recording;

use crate::placement::{Profiler, Sites};
use crate::transport::Transports;
use crate::transport::threads::ThreadTransport;

/// A run whose settings have been checked.
pub(super) struct Launch {
    model: Arc<dyn Runnable>,
    pub node: NodeConfig,
    pub coordinator_config: CoordinatorConfig,
    pub settings: Settings,
    host: HostShare,
    /// A checksum of the files that the model has read, or 0.
    inputs: u64,
    has_warned: bool,
}

pub fn run(model: Box<dyn Runnable>, mut settings: Settings) -> Result<AnyOutcome, RunError> {
    let sinks = &settings.supervisor.sinks;
    let has_files =
        !sinks.lock().is_empty() || settings.node_folders.is_some() || settings.profile.is_some();
    let output = match has_files {
        true => RunningOutput::start(sinks)?,
        false => RunningOutput::unflushed(sinks),
    };
    let Some((cluster, parameters)) = settings.cluster.take() else {
        if settings.peek == Peek::Kernel {
            let why = "only the nodes of a UDP cluster can peek in the kernel";
            return Err(RunError::Input(why.to_owned()));
        }
        return output
            .keep(Launch::new(model, settings, None).and_then(|mut launch| launch.run(None)));
    };
    if settings.backend != Backend::Threads {
        return Err(RunError::Input(
            "only the backend `threads` can join a cluster".to_owned(),
        ));
    }
    let mut terms = Terms::default();
    terms.add("model", model.name());
    terms.add_parameters(parameters.map_err(RunError::Input)?);
    terms.add("seed", settings.seed);
    terms.add("output", settings.output_term());
    // Before the model is prepared, which needs its share of memory and may take any time.
    let mut membership = Membership::join(cluster, &terms, &mut settings)?;
    let result = shared_folder::check(&settings.snapshots, &mut membership)
        .and_then(|()| Launch::new(model, settings, Some(&membership)))
        .and_then(|mut launch| launch.run(Some(&mut membership)));
    membership.leave(output.keep(result))
}

impl Launch {
    pub fn new(
        model: Box<dyn Runnable>,
        mut settings: Settings,
        membership: Option<&Membership>,
    ) -> Result<Self, RunError> {
        let (nodes, rank, host) = match membership {
            Some(member) => (member.nodes(), member.rank(), member.host),
            // Asking for the cores takes as long as a short run.
            None if settings.backend == Backend::Sequential => (1, 0, HostShare::alone(1)),
            None => (1, 0, HostShare::alone(cores())),
        };
        let layout = match settings.virtual_layout()? {
            Some(layout) => layout,
            None => settings.layout(nodes, host.cores)?,
        };
        let own_sinks = settings.open_node_output(rank)?.filter(|_| nodes > 1);
        settings.claim_output(rank)?;
        let budget = settings
            .memory
            .unwrap_or_else(|| default_budget(host.nodes));
        let Prepared { model, inputs } = prepare(model, &mut settings, budget, nodes, rank)?;
        if let Some(sink) = settings
            .sample_sink
            .take()
            .filter(|_| model.sample_every().is_some())
        {
            settings.supervisor.sinks.lock().push(sink);
        }
        let mut coordinator_config = settings.coordinator_config(&*model, layout)?;
        coordinator_config.snapshots =
            settings.snapshot_config(&*model, inputs, coordinator_config.end, rank, nodes)?;
        if rank == 0 {
            coordinator_config.origin = settings.branch_origin(&*model, &coordinator_config)?;
        }
        if let Some(file) = settings.profile.as_ref().filter(|_| rank == 0) {
            add_profiler(&mut coordinator_config, file, &*model)?;
        }
        let sites = match (membership, &settings.virtual_cluster) {
            (Some(member), _) => member.sites.clone(),
            (None, Some(cluster)) if layout.nodes > 1 => {
                Sites::of_sizes(cluster.sites.iter().map(|site| site.nodes))
            }
            _ => Sites::one(1),
        };
        let snapshots = coordinator_config.snapshots.as_ref();
        let node = NodeConfig {
            layout,
            sites,
            map: settings.placement.map(&*model, layout)?,
            constants: settings.constants(&*model)?,
            handover: None,
            start: start_time(&*model)?,
            budget,
            own_sinks,
            node_files: snapshots.and_then(|snapshots| snapshots.node_files.clone()),
            status: Arc::new(NodeStatus::new(layout.workers_per_node)),
        };
        Ok(Self {
            model,
            node,
            coordinator_config,
            settings,
            host,
            inputs,
            has_warned: false,
        })
    }

    /// Another of the same prepared model, with the same engine, and no output or callbacks.
    pub fn fork(&self) -> Self {
        let Settings {
            backend,
            preempt,
            timer,
            tuning,
            seed,
            setup_seed,
            warm_up,
            ref directory,
            ref calling_thread,
            ref virtual_cluster,
            ..
        } = self.settings;
        let mut settings = Settings {
            backend,
            preempt,
            timer,
            tuning,
            seed,
            setup_seed,
            warm_up,
            directory: directory.clone(),
            calling_thread: calling_thread.clone(),
            virtual_cluster: virtual_cluster.clone(),
            ..Settings::default()
        };
        settings.supervisor.event_timeout = self.settings.supervisor.event_timeout;
        let coordinator_config = CoordinatorConfig {
            sinks: settings.supervisor.sinks.clone(),
            recording: Recording::Nothing,
            ..self.coordinator_config.clone()
        };
        Self {
            model: self.model.clone(),
            node: self.node.clone(),
            coordinator_config,
            settings,
            ..*self
        }
    }

    /// Has it keep snapshots of a run to this `end` that has no cluster.
    pub fn keep_snapshots(
        &mut self,
        folder: PathBuf,
        parameters: Parameters,
        end: Time,
    ) -> Result<(), RunError> {
        self.settings.snapshots.folder = Some((folder, parameters));
        self.coordinator_config.snapshots =
            (self.settings).snapshot_config(&*self.model, self.inputs, end, 0, 1)?;
        Ok(())
    }

    pub fn run(&mut self, membership: Option<&mut Membership>) -> Result<AnyOutcome, RunError> {
        let directory = Path::new(".").join(&self.settings.directory).canonicalize();
        let inputs = directory
            .ok()
            .filter(|_| self.inputs != 0)
            .map(|directory| InputFiles {
                directory,
                checksum: self.inputs,
            });
        let outcome = match membership {
            Some(membership) => self.run_in(membership),
            None => match self.settings.backend {
                Backend::Threads => self.run_on_threads(),
                Backend::Sequential | Backend::Simulated => self.run_on_one_thread(),
            },
        };
        Ok(AnyOutcome { inputs, ..outcome? })
    }

    fn run_on_threads(&mut self) -> Result<AnyOutcome, RunError> {
        let transports = ThreadTransport::connect(self.node.layout.workers_per_node)?;
        self.run_workers(
            None,
            transports
                .into_iter()
                .map(|one| Box::new(one) as _)
                .collect(),
        )
    }

    /// The sequential engine, or a simulated cluster.
    fn run_on_one_thread(&mut self) -> Result<AnyOutcome, RunError> {
        let (model, node, coordinator_config, settings) = (
            self.model.clone(),
            self.node.clone(),
            self.coordinator_config.clone(),
            &mut self.settings,
        );
        let (status, backend, simulated) = (
            node.status.clone(),
            settings.backend,
            settings.simulated_run(),
        );
        run_alone(&status, settings, move || match simulated {
            None => {
                let mut coordinator =
                    Coordinator::new(model.clone(), &node, coordinator_config, None);
                model.run_sequentially(&node, &mut coordinator, None)
            }
            Some(simulated) if backend == Backend::Simulated => {
                simulated.run(model, node, coordinator_config)
            }
            Some(simulated) => simulated.run_sequentially(model, &node, coordinator_config),
        })
    }

    /// As one node of a cluster.
    fn run_in(&mut self, membership: &mut Membership) -> Result<AnyOutcome, RunError> {
        let snapshots = self.coordinator_config.snapshots.as_ref();
        let mut terms = Terms::default();
        terms.add("the number of workers", self.node.layout.workers_per_node);
        terms.add("warm-up", self.node.constants.warm_up);
        terms.add("end time", self.coordinator_config.end.get());
        terms.add(
            "checkpoint folder",
            snapshots
                .map_or(Path::new("none"), |snapshots| &snapshots.folder)
                .display(),
        );
        terms.add("input files", format_args!("checksum {:016x}", self.inputs));
        terms.add(
            "placement",
            format_args!("checksum {:016x}", self.node.map.fingerprint()),
        );
        let transports = membership.start(self.node.layout, &terms)?;
        let peekers = membership.peekers;
        let outcome = self.run_workers(Some(membership), transports)?;
        Ok(AnyOutcome { peekers, ..outcome })
    }

    /// This node's workers, each on a thread.
    fn run_workers(
        &mut self,
        mut membership: Option<&mut Membership>,
        transports: Transports,
    ) -> Result<AnyOutcome, RunError> {
        let rank = membership.as_ref().map_or(0, |member| member.rank());
        let crowding = self.host.crowding(self.node.layout.workers_per_node);
        let Self {
            model,
            node,
            coordinator_config,
            settings,
            has_warned,
            ..
        } = self;
        let mut coordinator = (rank == 0).then(|| {
            let policy = policy::choose(settings.tuning, node, cores(), model.shares_state());
            Coordinator::new(
                model.clone(),
                node,
                coordinator_config.clone(),
                Some(policy),
            )
        });
        let (mut workers, mut shared_set) = (Vec::new(), AnySharedSet::default());
        let new_blocks = NewBlocks::default();
        for (id, transport) in (node.layout.worker_at(rank, 0)..).zip(transports) {
            workers.push(model.clone().worker(WorkerConfig {
                node,
                id,
                transport,
                preempts: settings.preempt,
                tuning: settings.tuning,
                coordinator: coordinator.take(),
                shared_set: &mut shared_set,
                new_blocks: new_blocks.clone(),
            })?);
        }
        if let Some(crowding) =
            crowding.filter(|_| rank == 0 && !std::mem::replace(has_warned, true))
        {
            settings.supervisor.warn(&crowding.to_string());
        }
        let mut watch_cluster = || {
            let member = membership.as_mut();
            member.map_or(Ok(Duration::ZERO), |member| member.watch(&node.status))
        };
        if let Some(thread) = &settings.calling_thread {
            let worker = workers.pop().expect("a node has a worker");
            let mut outcome = thread.run(
                &node.status,
                &mut settings.supervisor,
                watch_cluster,
                || unpinned_after(|| worker.run_here(None)),
            )?;
            outcome.summary.diagnosis.crowding = crowding;
            return Ok(outcome);
        }
        let (sender, conclusions) = mpsc::channel();
        let mut pool = WorkerPool::start(workers, settings.timer, node.budget, sender)
            .inspect_err(|_| node.status.abort())?;
        let mut outcome: AnyOutcome =
            settings.supervisor.watch(&node.status, &conclusions, || {
                pool.tick(&node.status)?;
                watch_cluster()
            })?;
        pool.join();
        outcome.summary.diagnosis.crowding = crowding;
        Ok(outcome)
    }
}

fn prepare(
    mut model: Box<dyn Runnable>,
    settings: &mut Settings,
    budget: Bytes,
    nodes: u32,
    rank: u32,
) -> Result<Prepared, RunError> {
    if let Some(prepared) = settings
        .shared_model
        .as_ref()
        .and_then(|shared| shared.get())
    {
        return Ok(prepared.clone());
    }
    let setup = settings.inputs().prepare(&mut *model, budget, nodes)?;
    for warning in setup.warnings().filter(|_| rank == 0) {
        settings.supervisor.warn(&warning);
    }
    let prepared = Prepared {
        model: model.into(),
        inputs: setup.fingerprint(),
    };
    if let Some(shared) = settings
        .shared_model
        .as_ref()
        .filter(|_| !setup.has_drawn())
    {
        shared.get_or_init(|| prepared.clone());
    }
    Ok(prepared)
}

/// Runs an engine that needs just one thread.
pub(super) fn run_alone<T: Send + 'static>(
    status: &NodeStatus,
    settings: &mut Settings,
    engine: impl FnOnce() -> Result<Option<T>, RunError> + Send + 'static,
) -> Result<T, RunError> {
    let supervisor = &mut settings.supervisor;
    if let Some(thread) = &settings.calling_thread {
        return thread.run(status, supervisor, || Ok(Duration::ZERO), engine);
    }
    let (sender, conclusions) = mpsc::channel();
    let mut watch = ThreadWatch::default();
    let enlist = watch.enlister();
    // On a thread of its own, so that the caller can be told of an event that never returns.
    let thread = EngineThread::take()?;
    thread.run(Box::new(move || {
        enlist();
        drop(sender.send(run_thread(engine).flatten()));
    }));
    let outcome = supervisor.watch(status, &conclusions, || {
        if leftover::exist() {
            let hold_up = watch.hold_up();
            leftover::give_time(hold_up);
            if hold_up > HoldUp::Blocked(WARN_AFTER) {
                fail_if_ending(status)?;
            }
        }
        Ok(Duration::ZERO)
    })?;
    // Further replications will follow.
    if settings.shared_model.is_some() {
        thread.keep();
    }
    Ok(outcome)
}

fn add_profiler(
    config: &mut CoordinatorConfig,
    file: &Path,
    model: &dyn Runnable,
) -> Result<(), RunError> {
    let sinks = std::mem::take(&mut *config.sinks.lock());
    config.recording = Recording::Profile {
        streams: !sinks.is_empty(),
        trace: config.recording.has_trace(),
    };
    let profiler = Profiler::new(file, model.name(), model.objects(), sinks).map_err(|error| {
        RunError::Input(format!(
            "cannot record a profile to {}: {error}",
            file.display()
        ))
    })?;
    config.sinks.add(profiler);
    Ok(())
}
