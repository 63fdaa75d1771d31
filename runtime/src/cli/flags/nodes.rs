//! Which nodes there are, and this process's place among them.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use clap::{Args, ValueEnum, ValueHint, value_parser};
use peekwarp_driver::{Faults, Key, Peek, Peers};
use peekwarp_lanai::Lanai;

use super::limits::duration;
use super::myrinet::Myrinet;
use crate::cli::error::{Error, Kind};
use crate::cli::{mpi, slurm, terminal};
use crate::run::pending_link::PendingLink;
use crate::run::settings::{ClusterTimeouts, cores};
use crate::{Backend, Cluster};

const KEY_VARIABLE: &str = "PEEKWARP_KEY";
/// As many as shared memory joins.
const MOST_STARTED: u32 = 256;

/// The flags that make a cluster, for a subcommand to flatten into its own.
#[derive(Args, Clone, Debug)]
#[command(next_help_heading = "Engine")]
pub struct Nodes {
    /// What runs the events; all give the same answer [default: threads; emulated with --nodes; udp under srun]
    #[arg(long, value_name = "B")]
    backend: Option<BackendName>,
    /// Start this many nodes on this machine [default: 2 for emulated, udp and lanai, the cluster's for simulated]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..), allow_negative_numbers = true)]
    nodes: Option<u32>,
    /// What looks for stragglers on udp: a BPF filter in the kernel, which needs CAP_BPF, or a thread [default: auto]
    #[arg(long, value_name = "auto|kernel|thread", hide_possible_values = true)]
    peek: Option<PeekName>,
    /// Join the UDP nodes in this file, which has a host:port on each line
    #[arg(long, value_name = "FILE", group = "members", requires = "rank", value_hint = ValueHint::FilePath, help_heading = "Across hosts")]
    peers: Option<PathBuf>,
    /// This node's place in --peers or --routes, from 0
    #[arg(
        long,
        value_name = "R",
        requires = "members",
        allow_negative_numbers = true,
        help_heading = "Across hosts"
    )]
    rank: Option<u32>,
    /// The secret that the peers share [default: the variable PEEKWARP_KEY]
    #[arg(long, value_name = "FILE", requires = "peers", value_hint = ValueHint::FilePath, help_heading = "Across hosts")]
    key_file: Option<PathBuf>,
    /// The folder in which the tasks of `srun` meet [default: where the job was submitted]
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath, help_heading = "Across hosts")]
    rendezvous: Option<PathBuf>,
    /// How long to wait for the other nodes to start [default: 2m]
    #[arg(long, value_name = "DURATION", value_parser = duration, help_heading = "Across hosts")]
    join_timeout: Option<Duration>,
    /// Fail if a node is silent, or takes no data, for this long [default: 10s]
    #[arg(long, value_name = "DURATION", value_parser = duration, help_heading = "Across hosts")]
    silence_timeout: Option<Duration>,
    /// Damage the wire: loss=0.05,duplicate=0.02,reorder=0.05,corrupt=0.01,seed=1
    #[arg(long, value_name = "CHANCES", help_heading = "Across hosts")]
    faults: Option<Faults>,
    #[command(flatten)]
    myrinet: Myrinet,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
enum BackendName {
    Sequential,
    Threads,
    Emulated,
    Udp,
    Mpi,
    Lanai,
    Myrinet,
    Simulated,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
enum PeekName {
    Auto,
    Kernel,
    Thread,
}

/// One process's part in a run.
pub struct Role {
    pub backend: Backend,
    pub cluster: Option<PendingLink>,
    pub timeouts: ClusterTimeouts,
    pub peek: Peek,
    /// What `--nodes` asks for.
    pub nodes: Option<u32>,
    /// Set if a launcher started this process, and so takes the signals for it.
    pub interrupt: Option<Arc<AtomicBool>>,
    /// If the launcher has started it again after a node died: how long the run had lasted.
    pub restarted_after: Option<Duration>,
}

impl Role {
    pub fn rank(&self) -> u32 {
        self.cluster.as_ref().map_or(0, |link| link.rank)
    }
}

impl Nodes {
    /// Calls `work` once on each node of a cluster, which is `emulated` unless the flags differ.
    ///
    /// To start nodes on this machine, it runs this program again with the same arguments. The
    /// first process then only waits, and returns one error for all.
    pub fn run(mut self, work: impl FnOnce(Cluster) -> Result<(), Error>) -> Result<(), Error> {
        if self.peers.is_none() && self.myrinet.routes.is_none() {
            self.backend.get_or_insert(BackendName::Emulated);
        }
        let refusal = format!(
            "this needs nodes with cards, and the backend {} has none",
            self.backend_name()
        );
        self.take_role(None, |role| {
            let cluster = role.cluster.and_then(|link| link.lock().take());
            work(cluster.ok_or_else(|| Error::input(refusal))?)
        })
    }

    /// Whether these flags choose a card of this machine's own PCI bus.
    pub fn has_real_card(&self) -> bool {
        self.backend() == BackendName::Myrinet && self.myrinet.sysfs.is_none()
    }

