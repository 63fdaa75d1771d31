//! Joining and leaving a cluster.

use std::sync::mpsc::{self, Receiver};
use std::time::{Duration, Instant};

use peekwarp_driver::{Address, ErrorKind, Kind, Node, Options, Peek, Port};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;
use xxhash_rust::xxh3::xxh3_64;

use super::hosts::{HostShare, Location};
use super::pending_link::PendingLink;
use super::settings::{Settings, cores};
use super::stall::LONGEST_GAP;
use super::supervisor::{Supervisor, WARN_AFTER};
use crate::codec::lost_between_nodes;
use crate::control::status::NodeStatus;
use crate::error::RunError;
use crate::outcome::Peekers;
use crate::placement::{Layout, Sites};
use crate::transport::card::CardTransport;
use crate::transport::threads::ThreadTransport;
use crate::transport::{Transports, wire};

/// What the nodes tell each other of their hosts, before the model is prepared. Workers never see it.
const HOST: Kind = Kind::plain(3);
/// As many as a card has ports.
const MOST_WORKERS: u32 = 255;
const POLL: Duration = Duration::from_micros(100);

/// Longer text is compared by its checksum.
const LONGEST_TERM: usize = 64;

/// What every node of a run must have alike, by name.
#[derive(Debug, Default)]
pub struct Terms(Vec<(String, String)>);

impl Terms {
    pub fn add(&mut self, name: &str, value: impl ToString) {
        let value = value.to_string();
        let value = match value.len() {
            ..=LONGEST_TERM => value,
            _ => format!("a value with checksum {:016x}", xxh3_64(value.as_bytes())),
        };
        self.0.push((name.to_owned(), value));
    }

    /// One term for each parameter, so that a refusal can name it.
    pub fn add_parameters(&mut self, mut parameters: Value) {
        parameters.sort_all_objects();
        match &parameters {
            Value::Object(fields) if fields.len() <= 32 => {
                fields
                    .iter()
                    .for_each(|(name, value)| self.add(&format!("parameter `{name}`"), value));
            }
            _ => self.add("parameters", parameters),
        }
    }

    fn add_to(&self, options: Options) -> Options {
        self.0
            .iter()
            .fold(options, |options, (name, value)| options.agree(name, value))
    }
}

/// This process's place in a running cluster.
pub struct Membership {
    node: Node,
    link: PendingLink,
    pub host: HostShare,
    pub sites: Sites,
    pub peekers: Peekers,
    /// Until the workers take theirs.
    ports: Vec<Port>,
    /// Through which they give them back.
    returned: Option<Receiver<Port>>,
    /// The nodes that were last warned of.
    held_up_by: Option<u32>,
    silent: Option<u32>,
}

impl Membership {
    /// Waits for every node to join and agree, and finds out which share a host.
    pub fn join(
        link: PendingLink,
        terms: &Terms,
        settings: &mut Settings,
    ) -> Result<Self, RunError> {
        let mut unused = link.lock();
        let cluster = unused.as_mut().expect("a link joins once");
        let location = Location::here(cluster.is_local());
        let sites = Sites::of_sizes(
            cluster
                .sites()
                .chunk_by(|a, b| a == b)
                .map(|site| site.len() as u32),
        );
        let options = Options::new()
            .ports(
                settings
                    .layout(cluster.nodes(), cores().min(MOST_WORKERS))?
                    .workers_per_node,
            )
            .ports_may_differ()
            .peek(settings.peek)
            .start_patience(settings.timeouts.join)
            .patience(settings.timeouts.silence)
            .agree("protocol version", wire::VERSION);
        let interrupt = (settings.calling_thread.as_ref()).and_then(|thread| thread.interrupt);
        let options = terms.add_to(match interrupt {
            // The kernel's peek wakes no thread, and so none could interrupt.
            Some(call) if settings.peek == Peek::Auto => options.peek(Peek::Thread).interrupt(call),
            Some(call) => options.interrupt(call),
            None => options,
        });
        cluster.prepare(&options)?;
        let (node, mut ports) = Node::start(unused.take().expect("it is there"), &options)?;
        drop(unused);
        let (supervisor, limit) = (&mut settings.supervisor, settings.timeouts.join);
        let mut warn_at = Some(Instant::now() + WARN_AFTER);
        node.join(&mut ports[0], &options, &mut || {
            if let Some(awaited) = warn_at
                .take_if(|time| Instant::now() > *time)
                .and_then(|_| node.awaited())
            {
                supervisor.warn(&format!("waiting up to {limit:?} for {awaited}"));
            }
            // Nodes that are about to come end in order.
            if warn_at.is_none() {
                check_interrupt(supervisor)
            } else {
                Ok(())
            }
        })
        .inspect_err(|error| link.note(error))?;
        let (mut host, peekers) = share_hosts(&mut ports[0], &node, location)?;
        host.cores = host.cores.min(MOST_WORKERS);
        Ok(Self {
            node,
            link,
            host,
            sites,
            peekers,
            ports,
            returned: None,
            held_up_by: None,
            silent: None,
        })
    }

    pub fn rank(&self) -> u32 {
        self.node.rank()
    }

    pub fn nodes(&self) -> u32 {
        self.node.nodes()
    }

    /// Gives every node the value of node 0. All must call it, before [`start`](Self::start).
    pub fn share<T: Serialize + DeserializeOwned>(&mut self, value: T) -> Result<T, RunError> {
        let port = &mut self.ports[0];
        if self.node.rank() != 0 {
            return Ok(receive(port)?.1);
        }
        (1..self.node.nodes()).try_for_each(|rank| send(port, rank, &value))?;
        drain(port).map(|()| value)
    }

