//! Checks a simulation's settings, and starts the engine that they ask for.

use std::num::NonZero;
use std::path::Path;
use std::sync::{Arc, mpsc};

use super::cluster::{Membership, Terms, nodes_on_this_machine};
use super::crew::Crew;
use super::simulation::{Backend, Settings, Simulation};
use super::supervisor::Supervisor;
use crate::api::model::Model;
use crate::api::setup::Setup;
use crate::engine::console::Console;
use crate::engine::coordinator::Brief;
use crate::engine::guard::life;
use crate::engine::policy;
use crate::engine::sequential::Sequential;
use crate::engine::shard::{Object, Plan};
use crate::failure::RunError;
use crate::kernel::Worker;
use crate::link::Links;
use crate::link::threads::ThreadLink;
use crate::memory::{self, Bytes};
use crate::order::Time;
use crate::outcome::Outcome;
use crate::placement::{Layout, Profiler};
use crate::record::{Recording, Sink};
use crate::simulated::Trial;
use crate::verify::Verified;

const MOST_WORKERS: u32 = 1024;
/// As much as a main thread usually has.
const STACK: usize = 8 << 20;

impl<M: Model> Simulation<M> {
    /// Runs the simulation to its end.
    pub fn run(self) -> Result<Outcome<M>, RunError> {
        launch(self)
    }

    /// Checks that the model can be rolled back, instead of running it.
    ///
    /// On one thread, it runs each event, undoes it, stops it at its checks and runs it again. It
    /// goes on to the [`end`](Self::end) or for [`max_wall`](Self::max_wall), and then waits a
    /// second, so that a clock has moved, to run some early events once more. It writes no records.
    pub fn verify(self) -> Result<Verified, RunError> {
        verify(self)
    }
}

fn launch<M: Model>(simulation: Simulation<M>) -> Result<Outcome<M>, RunError> {
    let Simulation {
        mut model,
        mut settings,
        sinks,
        mut supervisor,
        cluster,
    } = simulation;
    let nodes = cluster.as_ref().map_or(1, |(cluster, _)| cluster.nodes());
    let layout = match settings.virtual_layout()? {
        Some(layout) => layout,
        None => settings.layout(nodes)?,
    };
    let neighbours = cluster
        .as_ref()
        .map_or(1, |(cluster, _)| nodes_on_this_machine(cluster));
    let budget = settings
        .memory
        .unwrap_or_else(|| memory::default_budget(neighbours));
    let whole_budget = Bytes(budget.0.saturating_mul(nodes.into()));
    let setup = prepare(&mut model, &settings, whole_budget)?;
    check_size::<M>(
        model.objects().div_ceil(nodes),
        setup.expected / u64::from(nodes),
        budget,
    )?;
    let mut brief = settings.brief(&model, sinks, layout)?;
    brief.snapshots = settings.charge(&model, &setup, brief.end)?;
    let is_first = cluster
        .as_ref()
        .is_none_or(|(cluster, _)| cluster.rank() == 0);
    if let Some(file) = settings.profile.as_ref().filter(|_| is_first) {
        add_profiler(&mut brief, file, &model)?;
    }
    let plan = Plan {
        layout,
        map: settings.placement.map(&model, layout)?,
        model: Arc::new(model),
        seed: settings.seed,
        budget,
        console: Arc::new(Console::new(layout.workers_per_node)),
    };
    match (settings.backend, cluster) {
        (Backend::Sequential | Backend::Simulated, None) => {
            let console = plan.console.clone();
            run_alone(&console, &mut supervisor, move || match settings.trial() {
                None => Sequential::new(&plan, brief).run(),
                Some(trial) if settings.backend == Backend::Simulated => trial.run(plan, brief),
                Some(trial) => trial.run_sequentially(&plan, brief),
            })
        }
        (Backend::Threads, None) => {
            let links = ThreadLink::connect(layout.workers_per_node)?;
            let links = links.into_iter().map(|link| Box::new(link) as _).collect();
            run_node(&plan, 0, links, brief, &settings, &mut supervisor)
        }
        (Backend::Threads, Some((cluster, parameters))) => {
            let mut terms = Terms::default();
            terms.add("model", M::name());
            terms.add_parameters(parameters.map_err(RunError::Input)?);
            terms.add("seed", settings.seed);
            terms.add("end time", brief.end.get());
            let snapshots = brief
                .snapshots
                .as_ref()
                .map(|charge| charge.folder.display());
            terms.add(
                "checkpoint folder",
                snapshots.map_or("none".to_owned(), |path| path.to_string()),
            );
            terms.add(
                "input files",
                format_args!("checksum {:016x}", setup.fingerprint()),
            );
            terms.add(
                "placement",
                format_args!("checksum {:016x}", plan.map.fingerprint()),
            );
            let node = cluster.rank();
            let (membership, links) = Membership::join(cluster, layout, &terms)?;
            membership.leave(run_node(
                &plan,
                node,
                links,
                brief,
                &settings,
                &mut supervisor,
            ))
        }
        (_, Some(_)) => Err(RunError::Input(
            "only the backend `threads` can join a cluster".to_owned(),
        )),
    }
}

fn verify<M: Model>(simulation: Simulation<M>) -> Result<Verified, RunError> {
    let Simulation {
        mut model,
        settings,
        mut supervisor,
        ..
    } = simulation;
    let budget = settings.memory.unwrap_or_else(|| memory::default_budget(1));
    let setup = prepare(&mut model, &settings, budget)?;
    let end = settings.brief(&model, Vec::new(), settings.layout(1)?)?.end;
    check_size::<M>(model.objects(), setup.expected, budget)?;
    let (seed, max_wall) = (settings.seed, supervisor.max_wall);
    let console = Arc::new(Console::new(1));
    run_alone(&console.clone(), &mut supervisor, move || {
        crate::verify::verify(&model, seed, end, max_wall, &console.pulses[0]).map(Some)
    })
}

