//! Runs a simulation on any backend within this process, and compares it with the oracle.

use std::any::Any;
use std::fmt::Debug;
use std::sync::{Arc, Mutex};

use peekwarp::driver::Faults;
use peekwarp::{
    Backend, Cluster, Mode, Model, Outcome, Record, RunError, Simulation, Tuning, VirtualCluster,
};
use serde::Serialize;

use crate::chaos::Chaos;
use crate::plain::Plain;
use crate::script::Script;
use crate::signal::DEADLINE;
use crate::touching::Touching;

/// The kernels that run most of the tests' events. This crate is optimised, and those that use it are not.
#[doc(hidden)]
pub static OPTIMISED: [&(dyn Any + Sync); 5] = [
    &(Simulation::<Script>::run as fn(_) -> _),
    &(Simulation::<Chaos>::run as fn(_) -> _),
    &(Simulation::<Plain>::run as fn(_) -> _),
    &(Simulation::<Touching<u64>>::run as fn(_) -> _),
    &(Simulation::<Touching<Box<u64>>>::run as fn(_) -> _),
];

/// Where a simulation runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rig {
    /// The oracle.
    Sequential,
    /// This many workers.
    Threads(u32),
    /// This many nodes of this many workers, with emulated cards joined by shared memory.
    Emulated(u32, u32),
    /// The same, joined by UDP on loopback.
    Udp(u32, u32),
    /// The same on a virtual clock, where a handler must not wait for another.
    Simulated(u32, u32),
}

impl Rig {
    /// Rigs of each parallel backend, on which the first and the last object are apart.
    pub const PARALLEL: [Self; 6] = [
        Self::Threads(2),
        Self::Threads(3),
        Self::Emulated(2, 1),
        Self::Emulated(3, 2),
        Self::Udp(2, 2),
        Self::Udp(3, 1),
    ];

    /// The oracle, a lone worker, and the parallel rigs.
    pub fn all() -> impl Iterator<Item = Self> {
        [Self::Sequential, Self::Threads(1)]
            .into_iter()
            .chain(Self::PARALLEL)
    }

    /// The number of workers on all nodes.
    pub fn workers(self) -> u32 {
        match self {
            Self::Emulated(nodes, workers)
            | Self::Udp(nodes, workers)
            | Self::Simulated(nodes, workers) => nodes * workers,
            _ => self.workers_per_node(),
        }
    }

    /// The number of workers on each node.
    pub fn workers_per_node(self) -> u32 {
        match self {
            Self::Sequential => 1,
            Self::Threads(workers)
            | Self::Emulated(_, workers)
            | Self::Udp(_, workers)
            | Self::Simulated(_, workers) => workers,
        }
    }

    /// Runs what `make` sets up, once on each node, and gives node 0's run.
    pub fn run<M: Model + Serialize>(self, make: impl Fn() -> Simulation<M> + Sync) -> Run<M> {
        self.run_with_faults(None, make)
    }

    /// As [`run`](Self::run), with faults on the wire.
    pub fn run_with_faults<M: Model + Serialize>(
        self,
        faults: Option<&Faults>,
        make: impl Fn() -> Simulation<M> + Sync,
    ) -> Run<M> {
        let records = Arc::new(Mutex::new(Vec::new()));
        let sink = records.clone();
        let make = || make().workers(self.workers_per_node());
        let first = make().on_record(move |record| {
            sink.lock()
                .expect("nobody panics with it")
                .push(record.clone());
            Ok(())
        });
        let on_nodes = |first: Simulation<M>, clusters: peekwarp::driver::Result<Vec<Cluster>>| {
            let clusters = clusters
                .expect("this machine has loopback and memory")
                .into_iter();
            let mut clusters =
                clusters.map(|cluster| faults.into_iter().fold(cluster, Cluster::with_faults));
            let first = first.cluster(clusters.next().expect("there is a node"));
            std::thread::scope(|scope| {
                let others: Vec<_> = clusters
                    .map(|cluster| scope.spawn(|| make().cluster(cluster).run()))
                    .collect();
                let result = first.run();
                for other in others {
                    let other = other.join().expect("no node panics");
                    assert_eq!(
                        other.ok().map(|outcome| outcome.digest()),
                        result.as_ref().ok().map(Outcome::digest)
                    );
                }
                result
            })
        };
        let result = match self {
            Self::Sequential => first.backend(Backend::Sequential).run(),
            Self::Threads(_) => first.run(),
            Self::Simulated(nodes, _) => first
                .backend(Backend::Simulated)
                .virtual_cluster(VirtualCluster::default().with_nodes(nodes))
                .run(),
            Self::Emulated(nodes, _) => on_nodes(first, Cluster::memory(nodes)),
            Self::Udp(nodes, _) => on_nodes(first, Cluster::loopback(nodes)),
        };
        let records = std::mem::take(&mut *records.lock().expect("nobody panics with it"));
        Run {
            rig: self,
            result,
            records,
        }
    }
}

