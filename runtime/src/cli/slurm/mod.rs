//! What Slurm says of this process.

mod held_signals;
mod rendezvous;

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, UdpSocket};
use std::path::{Path, PathBuf};
use std::time::Duration;

use peekwarp_driver::Key;
use xxhash_rust::xxh3::xxh3_64;

use self::rendezvous::{Miss, Plan, Rendezvous, Task};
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
    rank: u32,
    tasks: u32,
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

    /// Meets the other tasks below `folder`. If they run different commands, there is no cluster.
    /// Nor is there if it finds none, unless one `is_required`.
    pub fn connect(
        &self,
        folder: Option<&Path>,
        timeout: Duration,
        is_required: bool,
    ) -> Result<Option<Cluster>, Error> {
        let (socket, address) = listen()
            .map_err(|why| Error::failed(format_args!("cannot open a UDP socket: {why}")))?;
        let command = format!(
            "{:?} {:?}",
            std::env::current_dir().ok(),
            std::env::args_os()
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
                "the {} tasks cannot meet in {}: {why}. Name a folder that all can write to with --rendezvous, or run each alone with --backend threads",
                self.tasks,
                rendezvous.folder.display()
            )
        };
        let Plan { secret, peers } = match rendezvous.meet(&task) {
            Ok(plan) => plan,
            Err(Miss::Apart) => return Ok(None),
            Err(Miss::Alone(why)) if !is_required => {
                terminal::say(
                    "warning",
                    format_args!("this task runs alone, since {}", trouble(why)),
                );
                return Ok(None);
            }
            Err(Miss::Alone(why) | Miss::Incomplete(why)) => {
                return Err(Error::failed(trouble(why)));
            }
        };
        Ok(Some(Cluster::udp_on(
            socket,
            &peers.join("\n").parse()?,
            self.rank,
            &Key::new(secret)?,
        )?))
    }
}

/// A socket on a free port, and the `host:port` at which the other tasks reach it.
fn listen() -> std::io::Result<(UdpSocket, String)> {
    if variable("SLURM_STEP_NUM_NODES") == Some(1_u32) {
        let socket = UdpSocket::bind((Ipv4Addr::LOCALHOST, 0))?;
        let address = socket.local_addr()?.to_string();
        return Ok((socket, address));
    }
    let srun: Option<IpAddr> = variable("SLURM_LAUNCH_NODE_IPADDR");
    let any: IpAddr = match srun {
        Some(IpAddr::V6(_)) => Ipv6Addr::UNSPECIFIED.into(),
        _ => Ipv4Addr::UNSPECIFIED.into(),
    };
    let socket = UdpSocket::bind((any, 0))?;
    let port = socket.local_addr()?.port();
    // The interface that leads to `srun` is on a network that all tasks share. Connecting sends nothing.
    let route = UdpSocket::bind((any, 0))?;
    let own = srun.and_then(|srun| {
        route
            .connect((srun, port))
            .and_then(|()| route.local_addr())
            .ok()
    });
    let address = match own.filter(|own| !own.ip().is_loopback()) {
        Some(mut own) => {
            own.set_port(port);
            own.to_string()
        }
        None => format!(
            "{}:{port}",
            std::fs::read_to_string("/proc/sys/kernel/hostname")?.trim()
        ),
    };
    Ok((socket, address))
}
