//! Starts the nodes of one machine as copies of this program, and speaks for them when they fail.
//!
//! Each node's standard input is a socket to the launcher. A byte down it asks for an orderly end.
//! The node's error, if it has one, comes back up it. When it closes, the launcher has died, by
//! whatever signal, and the node exits.

use std::fs::File;
use std::io::{self, Read, Write};
use std::net::Shutdown;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::process::{Child, ExitStatus};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use signal_hook::consts::{SIGINT, SIGKILL, SIGTERM, SIGUSR1};

use super::error::{Error, Kind};
use super::experiment::folder;
use super::progress::Bar;
use super::{exit, program, signals, slurm, terminal};
use crate::Cluster;

const POLL: Duration = Duration::from_millis(5);
/// How long the others get, once a node has failed, to say more and to close their files.
const GRACE: Duration = Duration::from_secs(2);

/// How often a run with snapshots is started again after a node has died.
const MOST_RESTARTS: u32 = 3;
/// Tells a restarted node for how many milliseconds the run has lasted.
const RESTARTED_AFTER: &str = "PEEKWARP_RESTARTED_AFTER";

/// A started node. Dropping it ends it.
struct NodeProcess {
    rank: u32,
    process: Child,
    socket: UnixStream,
    heard: Vec<u8>,
    status: Option<ExitStatus>,
    /// When its socket was closed.
    dismissed: Option<Instant>,
}

/// Starts a process for each link, and waits for all of them. If the run keeps `snapshots` and a
/// node dies, starts them all again.
pub fn launch(
    connect: impl Fn() -> peekwarp_driver::Result<Vec<Cluster>>,
    snapshots: Option<&Path>,
) -> Result<(), Error> {
    let interrupt = signals::catch(Bar::new(false))?;
    let (started, mut restarts) = (Instant::now(), 0);
    loop {
        let start = |link| NodeProcess::start(link, (restarts > 0).then(|| started.elapsed()));
        let mut nodes = connect()?
            .into_iter()
            .map(start)
            .collect::<Result<Vec<_>, _>>()?;
        let result = watch(&mut nodes, &interrupt);
        // All at once, so that the waits for them overlap.
        for node in &mut nodes {
            node.dismiss();
        }
        let (Err(error), Some(folder)) = (&result, snapshots) else {
            return result;
        };
        // A node that hangs is still there when the others have given it up.
        let is_lost = |node: &NodeProcess| {
            node.has_died() || error.kind == Kind::Echo && node.status.is_none()
        };
        if error.kind != Kind::Lost && !nodes.iter().any(is_lost) || interrupt.load(Relaxed) {
            return result;
        }
        let folder = folder.display();
        if restarts == MOST_RESTARTS {
            return Err(Error::failed(format_args!(
                "{error}, after {restarts} restarts; `resume {folder}` tries again"
            )));
        }
        restarts += 1;
        terminal::say(
            "warning",
            format_args!(
                "{error}; restart {restarts} of {MOST_RESTARTS}, from the last snapshot in {folder}"
            ),
        );
    }
}

fn watch(nodes: &mut [NodeProcess], interrupt: &AtomicBool) -> Result<(), Error> {
    let mut has_told = false;
    let (mut failures, mut failed_at) = (Vec::new(), None);
    loop {
        // Relaxed, here and below: the flag guards no other data.
        let is_interrupted = interrupt.load(Relaxed) && !std::mem::replace(&mut has_told, true);
        for node in &mut *nodes {
            if is_interrupted {
                // A node that has gone needs no telling.
                let _ = node.socket.write(b"!");
            }
            failures.extend(node.poll());
        }
        if !failures.is_empty() {
            failed_at.get_or_insert_with(Instant::now);
        }
        let cause = failures
            .iter()
            .position(|failure| !matches!(failure.kind, Kind::Echo | Kind::Lost));
        // Nobody has told the others of a death, or of bad input before they joined.
        let is_hopeless = nodes.iter().any(NodeProcess::has_died)
            || cause.is_some_and(|cause| failures[cause].kind == Kind::Input);
        let is_over = nodes.iter().all(|node| node.status.is_some());
        if is_over || is_hopeless || failed_at.is_some_and(|at| at.elapsed() > GRACE) {
            return failures
                .into_iter()
                .nth(cause.unwrap_or(0))
                .map_or(Ok(()), Err);
        }
        std::thread::sleep(POLL);
    }
}

