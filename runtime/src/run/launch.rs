//! Checks a run's settings against its model, and starts the engine that they ask for.

use std::path::Path;
use std::sync::{Arc, mpsc};

use peekwarp_driver::Link as Cluster;

use super::cluster::{Membership, Terms, nodes_on_this_machine};
use super::pool::WorkerPool;
use super::settings::{Backend, Parameters, Settings, cores};
use super::supervisor::Supervisor;
use crate::control::config::{CoordinatorConfig, NodeConfig};
use crate::control::coordinator::Coordinator;
use crate::control::policy;
use crate::control::status::NodeStatus;
use crate::engines::Runnable;
use crate::error::RunError;
use crate::error::panics::run_thread;
use crate::kernel::WorkerConfig;
use crate::model::setup::Setup;
use crate::os::memory::{self, Bytes};
use crate::outcome::AnyOutcome;
use crate::output::record::Recording;
use crate::placement::Profiler;
use crate::transport::Transports;
use crate::transport::threads::ThreadTransport;
use crate::verify::Verified;

/// As much as a main thread usually has.
const STACK: usize = 8 << 20;

/// A run whose settings have been checked.
struct Launch {
    model: Arc<dyn Runnable>,
    node: NodeConfig,
    coordinator_config: CoordinatorConfig,
    settings: Settings,
    /// A checksum of the files that the model has read.
    inputs: u64,
}

pub fn run(model: Box<dyn Runnable>, settings: Settings) -> Result<AnyOutcome, RunError> {
    let mut launch = Launch::new(model, settings)?;
    match (launch.settings.backend, launch.settings.cluster.take()) {
        (Backend::Sequential | Backend::Simulated, None) => launch.run_on_one_thread(),
        (Backend::Threads, None) => {
            let transports = ThreadTransport::connect(launch.node.layout.workers_per_node)?;
            launch.run_workers(
                0,
                transports
                    .into_iter()
                    .map(|one| Box::new(one) as _)
                    .collect(),
            )
        }
        (Backend::Threads, Some((cluster, parameters))) => launch.run_in(cluster, parameters),
        (_, Some(_)) => Err(RunError::Input(
            "only the backend `threads` can join a cluster".to_owned(),
        )),
    }
}

pub fn verify(mut model: Box<dyn Runnable>, mut settings: Settings) -> Result<Verified, RunError> {
    let budget = settings.memory.unwrap_or_else(|| memory::default_budget(1));
    prepare(&mut *model, &settings, budget, 1)?;
    let end = settings
        .coordinator_config(&*model, settings.layout(1)?)?
        .end;
    let (seed, max_wall) = (settings.seed, settings.supervisor.max_wall);
    let status = Arc::new(NodeStatus::new(1));
    run_alone(&status.clone(), &mut settings.supervisor, move || {
        crate::verify::verify(&*model, seed, end, max_wall, &status.heartbeats[0]).map(Some)
    })
}

impl Launch {
    fn new(mut model: Box<dyn Runnable>, mut settings: Settings) -> Result<Self, RunError> {
        let cluster = settings.cluster.as_ref().map(|(cluster, _)| cluster);
        let (nodes, rank) = cluster.map_or((1, 0), |cluster| (cluster.nodes(), cluster.rank()));
        let neighbours = cluster.map_or(1, nodes_on_this_machine);
        let layout = match settings.virtual_layout()? {
            Some(layout) => layout,
            None => settings.layout(nodes)?,
        };
        let budget = settings
            .memory
            .unwrap_or_else(|| memory::default_budget(neighbours));
        let inputs = prepare(&mut *model, &settings, budget, nodes)?.fingerprint();
        let mut coordinator_config = settings.coordinator_config(&*model, layout)?;
        coordinator_config.snapshots =
            settings.snapshot_config(&*model, inputs, coordinator_config.end)?;
        if let Some(file) = settings.profile.as_ref().filter(|_| rank == 0) {
            add_profiler(&mut coordinator_config, file, &*model)?;
        }
        let node = NodeConfig {
            layout,
            map: settings.placement.map(&*model, layout)?,
            seed: settings.seed,
            budget,
            status: Arc::new(NodeStatus::new(layout.workers_per_node)),
        };
        Ok(Self {
            model: model.into(),
            node,
            coordinator_config,
            settings,
            inputs,
        })
    }

