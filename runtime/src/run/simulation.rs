//! A model with the settings of one run.

use std::fmt;
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use peekwarp_driver::Link as Cluster;
use serde::Serialize;

use super::calling_thread::CallingThread;
use super::pending_link::PendingLink;
use super::settings::{Backend, Settings};
use super::{launch, verification};
use crate::codec::json;
use crate::control::tuning::Tuning;
use crate::error::{RunError, Stall};
use crate::model::Model;
use crate::os::memory::Bytes;
use crate::outcome::{Outcome, Progress};
use crate::output::Output;
use crate::output::record::Record;
use crate::placement::Placement;
use crate::simulated::cluster::VirtualCluster;
use crate::verify::Verified;

/// One run of a model: set it up, then [`run`](Self::run) it.
///
/// Here `Clock` emits its time to the stream `ticks` once in each unit of time.
///
/// ```
/// # use peekwarp::{Context, Model, Result};
/// # #[derive(Default, serde::Serialize, serde::Deserialize)]
/// # struct Clock;
/// # impl Model for Clock {
/// #     type State = ();
/// #     type Event = ();
/// #     fn objects(&self) -> u32 { 1 }
/// #     fn init(&self, cx: &mut Context<Self>) -> Result<()> { cx.send(0, 1.0, ()).map(drop) }
/// #     fn handle(&self, _: &mut (), _: &(), cx: &mut Context<Self>) -> Result<()> {
/// #         cx.emit("ticks", &cx.now())?;
/// #         self.init(cx)
/// #     }
/// # }
/// use peekwarp::{Format, Output, Simulation};
///
/// Simulation::new(Clock).end(3.0).verify()?;
///
/// let folder = tempfile::tempdir()?;
/// let output = Output::create(folder.path(), Format::Csv)?;
/// let outcome = Simulation::new(Clock).end(3.0).seed(7).workers(2).output(output).run()?;
/// assert_eq!(outcome.stats().committed, 2);
/// assert_eq!(std::fs::read_to_string(folder.path().join("ticks.csv"))?, "value\n1.0\n2.0\n");
/// # Ok::<(), peekwarp::Error>(())
/// ```
#[must_use]
pub struct Simulation<M: Model> {
    pub(super) model: M,
    pub(super) settings: Settings,
}

impl<M: Model> Simulation<M> {
    /// A run of `model` with seed 1, to the model's own end, on all cores.
    pub fn new(model: M) -> Self {
        Self {
            model,
            settings: Settings::default(),
        }
    }

    /// Runs the simulation to its end.
    pub fn run(self) -> Result<Outcome<M>, RunError> {
        let link = self.settings.cluster.as_ref().map(|(link, _)| link.clone());
        let timeouts = self.settings.timeouts;
        let outcome = launch::run(Box::new(self.model), self.settings);
        if let (Err(error), Some(link)) = (&outcome, link) {
            link.refuse(&error.to_string(), timeouts, |_| {});
        }
        outcome?.whole().map(Outcome::new)
    }

    /// Checks that the model can be rolled back, instead of running it.
    ///
    /// On one thread, it runs each event, undoes it, stops it at its checks and runs it again. It
    /// goes on to the [`end`](Self::end) or for [`max_wall`](Self::max_wall), and then waits a
    /// second, so that a clock has moved, to run some early events once more. It writes no records.
    pub fn verify(self) -> Result<Verified, RunError> {
        verification::verify(Box::new(self.model), Vec::new(), self.settings)
    }

    /// As [`verify`](Self::verify), and also checks that the same parameters always give the same model,
    /// which they do not if it walks a hash map of its own. `make` gives that model again, a few times.
    pub fn verify_with(self, mut make: impl FnMut() -> M) -> Result<Verified, RunError> {
        let twins = (0..verification::TWINS)
            .map(|_| Box::new(make()) as _)
            .collect();
        verification::verify(Box::new(self.model), twins, self.settings)
    }

    /// Has [`verify`](Self::verify) run the events before this time unchecked, which takes none of its
    /// [`max_wall`](Self::max_wall). A [`branch`](Self::branch) is checked from its snapshot on.
    pub fn verify_from(mut self, time: f64) -> Self {
        self.settings.verify_from = time;
        self
    }