    /// What these flags ask to peek, for the [`Options`](peekwarp_driver::Options::peek) of each node.
    pub fn peek(&self) -> Peek {
        match self.peek {
            None | Some(PeekName::Auto) => Peek::Auto,
            Some(PeekName::Kernel) => Peek::Kernel,
            Some(PeekName::Thread) => Peek::Thread,
        }
    }

    fn backend(&self) -> BackendName {
        self.backend.unwrap_or(match self.nodes {
            _ if self.peers.is_some() => BackendName::Udp,
            _ if self.myrinet.routes.is_some() => BackendName::Myrinet,
            Some(2..) => BackendName::Emulated,
            _ => BackendName::Threads,
        })
    }

    fn backend_name(&self) -> String {
        format!("{:?}", self.backend()).to_lowercase()
    }

    /// Where the nodes are this machine's, makes a node of each of the `workers`, by default one for each core.
    pub(in crate::cli) fn take_over_workers(&mut self, workers: &mut Option<u32>) {
        let is_alone = self.slurm_step().is_none()
            && self.backend() == BackendName::Threads
            && self.nodes <= Some(1);
        let nodes = match (self.nodes, *workers) {
            // The run will refuse it.
            (_, Some(0)) => return,
            (None, None) if is_alone && cfg!(target_os = "linux") => cores().min(MOST_STARTED),
            (_, Some(each)) if is_alone => each,
            (nodes, Some(each)) if self.launches() => nodes.unwrap_or(2).saturating_mul(each),
            _ => return,
        };
        if is_alone && nodes > 1 {
            self.backend = Some(BackendName::Emulated);
        }
        (self.nodes, *workers) = (Some(nodes), Some(1));
    }

    /// Whether the nodes are started here.
    pub(in crate::cli) fn launches(&self) -> bool {
        self.slurm_step().is_none()
            && matches!(
                self.backend(),
                BackendName::Emulated | BackendName::Udp | BackendName::Lanai
            )
            && self.peers.is_none()
    }

    /// With the folder of the run's `snapshots`, nodes that are started here are restarted if one is lost.
    /// An error of `work` reaches the other nodes, also if this one has not yet joined them.
    pub(in crate::cli) fn take_role(
        &self,
        snapshots: Option<&Path>,
        work: impl FnOnce(Role) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let role = |backend, cluster, interrupt| Role {
            backend,
            cluster,
            timeouts: self.timeouts(),
            peek: self.peek(),
            nodes: self.nodes,
            interrupt,
            restarted_after: None,
        };
        let work_in = |link, interrupt| role(Backend::Threads, Some(link), interrupt);
        if let Some(flag) = self.myrinet.given()
            && self.backend() != BackendName::Myrinet
        {
            return Err(self.misfit(flag, "myrinet"));
        }
        let step = self.slurm_step();
        if let Some(step) = &step
            && let Some(cluster) = self.meet(step).map_err(Error::shared)?
        {
            return self.tell_failure(cluster, |link| work(work_in(link, None)));
        }
        let result = match (self.backend(), &self.peers) {
            (BackendName::Udp, Some(peers)) => self.tell_failure(self.join(peers)?, |link| {
                self.check_count(link.nodes, "the peers file lists")?;
                work(work_in(link, None))
            }),
            (_, Some(_)) => Err(self.misfit("--peers", "udp")),
            (backend, _) if backend != BackendName::Udp && self.peek() == Peek::Kernel => {
                Err(self.misfit("--peek kernel", "udp"))
            }
            (BackendName::Sequential | BackendName::Threads, _) if self.nodes > Some(1) => {
                Err(self.misfit("--nodes", "emulated, udp, lanai or simulated"))
            }
            (BackendName::Sequential | BackendName::Threads | BackendName::Simulated, _)
                if self.faults.is_some() =>
            {
                Err(self.misfit("--faults", "emulated, udp or mpi"))
            }
            (BackendName::Sequential, _) => work(role(Backend::Sequential, None, None)),
            (BackendName::Threads, _) => work(role(Backend::Threads, None, None)),
            (BackendName::Simulated, _) => work(role(Backend::Simulated, None, None)),
            (BackendName::Mpi, _) => mpi::serve(|cluster| {
                self.check_count(cluster.nodes(), "MPI started")?;
                work(work_in(self.pending(cluster), None))
            }),
            (BackendName::Myrinet, _) => self.tell_failure(self.myrinet.link(self.rank)?, |link| {
                self.check_count(link.nodes, "the routes file names")?;
                work(work_in(link, None))
            }),
            (BackendName::Emulated | BackendName::Udp | BackendName::Lanai, _) => {
                self.launch(snapshots, |mut cluster, interrupt, restarted_after| {
                    if self.backend() == BackendName::Lanai {
                        cluster = cluster.with_processor(Box::<Lanai>::default());
                    }
                    let link = self.pending(cluster);
                    let role = Role {
                        restarted_after,
                        ..work_in(link.clone(), Some(interrupt))
                    };
                    work(role).map_err(|error| match error.kind {
                        Kind::Echo if link.has_lost_a_node() => Error::new(Kind::Lost, error),
                        _ => error,
                    })
                })
            }
        };
        match step {
            // It has found that it runs alone, and has nobody to tell.
            Some(_) => result.map_err(Error::shared),
            None => result,
        }
    }