/// A simulation that cannot outlast the tests' deadline.
pub fn simulation<M: Model>(model: M) -> Simulation<M> {
    Simulation::new(model)
        .max_wall(DEADLINE)
        .event_timeout(DEADLINE)
}

/// The tuning that keeps a run in this mode.
pub fn pinned(mode: Mode) -> Tuning {
    let mut tuning = Tuning::default();
    // Tests of the other modes say which worker runs what.
    (tuning.mode, tuning.rebalance) = (Some(mode), mode == Mode::Optimistic);
    tuning
}

/// All that a run gave.
pub struct Run<M: Model> {
    rig: Rig,
    /// Its outcome or its error.
    pub result: Result<Outcome<M>, RunError>,
    /// Its output.
    pub records: Vec<Record>,
}

impl<M: Model<State: PartialEq + Debug>> Run<M> {
    /// The outcome of a run that must have ended well.
    #[track_caller]
    pub fn outcome(&self) -> &Outcome<M> {
        self.result
            .as_ref()
            .unwrap_or_else(|error| panic!("{:?}: {error}", self.rig))
    }

    /// The message of a run that must have failed.
    #[track_caller]
    pub fn error(&self) -> String {
        self.result
            .as_ref()
            .expect_err("the run must fail")
            .to_string()
    }

    /// Asserts that nothing tells this run's answer from the oracle's.
    #[track_caller]
    pub fn assert_equals(&self, oracle: &Self) {
        let rig = self.rig;
        let differs = self
            .records
            .iter()
            .zip(&oracle.records)
            .find(|(ours, theirs)| ours != theirs);
        assert_eq!(differs, None, "{rig:?}");
        let Ok(theirs) = &oracle.result else {
            assert_eq!(self.records.len(), oracle.records.len(), "{rig:?}");
            return assert_eq!(self.error(), oracle.error(), "{rig:?}");
        };
        let ours = self.outcome();
        assert_eq!(
            (ours.time(), self.records.len()),
            (theirs.time(), oracle.records.len()),
            "{rig:?}"
        );
        assert_eq!(ours.stats().committed, theirs.stats().committed, "{rig:?}");
        assert_eq!(ours.states(), theirs.states(), "{rig:?}");
        assert_eq!(ours.digest(), theirs.digest(), "{rig:?}");
    }
}

/// Runs on every rig, asserts that all give one answer, and returns the oracle's run.
#[track_caller]
pub fn everywhere<M: Model<State: PartialEq + Debug> + Serialize>(
    make: impl Fn() -> Simulation<M> + Sync,
) -> Run<M> {
    let oracle = Rig::Sequential.run(&make);
    for rig in Rig::all().skip(1) {
        let run = rig.run(&make);
        run.assert_equals(&oracle);
        let ended = |run: &Run<M>| run.result.as_ref().ok().map(Outcome::ended);
        assert_eq!(ended(&run), ended(&oracle), "{rig:?}");
    }
    oracle
}