    /// Runs the events before this time. Infinity means until no event is left.
    pub fn end(mut self, time: f64) -> Self {
        self.settings.end = Some(time);
        self
    }

    /// Has statistics leave out all that comes before this time.
    pub fn warm_up(mut self, time: f64) -> Self {
        self.settings.warm_up = Some(time);
        self
    }

    /// Seeds every object's random numbers.
    pub fn seed(mut self, seed: u64) -> Self {
        self.settings.seed = seed;
        self
    }

    /// Chooses what runs the events.
    pub fn backend(mut self, backend: Backend) -> Self {
        self.settings.backend = backend;
        self
    }

    /// Makes this run one node of a cluster. Every node runs the same simulation, and refuses any
    /// that differs in model, parameters, input files, seed, end or workers. Node 0 gets the results,
    /// and the output unless that is [by node](Self::output_by_node).
    ///
    /// ```no_run
    /// # fn run<M: peekwarp::Model + serde::Serialize>(model: M, rank: u32) -> peekwarp::Result<()> {
    /// use peekwarp::driver::{Key, Peers};
    /// use peekwarp::{Cluster, Simulation};
    ///
    /// let cluster = Cluster::udp(&Peers::read("peers.txt")?, rank, &Key::read("key")?)?;
    /// let outcome = Simulation::new(model).cluster(cluster).run()?;
    /// # Ok(()) }
    /// ```
    pub fn cluster(mut self, cluster: Cluster) -> Self
    where
        M: Serialize,
    {
        self.settings.cluster = Some((PendingLink::new(cluster), json::to_json(&self.model)));
        self
    }

    /// How long a node of a cluster waits for the others to start. The default is two minutes.
    pub fn join_timeout(mut self, timeout: Duration) -> Self {
        self.settings.timeouts.join = timeout;
        self
    }

    /// How long another node may be silent, or take no data, before the run fails. The default is 10 s.
    pub fn silence_timeout(mut self, timeout: Duration) -> Self {
        self.settings.timeouts.silence = timeout;
        self
    }

    /// What looks for stragglers on this node of a cluster. By default that is the kernel where it
    /// may, and else a thread. [`Outcome::peekers`] says which did.
    pub fn peek(mut self, peek: crate::driver::Peek) -> Self {
        self.settings.peek = peek;
        self
    }

    /// The machines of [`Backend::Simulated`]. With [`Backend::Sequential`], the run's seconds are
    /// those that the first of them would take.
    pub fn virtual_cluster(mut self, cluster: VirtualCluster) -> Self {
        self.settings.virtual_cluster = Some(cluster);
        self
    }

    /// Has [`Backend::Simulated`] vary delays, stalls, wire faults and the tuning by this seed. The
    /// run then fails if it hangs, or if its answer is not that of a sequential run.
    pub fn schedule(mut self, seed: u64) -> Self {
        self.settings.schedule = Some(seed);
        self
    }

    /// The number of worker threads on each node. The default is the number of cores allowed, which the
    /// nodes on one host share.
    pub fn workers(mut self, workers: u32) -> Self {
        self.settings.workers = Some(workers);
        self
    }

    /// Calls the model only on the thread that calls [`run`](Self::run), as an interpreter or a library that
    /// is not thread-safe may need. Callbacks then come from another thread.
    ///
    /// A node has one worker, and no event is stopped by force. So a handler that lasts must
    /// [`check`](crate::Context::check), and heed what `thread` tells it.
    pub fn on_calling_thread(mut self, thread: CallingThread) -> Self {
        self.settings.calling_thread = Some(thread);
        self
    }

    /// Whether a doomed event stops at its next check or send. It does by default.
    pub fn preempt(mut self, preempt: bool) -> Self {
        self.settings.preempt = preempt;
        self
    }

    /// Whether a timer, which uses `SIGALRM`, frees a worker from a doomed event that never checks.
    /// It does by default, also when [`preempt`](Self::preempt) is off.
    pub fn timer(mut self, timer: bool) -> Self {
        self.settings.timer = timer;
        self
    }

    /// Pins what the kernel otherwise adapts. This is for measurements.
    #[doc(hidden)]
    pub fn tuning(mut self, tuning: Tuning) -> Self {
        self.settings.tuning = tuning;
        self
    }