impl NodeProcess {
    fn start(link: Cluster, restarted_after: Option<Duration>) -> Result<Self, Error> {
        let rank = link.rank();
        let refuse =
            |why: io::Error| Error::failed(format_args!("cannot start node {rank}: {why}"));
        let (socket, theirs) = UnixStream::pair().map_err(refuse)?;
        socket.set_nonblocking(true).map_err(refuse)?;
        let mut command = program::again().map_err(refuse)?;
        command.stdin(OwnedFd::from(theirs));
        match restarted_after {
            Some(spent) => command.env(RESTARTED_AFTER, spent.as_millis().to_string()),
            None => command.env_remove(RESTARTED_AFTER),
        };
        // A node is no task of its own, and no child of an experiment.
        command.env_remove(slurm::TASKS).env_remove(folder::PARENT);
        link.hand_to(&mut command)?;
        let process = command.spawn().map_err(refuse)?;
        Ok(Self {
            rank,
            process,
            socket,
            heard: Vec::new(),
            status: None,
            dismissed: None,
        })
    }

    /// Has it flush its output files and exit. Gives the time at which it was first told to.
    fn dismiss(&mut self) -> Instant {
        let _ = self.socket.shutdown(Shutdown::Both);
        *self.dismissed.get_or_insert_with(Instant::now)
    }

    /// The node's failure, once, when it has ended with one.
    fn poll(&mut self) -> Option<Error> {
        if self.status.is_some() {
            return None;
        }
        self.status = self.process.try_wait().unwrap_or_default();
        // It keeps what it has read when the socket runs dry.
        let _ = self.socket.read_to_end(&mut self.heard);
        let status = self.status.filter(|status| !status.success())?;
        if let Ok((kind, message)) = postcard::from_bytes::<(Kind, &str)>(&self.heard) {
            return Some(Error::new(kind, message));
        }
        let how = match status.signal() {
            Some(SIGKILL) => "was killed (SIGKILL), by someone or for lack of memory".to_owned(),
            Some(_) => format!("was killed by {status}"),
            None => format!("ended with {status}"),
        };
        Some(Error::failed(format_args!("node {} {how}", self.rank)))
    }

    fn has_died(&self) -> bool {
        self.heard.is_empty() && self.status.is_some_and(|status| !status.success())
    }
}

impl Drop for NodeProcess {
    fn drop(&mut self) {
        let since = self.dismiss();
        while since.elapsed() < exit::PATIENCE && matches!(self.process.try_wait(), Ok(None)) {
            std::thread::sleep(POLL);
        }
        // Both fail only if it has gone already.
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

/// A node's side: does `work`, and hands its error up. `work` gets the flag that asks it to end,
/// and after a restart the time that the run has lasted.
pub fn serve(
    work: impl FnOnce(Arc<AtomicBool>, Option<Duration>) -> Result<(), Error>,
) -> Result<(), Error> {
    let interrupt = Arc::new(AtomicBool::new(false));
    let socket = listen(interrupt.clone());
    let mut socket =
        socket.map_err(|why| Error::failed(format_args!("cannot reach the launcher: {why}")))?;
    let spent = std::env::var(RESTARTED_AFTER)
        .ok()
        .and_then(|text| text.parse().ok());
    work(interrupt, spent.map(Duration::from_millis)).map_err(|error| {
        // A launcher that has closed the socket is dead, or has another node's error to tell.
        let told = postcard::to_stdvec(&(error.kind, &error.message))
            .map(|bytes| socket.write_all(&bytes));
        Error {
            is_told: told.is_ok(),
            ..error
        }
    })
}

fn listen(interrupt: Arc<AtomicBool>) -> io::Result<File> {
    // A terminal's Ctrl-C reaches every node too. Only the launcher counts how often.
    for signal in [SIGINT, SIGTERM, SIGUSR1] {
        signal_hook::flag::register(signal, interrupt.clone())?;
    }
    let socket = File::from(io::stdin().as_fd().try_clone_to_owned()?);
    let mut orders = socket.try_clone()?;
    std::thread::Builder::new()
        .name("launcher".to_owned())
        .spawn(move || {
            while orders.read_exact(&mut [0]).is_ok() {
                interrupt.store(true, Relaxed);
            }
            exit::now(1)
        })?;
    Ok(socket)
}
