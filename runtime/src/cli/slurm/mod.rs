//! What Slurm says of this process.

mod held_signals;
mod rendezvous;

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::path::{Path, PathBuf};
use std::time::Duration;

use peekwarp_driver::Key;
use xxhash_rust::xxh3::xxh3_64;

pub use self::rendezvous::Plan;
use self::rendezvous::{Miss, Rendezvous, Task};
use super::error::Error;
use super::terminal;
use crate::Cluster;

/// The variable that has the number of tasks which `srun` has started.
pub const TASKS: &str = "SLURM_STEP_NUM_TASKS";

fn variable<T: std::str::FromStr>(name: &str) -> Option<T> {
    std::env::var(name).ok()?.parse().ok()
}

/// Whether the job has been started before, and was put back in the queue.
pub fn is_requeued() -> bool {
    variable("SLURM_RESTART_COUNT") > Some(0_u32)
}

/// One of several tasks that `srun` has started.
pub struct Step {
    pub rank: u32,
    pub tasks: u32,
}

impl Step {
    pub fn current() -> Option<Self> {
        let (rank, tasks) = (variable("SLURM_PROCID")?, variable(TASKS)?);
        (tasks > 1).then_some(Self { rank, tasks })
    }

    /// Whether this process is the task itself, and not something that a script of the task runs.
    pub fn is_task(&self) -> bool {
        variable("SLURM_TASK_PID") == Some(std::process::id())
    }

    /// How many of the tasks share a host.
    pub fn on_host(&self) -> usize {
        let hosts = variable("SLURM_STEP_NUM_NODES").unwrap_or(1_u32);
        self.tasks.div_ceil(hosts.max(1)) as usize
    }

    /// This task's part of the `cores` that it may use. Unless Slurm binds the tasks, those are all the host's.
    pub fn share_of(&self, cores: usize) -> usize {
        let own = variable("SLURM_CPUS_PER_TASK").unwrap_or(cores / self.on_host());
        own.clamp(1, cores)
    }

    /// Makes a cluster of the tasks, if they [`meet`](Self::meet).
    pub fn connect(
        &self,
        folder: Option<&Path>,
        timeout: Duration,
        is_required: bool,
    ) -> Result<Option<Cluster>, Error> {
        let listen = || {
            let socket = UdpSocket::bind((interfaces(), 0))?;
            std::io::Result::Ok((address_of(socket.local_addr()?)?, socket))
        };
        let (address, socket) = listen()
            .map_err(|why| Error::failed(format_args!("cannot open a UDP socket: {why}")))?;
        let Some(Plan { secret, peers }) = self.meet(address, folder, timeout, is_required)? else {
            return Ok(None);
        };
        let (peers, key) = (peers.join("\n").parse()?, Key::new(secret)?);
        Ok(Some(Cluster::udp_on(socket, &peers, self.rank, &key)?))
    }

    /// Meets the other tasks below `folder`. If they run different commands, there is no plan.
    /// Nor is there if it finds none, unless one `is_required`.
    pub fn meet(
        &self,
        address: String,
        folder: Option<&Path>,
        timeout: Duration,
        is_required: bool,
    ) -> Result<Option<Plan>, Error> {
        let command = format!(
            "{:?} {:?}",
            std::env::current_dir().ok(),
            super::program::arguments()
        );
        let task = Task {
            address,
            command: xxh3_64(command.as_bytes()),
        };
        let folder = folder
            .map(PathBuf::from)
            .or_else(|| variable("SLURM_SUBMIT_DIR"));
        let name = ["JOB_ID", "STEP_ID", "RESTART_COUNT"].map(|name| {
            variable(&format!("SLURM_{name}"))
                .unwrap_or(0_u64)
                .to_string()
        });
        let folder = folder
            .unwrap_or_default()
            .join(format!(".peekwarp-{}", name.join("-")));
        let rendezvous = Rendezvous {
            folder,
            rank: self.rank,
            tasks: self.tasks,
            timeout,
        };
        let trouble = |why| {
            format!(
                "the {} tasks cannot meet in {}: {why}. Name a folder that all can write to with --rendezvous, or give a single run --backend threads to run it alone",
                self.tasks,
                rendezvous.folder.display()
            )
        };
        match rendezvous.meet(&task) {
            Ok(plan) => Ok(Some(plan)),
            Err(Miss::Apart) => Ok(None),
            Err(Miss::Alone(why)) if !is_required => {
                terminal::say(
                    "warning",
                    format_args!("this task runs alone, since {}", trouble(why)),
                );
                Ok(None)
            }
            Err(Miss::Alone(why) | Miss::Incomplete(why)) => Err(Error::failed(trouble(why))),
        }
    }
}

fn srun() -> Option<IpAddr> {
    variable("SLURM_LAUNCH_NODE_IPADDR")
}

/// What a socket for the other tasks is bound to.
pub fn interfaces() -> IpAddr {
    match srun() {
        _ if variable("SLURM_STEP_NUM_NODES") == Some(1_u32) => Ipv4Addr::LOCALHOST.into(),
        Some(IpAddr::V6(_)) => Ipv6Addr::UNSPECIFIED.into(),
        _ => Ipv4Addr::UNSPECIFIED.into(),
    }
}

/// The `host:port` at which the other tasks reach such a socket.
pub fn address_of(bound: SocketAddr) -> std::io::Result<String> {
    if bound.ip().is_loopback() {
        return Ok(bound.to_string());
    }
    // The interface that leads to `srun` is on a network that all tasks share. Connecting sends nothing.
    let (route, port) = (UdpSocket::bind((bound.ip(), 0))?, bound.port());
    let own = srun().and_then(|srun| {
        route
            .connect((srun, port))
            .and_then(|()| route.local_addr())
            .ok()
    });
    Ok(match own.filter(|own| !own.ip().is_loopback()) {
        Some(own) => SocketAddr::new(own.ip(), port).to_string(),
        None => format!(
            "{}:{port}",
            std::fs::read_to_string("/proc/sys/kernel/hostname")?.trim()
        ),
    })
}