fn prepare<M: Model>(model: &mut M, settings: &Settings, budget: Bytes) -> Result<Setup, RunError> {
    let mut setup = Setup::new(settings.directory.clone(), settings.seed, budget);
    model
        .prepare(&mut setup)
        .map_err(|error| RunError::Input(error.to_string()))?;
    crate::codec::check_types::<M::State, M::Event>().map_err(RunError::Input)?;
    Ok(setup)
}

/// Runs an engine that needs just one thread.
fn run_alone<T: Send + 'static>(
    console: &Console,
    supervisor: &mut Supervisor,
    engine: impl FnOnce() -> Result<Option<T>, RunError> + Send + 'static,
) -> Result<T, RunError> {
    let (sender, conclusions) = mpsc::channel();
    // On a thread of its own, so that the caller can be told of an event that never returns.
    std::thread::Builder::new()
        .name("peekwarp".to_owned())
        .stack_size(STACK)
        .spawn(move || sender.send(life(engine).flatten()).is_ok())
        .map_err(|error| RunError::System(format!("cannot start a worker: {error}")))?;
    supervisor.watch(console, &conclusions, || Ok(()))
}

/// Runs one node's workers, each on a thread.
fn run_node<M: Model>(
    plan: &Plan<M>,
    node: u32,
    links: Links<M>,
    brief: Brief,
    settings: &Settings,
    supervisor: &mut Supervisor,
) -> Result<Outcome<M>, RunError> {
    let worker = |(id, link)| Worker::new(plan, id, link, settings.preempt, settings.tuning);
    let mut workers: Vec<_> = (plan.layout.worker_at(node, 0)..)
        .zip(links)
        .map(worker)
        .collect();
    if node == 0 {
        workers[0].lead(
            plan,
            brief,
            policy::choose(settings.tuning, plan.layout, &plan.map, cores()),
        )?;
    }
    let (sender, conclusions) = mpsc::channel();
    let mut crew = Crew::start(workers, plan.model.clone(), settings.timer, sender)
        .inspect_err(|_| plan.console.abort())?;
    let result = supervisor.watch(&plan.console, &conclusions, || crew.rescue());
    result.inspect(|_| crew.dismiss())
}

impl Settings {
    fn brief<M: Model>(
        &self,
        model: &M,
        sinks: Vec<Box<dyn Sink>>,
        layout: Layout,
    ) -> Result<Brief, RunError> {
        let end = self.end.or(model.end()).unwrap_or(f64::INFINITY);
        if end.is_nan() || end < 0.0 {
            return Err(RunError::Input(format!(
                "the end time is {end}, and must be 0 or more"
            )));
        }
        let sample_every = model.sample_every();
        if let Some(every) = sample_every.filter(|every| !(every.is_finite() && *every > 0.0)) {
            return Err(RunError::Input(format!(
                "the time between samples is {every}, and must be finite and above 0"
            )));
        }
        let recording = match self.trace {
            _ if sinks.is_empty() => Recording::Nothing,
            true => Recording::StreamsAndTrace,
            false => Recording::Streams,
        };
        Ok(Brief {
            end: Time::new(end),
            sample_every,
            sinks,
            recording,
            keeps_states: layout.nodes == 1,
            accounts: self.accounts,
            snapshots: None,
        })
    }

    /// Checks the settings of a virtual clock, and gives the layout if the cluster is simulated.
    fn virtual_layout(&mut self) -> Result<Option<Layout>, RunError> {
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

    fn trial(&self) -> Option<Trial> {
        Some(Trial {
            cluster: self.virtual_cluster.clone()?,
            schedule: self.schedule,
            preempts: self.preempt,
            tuning: self.tuning,
        })
    }

    fn layout(&self, nodes: u32) -> Result<Layout, RunError> {
        let workers = self.workers.unwrap_or_else(|| cores().min(MOST_WORKERS));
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
        Ok(Layout {
            nodes,
            workers_per_node,
        })
    }
}

fn add_profiler<M: Model>(brief: &mut Brief, file: &Path, model: &M) -> Result<(), RunError> {
    let sinks = std::mem::take(&mut brief.sinks);
    brief.recording = Recording::Profile {
        streams: !sinks.is_empty(),
        trace: brief.recording.has_trace(),
    };
    let profiler = Profiler::new(file, M::name(), model.objects(), sinks).map_err(|error| {
        RunError::Input(format!(
            "cannot record a profile to {}: {error}",
            file.display()
        ))
    })?;
    brief.sinks.push(Box::new(profiler));
    Ok(())
}

fn cores() -> u32 {
    std::thread::available_parallelism().map_or(1, NonZero::get) as u32
}

/// Refuses at once a model whose objects and the `expected` bytes alone would not fit.
fn check_size<M: Model>(objects: u32, expected: u64, budget: Bytes) -> Result<(), RunError> {
    let least =
        Bytes(expected.saturating_add(u64::from(objects) * size_of::<Object<M::State>>() as u64));
    if least <= budget {
        return Ok(());
    }
    Err(RunError::Input(format!(
        "the model does not fit the memory budget of {budget}: its {objects} objects need at least \
         {least}"
    )))
}