    /// Bounds the resident memory of the whole process. The default is four fifths of what the
    /// machine and the control group leave.
    pub fn memory(mut self, bytes: u64) -> Self {
        self.settings.memory = Some(Bytes(bytes));
        self
    }

    /// The folder from which [`Setup::read`](crate::Setup::read) takes relative paths.
    pub fn directory(mut self, directory: impl Into<PathBuf>) -> Self {
        self.settings.directory = directory.into();
        self
    }

    /// Ends the run in order after this much wall time. Time for which the process is suspended does not count.
    pub fn max_wall(mut self, limit: Duration) -> Self {
        self.settings.supervisor.max_wall = Some(limit);
        self
    }

    /// Fails the run if simulated time stands still for this long.
    pub fn event_timeout(mut self, timeout: Duration) -> Self {
        self.settings.supervisor.event_timeout = Some(timeout);
        self
    }

    /// Ends the run in order once `flag` is set.
    pub fn interrupt_on(mut self, flag: Arc<AtomicBool>) -> Self {
        self.settings.supervisor.interrupt = Some(flag);
        self
    }

    /// Calls `show` about ten times a second.
    pub fn on_progress(mut self, show: impl FnMut(&Progress) + Send + 'static) -> Self {
        self.settings.supervisor.on_progress = Some(Box::new(show));
        self
    }

    /// Calls `warn`, instead of printing a warning, when simulated time has stood still for five
    /// seconds, and at growing intervals while it does.
    pub fn on_stall(mut self, warn: impl FnMut(&Stall) + Send + 'static) -> Self {
        self.settings.supervisor.on_stall = Some(Box::new(warn));
        self
    }

    /// Gives `write` every committed record, in the order of their events. Its error ends the run.
    pub fn on_record(
        self,
        write: impl FnMut(&Record) -> std::io::Result<()> + Send + 'static,
    ) -> Self {
        self.settings.supervisor.sinks.add(write);
        self
    }

    /// Writes every committed record to its stream's file.
    pub fn output(self, output: Output) -> Self {
        self.settings.supervisor.sinks.add(output);
        self
    }

    /// Whether each committed event is also a record, in the stream `trace`.
    pub fn trace(mut self, trace: bool) -> Self {
        self.settings.trace = trace;
        self
    }

    /// Narrows the [`trace`](Self::trace) to the events of these objects.
    pub fn trace_objects(mut self, objects: impl IntoIterator<Item = RangeInclusive<u32>>) -> Self {
        self.settings.trace_filter.objects = Some(objects.into_iter().collect());
        self
    }

    /// Narrows it to the events from this time on.
    pub fn trace_from(mut self, time: f64) -> Self {
        self.settings.trace_filter.from = time;
        self
    }

    /// Narrows it to the events before this time.
    pub fn trace_to(mut self, time: f64) -> Self {
        self.settings.trace_filter.to = Some(time).filter(|time| *time != f64::INFINITY);
        self
    }

    /// Whether each of its records also has the `state` that the event leaves, and its `sends`.
    pub fn trace_states(mut self, has_states: bool) -> Self {
        self.settings.trace_filter.has_states = has_states;
        self
    }

    /// Gives each failure in this process a backtrace from now on. That slows a model whose undone events often fail.
    pub fn backtrace(self) -> Self {
        crate::error::panics::want_backtraces();
        self
    }

    /// Chooses on which worker each object starts.
    pub fn placement(mut self, placement: Placement) -> Self {
        self.settings.placement = placement;
        self
    }

    /// Writes the load of each object and the traffic between them to `file`, for
    /// [`Placement::Profile`]. It replaces an earlier profile, and no other file. In a cluster node 0
    /// writes it. Recording slows the run, and a short one will do.
    pub fn record_profile(mut self, file: impl Into<PathBuf>) -> Self {
        self.settings.profile = Some(file.into());
        self
    }
}

impl<M: Model> fmt::Debug for Simulation<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("Simulation");
        fields
            .field("model", &self.model.own_name())
            .field("backend", &self.settings.backend)
            .finish_non_exhaustive()
    }
}