    /// The sequential engine, or a simulated cluster.
    fn run_on_one_thread(self) -> Result<AnyOutcome, RunError> {
        let Self {
            model,
            node,
            coordinator_config,
            mut settings,
            ..
        } = self;
        let (status, backend, simulated) = (
            node.status.clone(),
            settings.backend,
            settings.simulated_run(),
        );
        run_alone(&status, &mut settings.supervisor, move || match simulated {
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
    fn run_in(self, cluster: Cluster, parameters: Parameters) -> Result<AnyOutcome, RunError> {
        let snapshots = self.coordinator_config.snapshots.as_ref();
        let mut terms = Terms::default();
        terms.add("model", self.model.name());
        terms.add_parameters(parameters.map_err(RunError::Input)?);
        terms.add("seed", self.node.seed);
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
        let rank = cluster.rank();
        let (membership, transports) = Membership::join(cluster, self.node.layout, &terms)?;
        membership.leave(self.run_workers(rank, transports))
    }

    /// The workers of the node with this `rank`, each on a thread.
    fn run_workers(self, rank: u32, transports: Transports) -> Result<AnyOutcome, RunError> {
        let Self {
            model,
            node,
            coordinator_config,
            mut settings,
            ..
        } = self;
        let mut coordinator = (rank == 0).then(|| {
            let policy = policy::choose(settings.tuning, node.layout, &node.map, cores());
            Coordinator::new(model.clone(), &node, coordinator_config, Some(policy))
        });
        let mut workers = Vec::new();
        for (id, transport) in (node.layout.worker_at(rank, 0)..).zip(transports) {
            workers.push(model.clone().worker(WorkerConfig {
                node: &node,
                id,
                transport,
                preempts: settings.preempt,
                tuning: settings.tuning,
                coordinator: coordinator.take(),
            })?);
        }
        let (sender, conclusions) = mpsc::channel();
        let mut pool = WorkerPool::start(workers, settings.timer, sender)
            .inspect_err(|_| node.status.abort())?;
        let result = settings
            .supervisor
            .watch(&node.status, &conclusions, || pool.tick());
        result.inspect(|_| pool.join())
    }
}

/// Lets the model read its input, and refuses at once one that so many `nodes`, each with this
/// `budget`, could not run.
fn prepare(
    model: &mut dyn Runnable,
    settings: &Settings,
    budget: Bytes,
    nodes: u32,
) -> Result<Setup, RunError> {
    let whole_budget = Bytes(budget.0.saturating_mul(nodes.into()));
    let mut setup = Setup::new(settings.directory.clone(), settings.seed, whole_budget);
    model
        .prepare(&mut setup)
        .map_err(|error| RunError::Input(error.to_string()))?;
    model.check_types().map_err(RunError::Input)?;
    let (objects, expected) = (
        model.objects().div_ceil(nodes),
        setup.expected / u64::from(nodes),
    );
    let least = Bytes(expected.saturating_add(u64::from(objects) * model.object_size() as u64));
    if least <= budget {
        return Ok(setup);
    }
    Err(RunError::Input(format!(
        "the model does not fit the memory budget of {budget}: its {objects} objects need at least \
         {least}"
    )))
}

/// Runs an engine that needs just one thread.
fn run_alone<T: Send + 'static>(
    status: &NodeStatus,
    supervisor: &mut Supervisor,
    engine: impl FnOnce() -> Result<Option<T>, RunError> + Send + 'static,
) -> Result<T, RunError> {
    let (sender, conclusions) = mpsc::channel();
    // On a thread of its own, so that the caller can be told of an event that never returns.
    std::thread::Builder::new()
        .name("peekwarp".to_owned())
        .stack_size(STACK)
        .spawn(move || sender.send(run_thread(engine).flatten()).is_ok())
        .map_err(|error| RunError::System(format!("cannot start a worker: {error}")))?;
    supervisor.watch(status, &conclusions, || Ok(()))
}

fn add_profiler(
    config: &mut CoordinatorConfig,
    file: &Path,
    model: &dyn Runnable,
) -> Result<(), RunError> {
    let sinks = std::mem::take(&mut config.sinks);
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
    config.sinks.push(Box::new(profiler));
    Ok(())
}