    /// Gives node 0 every node's value, by rank, and the others none.
    pub fn collect<T: Serialize + DeserializeOwned>(
        &mut self,
        value: T,
    ) -> Result<Vec<T>, RunError> {
        collect(&mut self.ports[0], &self.node, value)
    }

    /// Waits for every node to have prepared its model and to agree, and gives this node's workers their transports.
    pub fn start(&mut self, layout: Layout, terms: &Terms) -> Result<Transports, RunError> {
        self.node.join(
            &mut self.ports[0],
            &terms.add_to(Options::new()),
            &mut || Ok(()),
        )?;
        let locals = ThreadTransport::connect(layout.workers_per_node)?;
        let ((sender, returned), rank) = (mpsc::channel(), self.rank());
        self.returned = Some(returned);
        let transport = |(local, port)| {
            Box::new(CardTransport::new(
                local,
                port,
                sender.clone(),
                layout,
                rank,
            )) as _
        };
        Ok(locals
            .into_iter()
            .zip(self.ports.drain(..))
            .map(transport)
            .collect())
    }

    /// Names a node that is silent, or that takes no data because its workers are busy. Gives the
    /// longest time for which one has been silent.
    pub fn watch(&mut self, status: &NodeStatus) -> Result<Duration, RunError> {
        let (quietest, silence) = self.node.longest_silence().unwrap_or_default();
        if silence > LONGEST_GAP {
            // A worker that is in a long event would not notice.
            self.node.health()?;
        }
        let silent = (silence >= WARN_AFTER).then_some(quietest);
        if silent.is_some() && silent != self.silent {
            status.warn(format!(
                "node {quietest} has not answered node {} for {WARN_AFTER:?}: it is dead, stopped or out of reach",
                self.rank()
            ));
        }
        self.silent = silent;
        let node = self.node.held_up_by(WARN_AFTER);
        if let Some(node) = node.filter(|_| node != self.held_up_by) {
            status.warn(format!(
                "node {node} has taken none of node {}'s data for {WARN_AFTER:?}: a worker there is too busy to read its messages",
                self.rank()
            ));
        }
        self.held_up_by = node;
        Ok(silence)
    }

    /// Leaves in order once every worker has ended well, or else tells the others why not.
    pub fn leave<T>(self, result: Result<T, RunError>) -> Result<T, RunError> {
        match &result {
            Ok(_) => self
                .node
                .close(self.returned.iter().flat_map(Receiver::try_iter))
                .inspect_err(|error| self.link.note(error))?,
            Err(error) => {
                let _ = self.node.health().inspect_err(|why| self.link.note(why));
                self.node.abort(&error.to_string());
            }
        }
        result
    }
}

fn check_interrupt(supervisor: &Supervisor) -> peekwarp_driver::Result<()> {
    match supervisor.is_interrupted() {
        true => Err(peekwarp_driver::Error::new(
            ErrorKind::Aborted,
            "interrupted before all nodes had joined",
        )),
        false => Ok(()),
    }
}

/// Node 0 hears where all nodes are and what peeks there, and tells each its share and the totals.
fn share_hosts(
    port: &mut Port,
    node: &Node,
    location: Location,
) -> Result<(HostShare, Peekers), RunError> {
    let heard = collect(port, node, (location, node.peek()))?;
    if node.rank() != 0 {
        return Ok(receive(port)?.1);
    }
    let (locations, peeks): (Vec<_>, Vec<_>) = heard.into_iter().unzip();
    let count = |peek| peeks.iter().filter(|other| **other == Some(peek)).count() as u32;
    let peekers = Peekers {
        kernel: count(Peek::Kernel),
        thread: count(Peek::Thread),
    };
    let shares = HostShare::of_all(&locations);
    for (rank, share) in (0..).zip(&shares).skip(1) {
        send(port, rank, &(share, peekers))?;
    }
    drain(port).map(|()| (shares[0], peekers))
}

fn collect<T: Serialize + DeserializeOwned>(
    port: &mut Port,
    node: &Node,
    own: T,
) -> Result<Vec<T>, RunError> {
    if node.rank() != 0 {
        return send(port, 0, &own).map(|()| Vec::new());
    }
    let mut heard = vec![(0, own)];
    for _ in 1..node.nodes() {
        heard.push(receive(port)?);
    }
    heard.sort_unstable_by_key(|(rank, _)| *rank);
    Ok(heard.into_iter().map(|(_, said)| said).collect())
}

/// Only polling moves what was sent, and the model is about to be prepared.
fn drain(port: &mut Port) -> Result<(), RunError> {
    while port.backlog() > 0 {
        std::thread::yield_now();
        port.poll()?;
    }
    Ok(())
}

fn send(port: &mut Port, machine: u32, value: &impl Serialize) -> Result<(), RunError> {
    let bytes =
        postcard::to_stdvec(value).map_err(|error| lost_between_nodes("a location", error))?;
    port.send(HOST, Address { machine, port: 0 }, &bytes)?;
    Ok(port.flush()?)
}

/// Gives the sender too. The driver ends the wait if a node is lost.
fn receive<T: DeserializeOwned>(port: &mut Port) -> Result<(u32, T), RunError> {
    loop {
        // It may come together with the abort of a node that was quick to fail.
        let health = port.poll();
        if let Some(message) = port.receive(HOST) {
            let value = postcard::from_bytes(message.bytes)
                .map_err(|error| lost_between_nodes("a location", error))?;
            return Ok((message.from.machine, value));
        }
        health?;
        std::thread::sleep(POLL);
    }
}