    fn pending(&self, cluster: Cluster) -> PendingLink {
        PendingLink::new(self.faults.iter().fold(cluster, Cluster::with_faults))
    }

    /// Does `work` as a node that has no launcher to end the others if it fails before it joins them.
    fn tell_failure(
        &self,
        cluster: Cluster,
        work: impl FnOnce(PendingLink) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let link = self.pending(cluster);
        work(link.clone()).map_err(|error| {
            // First, since the others may be waited for.
            terminal::say("error", &error);
            link.refuse(&error.message, self.timeouts(), warn);
            Error {
                is_told: true,
                ..error.shared()
            }
        })
    }

    /// Tells the nodes that these flags name, if they can be reached, why this one will not join.
    pub(in crate::cli) fn refuse(&self, reason: &str) {
        let (folder, limit) = (self.rendezvous.as_deref(), self.timeouts().for_refusal());
        let cluster = match (self.slurm_step(), &self.peers) {
            (Some(step), _) => step.connect(folder, limit, true).unwrap_or_default(),
            (None, Some(peers)) => self.join(peers).ok(),
            (None, None) => None,
        };
        if let Some(cluster) = cluster {
            PendingLink::new(cluster).refuse(reason, self.timeouts(), warn);
        }
    }

    pub(in crate::cli) fn rendezvous(&self) -> Option<&Path> {
        self.rendezvous.as_deref()
    }

    pub(in crate::cli) fn timeouts(&self) -> ClusterTimeouts {
        let usual = ClusterTimeouts::default();
        ClusterTimeouts {
            join: self.join_timeout.unwrap_or(usual.join),
            silence: self.silence_timeout.unwrap_or(usual.silence),
        }
    }

    /// The tasks of `srun` that are to be the nodes, unless the flags name others.
    fn slurm_step(&self) -> Option<slurm::Step> {
        let has_members =
            self.nodes.is_some() || self.peers.is_some() || self.myrinet.routes.is_some();
        slurm::Step::current().filter(|step| match self.backend {
            _ if has_members => false,
            None => step.is_task(),
            Some(backend) => backend == BackendName::Udp,
        })
    }

    fn meet(&self, step: &slurm::Step) -> Result<Option<Cluster>, Error> {
        let (folder, is_required) = (self.rendezvous.as_deref(), self.backend.is_some());
        step.connect(folder, self.timeouts().join, is_required)
    }

    fn misfit(&self, flag: &str, backends: &str) -> Error {
        Error::input(format_args!(
            "{flag} needs --backend {backends}, not {}",
            self.backend_name()
        ))
    }

    fn check_count(&self, count: u32, source: &str) -> Result<(), Error> {
        match self.nodes.filter(|nodes| *nodes != count) {
            Some(nodes) => Err(Error::input(format_args!(
                "--nodes is {nodes}, but {source} {count}"
            ))),
            None => Ok(()),
        }
    }

    fn join(&self, peers: &Path) -> Result<Cluster, Error> {
        let key = read_key(self.key_file.as_deref())?;
        let peers = Peers::read(peers)?;
        Ok(Cluster::udp(&peers, self.rank.unwrap_or_default(), &key)?)
    }

    fn launch(
        &self,
        snapshots: Option<&Path>,
        work: impl FnOnce(Cluster, Arc<AtomicBool>, Option<Duration>) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let nodes = self.nodes.unwrap_or(2);
        if nodes > MOST_STARTED {
            return Err(Error::input(format_args!(
                "--nodes is {nodes}, and one machine takes at most {MOST_STARTED}"
            )));
        }
        #[cfg(unix)]
        match Cluster::inherited()? {
            Some(cluster) => crate::cli::launcher::serve(|interrupt, restarted_after| {
                work(cluster, interrupt, restarted_after)
            }),
            None if self.backend() == BackendName::Udp => {
                crate::cli::launcher::launch(|| Cluster::loopback(nodes), snapshots)
            }
            None => crate::cli::launcher::launch(|| Cluster::memory(nodes), snapshots),
        }
        #[cfg(not(unix))]
        {
            drop((snapshots, work));
            Err(Error::input("starting nodes needs Linux"))
        }
    }
}

fn warn(warning: &str) {
    terminal::say("warning", warning);
}

/// The key in `file`, or else in the environment.
pub fn read_key(file: Option<&Path>) -> Result<Key, Error> {
    match (file, std::env::var_os(KEY_VARIABLE)) {
        (Some(path), _) => Ok(Key::read(path)?),
        (None, Some(secret)) => Key::new(secret.as_encoded_bytes())
            .map_err(|why| Error::input(format_args!("{KEY_VARIABLE}: {why}"))),
        (None, None) => Err(Error::input(format_args!(
            "--peers needs a key that all nodes share, in --key-file or {KEY_VARIABLE}; \
             `head -c 24 /dev/urandom | base64` makes one"
        ))),
    }
}
