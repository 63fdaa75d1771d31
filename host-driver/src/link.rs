//! How a node connects to its cluster.

use std::fmt;
use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::process::Command;
use std::sync::Arc;
use std::time::Instant;

use crate::card::Card;
use crate::emulation::{self, Board, Clock, Engine, Memory, NativeProcessor, Processor};
use crate::error::OrCannot;
use crate::filter::Filter;
use crate::gateway::{self, Credits, SiteWire, Sites, Uplink};
use crate::plan::{Plan, check_rank};
#[cfg(target_os = "linux")]
use crate::wire::shared::{self, SharedWire};
use crate::wire::udp::{self, UdpWire};
use crate::wire::{Doorbell, Envelopes, IntervalDoorbell, random};
use crate::{Error, Faults, Key, Options, Peers, Result, Wire};
#[cfg(target_os = "linux")]
use crate::{Image, pci};

/// One node's place in a cluster: its rank, and its end of the wire.
pub struct Link {
    rank: u32,
    nodes: u32,
    medium: Medium,
    /// Only a peers file gives any.
    sites: Option<Arc<Sites>>,
    faults: Option<Faults>,
    processor: Option<Box<dyn Processor>>,
    /// Once the link has been prepared.
    filter: Option<Filter>,
}

enum Medium {
    #[cfg(target_os = "linux")]
    Memory(Arc<std::fs::File>),
    Loopback(UdpSocket, Arc<[SocketAddr]>, Key),
    Udp(Box<UdpWire>),
    Other(Box<dyn Wire>),
    #[cfg(target_os = "linux")]
    Card(pci::Unloaded),
}

/// The parts of an emulated card that come with its link.
struct EmulatedParts {
    wire: Box<dyn Wire>,
    doorbell: Arc<dyn Doorbell>,
    processor: Box<dyn Processor>,
}

impl Link {
    fn new(rank: u32, nodes: u32, medium: Medium) -> Self {
        Self {
            rank,
            nodes,
            medium,
            sites: None,
            faults: None,
            processor: None,
            filter: None,
        }
    }

    /// The links of up to 256 nodes on this machine, joined by shared memory. Linux only.
    ///
    /// The memory has no name, so nothing is left behind however the nodes end.
    pub fn memory(nodes: u32) -> Result<Vec<Self>> {
        #[cfg(target_os = "linux")]
        {
            let most = shared::MAX_NODES;
            if !(1..=most).contains(&nodes) {
                let problem = format!("shared memory joins 1 to {most} nodes, not {nodes}");
                return Err(Error::input(problem));
            }
            let file = Arc::new(shared::create(nodes).or_cannot("create shared memory")?);
            Ok((0..nodes)
                .map(|rank| Self::new(rank, nodes, Medium::Memory(file.clone())))
                .collect())
        }
        #[cfg(not(target_os = "linux"))]
        Err(Error::input(format!(
            "joining {nodes} nodes by shared memory needs Linux"
        )))
    }

    /// The links of `nodes` on this machine, joined by UDP on loopback under a random key.
    ///
    /// The sockets are bound here, so no other program can take their ports.
    pub fn loopback(nodes: u32) -> Result<Vec<Self>> {
        check_rank(0, nodes)?;
        let sockets = (0..nodes)
            .map(|_| UdpSocket::bind((Ipv4Addr::LOCALHOST, 0)).or_cannot("listen on loopback"));
        let sockets = sockets.collect::<Result<Vec<_>>>()?;
        let peers = sockets
            .iter()
            .map(UdpSocket::local_addr)
            .collect::<Result<Arc<[_]>, _>>();
        let (peers, key) = (peers.or_cannot("find a socket's port")?, Key(random()?));
        let medium = |socket| Medium::Loopback(socket, peers.clone(), key.clone());
        Ok((0..)
            .zip(sockets)
            .map(|(rank, socket)| Self::new(rank, nodes, medium(socket)))
            .collect())
    }

    /// The link of node `rank` among `peers`, by UDP. Packets of other keys and runs are dropped.
    pub fn udp(peers: &Peers, rank: u32, key: &Key) -> Result<Self> {
        check_rank(rank, peers.addresses().len() as u32)?;
        let address = peers.listening_address(rank)?;
        let socket = UdpSocket::bind(address).or_cannot(format_args!("listen on {address}"))?;
        Self::udp_on(socket, peers, rank, key)
    }

    /// As [`udp`](Self::udp), on a socket that is bound already, so that the system can choose its port.
    pub fn udp_on(socket: UdpSocket, peers: &Peers, rank: u32, key: &Key) -> Result<Self> {
        let nodes = peers.addresses().len() as u32;
        check_rank(rank, nodes)?;
        let envelopes = Envelopes::new(key, rank, peers.sites().gateways().end)?;
        let wire = UdpWire::new(socket, peers.neighbours(rank)?, envelopes)?;
        Ok(Self {
            sites: Some(peers.sites().clone()),
            ..Self::new(rank, nodes, Medium::Udp(Box::new(wire)))
        })
    }

    /// Initialises MPI and links to its world. MPI is finalised when the node is dropped, which
    /// should be on the same thread. That would wait for every rank, so it is left out if one is lost.
    ///
    /// A world of another size than its launcher started is refused.
    #[cfg(feature = "mpi")]
    pub fn mpi_world() -> Result<Self> {
        let wire = crate::wire::mpi::MpiWire::owning(crate::MpiWorld::start()?);
        Ok(Self::custom(wire.rank, wire.nodes, wire))
    }

    /// Links to a duplicate of `communicator`, all of whose members must call this.
    ///
    /// The node calls MPI from its own thread and from its workers. That needs
    /// `MPI_THREAD_SERIALIZED`, or `MPI_THREAD_MULTIPLE` if anything but other links uses MPI meanwhile.
    /// The duplicate is emptied and freed if all members drop their nodes within two seconds of each other,
    /// and else by `MPI_Finalize` at the latest. So the node must be dropped before that.
    #[cfg(feature = "mpi")]
    pub fn mpi(communicator: &impl mpi::traits::Communicator) -> Result<Self> {
        let wire = crate::wire::mpi::MpiWire::duplicating(communicator)?;
        Ok(Self::custom(wire.rank, wire.nodes, wire))
    }

    /// The link of node `rank` by a real card. Opening the node loads `image` onto it.
    ///
    /// The card is then this node's alone, and is held in reset when the node is dropped.
    #[cfg(target_os = "linux")]
    pub fn card(device: pci::Device, image: Image, routes: pci::Routes, rank: u32) -> Result<Self> {
        let card = pci::Unloaded::new(device, image, &routes, rank)?;
        Ok(Self::new(rank, routes.nodes(), Medium::Card(card)))
    }

    /// The link of node `rank` of `nodes`, by any wire.
    pub fn custom(rank: u32, nodes: u32, wire: impl Wire + 'static) -> Self {
        Self::new(rank, nodes, Medium::Other(Box::new(wire)))
    }

    /// This node's number, from zero.
    pub fn rank(&self) -> u32 {
        self.rank
    }

    /// The number of nodes.
    pub fn nodes(&self) -> u32 {
        self.nodes
    }

    /// By rank, the index of each node's site. A site's ranks are consecutive, and without sites
    /// all are 0.
    pub fn sites(&self) -> Vec<u32> {
        let index = |rank| self.sites.as_ref().map_or(0, |sites| sites.index_of(rank));
        (0..self.nodes).map(|rank| index(rank) as u32).collect()
    }

    pub(crate) fn shape_of_sites(&self) -> Option<String> {
        let sites = self.sites.as_ref().filter(|sites| sites.all().len() > 1);
        sites.map(|sites| sites.shape())
    }

    /// Whether every node is known to be on this machine.
    pub fn is_local(&self) -> bool {
        match self.medium {
            #[cfg(target_os = "linux")]
            Medium::Memory(_) => true,
            Medium::Loopback(..) => true,
            _ => false,
        }
    }

    /// Injects `faults` into what this node sends.
    #[must_use]
    pub fn with_faults(mut self, faults: &Faults) -> Self {
        self.faults = Some(*faults);
        self
    }

    /// Has `processor` run the control program, in place of the natively compiled one.
    #[must_use]
    #[doc(hidden)]
    pub fn with_processor(mut self, processor: Box<dyn Processor>) -> Self {
        self.processor = Some(processor);
        self
    }

    /// The bare wire, with its faults, for a [`Board`](crate::emulation::Board) of one's own.
    #[doc(hidden)]
    pub fn into_wire(self) -> Result<Box<dyn Wire>> {
        Ok(self.into_parts()?.wire)
    }

    /// Refuses the `options` that opening a node would, but keeps the link, which can then tell the others.
    #[doc(hidden)]
    pub fn prepare(&mut self, options: &Options) -> Result<()> {
        Plan::new(self.rank, self.nodes, options)?;
        self.attach_filter(options)
    }

    fn attach_filter(&mut self, options: &Options) -> Result<()> {
        if self.filter.is_none() {
            self.filter = options.peek.attach(match &self.medium {
                Medium::Loopback(socket, ..) => Some(socket),
                Medium::Udp(wire) => Some(wire.socket()),
                _ => None,
            })?;
        }
        Ok(())
    }

    /// Starts the real card, or an emulated one on the real clock.
    pub(crate) fn into_card(mut self, options: &Options) -> Result<Card> {
        self.attach_filter(options)?;
        let filter = self.filter.take();
        #[cfg(target_os = "linux")]
        if let (Medium::Card(card), None, None) = (&self.medium, &self.faults, &self.processor) {
            return card.load(options).map(Card::real);
        }
        let start = Instant::now();
        let mut card = self.emulate(options, Box::new(move || start.elapsed()), true)?;
        card.filter = filter;
        Ok(card)
    }

    pub(crate) fn emulate(self, options: &Options, clock: Clock, threaded: bool) -> Result<Card> {
        let (rank, nodes) = (self.rank, self.nodes);
        let crosses_routers = matches!(self.medium, Medium::Udp(_));
        let sites = self.sites.as_ref();
        let has_gateways = sites.is_some_and(|sites| !sites.gateways().is_empty());
        let parts = self.into_parts()?;
        let mut options = options.clone();
        options.card_memory = options.card_memory.or(parts.processor.card_memory());
        let mut plan = Plan::new(rank, nodes, &options)?;
        if crosses_routers {
            plan.payload_bytes = udp::PAYLOAD_FOR_ANY_PATH;
        }
        if has_gateways {
            plan.payload_bytes -= gateway::OVERHEAD;
        }
        let sram = Memory::unnamed_file(plan.card_bytes as usize).or_cannot("map card memory")?;
        let queues =
            Memory::anonymous(plan.host_bytes() as usize).or_cannot("map receive queues")?;
        plan.configure(&sram, 0, |to| emulation::route(rank, to));
        let board = Board::new(sram.clone(), queues.clone(), 0, rank, parts.wire);
        let engine = Engine::new(board, parts.processor, clock);
        let doorbell = threaded.then_some(parts.doorbell);
        Ok(Card::new(plan, sram, queues, Some(engine), doorbell))
    }

    fn into_parts(self) -> Result<EmulatedParts> {
        let Self { rank, nodes, .. } = self;
        let udp = |wire: UdpWire| Ok((wire.doorbell()?, Box::new(wire) as Box<dyn Wire>));
        let (doorbell, mut wire): (Arc<dyn Doorbell>, Box<dyn Wire>) = match self.medium {
            #[cfg(target_os = "linux")]
            Medium::Memory(file) => {
                let wire = SharedWire::attach(&file, rank, nodes).or_cannot("map shared memory")?;
                (Arc::new(wire.doorbell()), Box::new(wire))
            }
            Medium::Loopback(socket, peers, key) => udp(UdpWire::new(
                socket,
                peers.iter().map(|&peer| vec![peer]).collect(),
                Envelopes::for_fresh_key(&key, rank, nodes),
            )?)?,
            Medium::Udp(wire) => {
                let uplink =
                    |sites: &Arc<Sites>| Uplink::new(sites.clone(), rank, Credits::default());
                match (self.sites.as_ref().and_then(uplink), self.sites) {
                    (Some(uplink), Some(sites)) => (
                        wire.doorbell()?,
                        Box::new(SiteWire::new(*wire, sites, uplink)),
                    ),
                    _ => udp(*wire)?,
                }
            }
            #[cfg(target_os = "linux")]
            Medium::Card(_) => {
                return Err(Error::input(
                    "a real card has its own wire, processor and clock, and takes no injected faults",
                ));
            }
            Medium::Other(wire) => (Arc::new(IntervalDoorbell::default()), wire),
        };
        if let Some(faults) = self.faults {
            wire = faults.wrap(wire, rank);
        }
        let processor = self
            .processor
            .unwrap_or_else(|| Box::new(NativeProcessor::default()));
        Ok(EmulatedParts {
            wire,
            doorbell,
            processor,
        })
    }
}

/// Holds `RANK NODES DESCRIPTOR`, and for UDP also `KEY PORT...`.
const VARIABLE: &str = "PEEKWARP_LINK";

/// Handing a link to a child process.
impl Link {
    /// Gives a [`memory`](Self::memory) or [`loopback`](Self::loopback) link to the process that
    /// `command` starts, which takes it with [`inherited`](Self::inherited). Linux only.
    ///
    /// Faults and a processor are not handed over.
    pub fn hand_to(self, command: &mut Command) -> Result<()> {
        #[cfg(target_os = "linux")]
        {
            let (file, details) = match self.medium {
                Medium::Memory(file) => (
                    file.try_clone().or_cannot("share memory")?.into(),
                    String::new(),
                ),
                Medium::Loopback(socket, peers, key) => {
                    let ports: String = peers
                        .iter()
                        .map(|peer| format!(" {}", peer.port()))
                        .collect();
                    (
                        socket.into(),
                        format!(" {}{ports}", u128::from_le_bytes(key.0)),
                    )
                }
                _ => {
                    return Err(Error::input(
                        "only a memory or loopback link can be handed over",
                    ));
                }
            };
            let descriptor = crate::linux::pass_to_child(file, command);
            command.env(
                VARIABLE,
                format!("{} {} {descriptor}{details}", self.rank, self.nodes),
            );
            Ok(())
        }
        #[cfg(not(target_os = "linux"))]
        Err(Error::input(format!(
            "starting {:?} as a node needs Linux",
            command.get_program()
        )))
    }

    /// The link that the parent process handed to this one, if any. Call it once.
    pub fn inherited() -> Result<Option<Self>> {
        let Some(value) = std::env::var_os(VARIABLE) else {
            return Ok(None);
        };
        let link = value.to_str().and_then(Self::adopt).ok_or_else(|| {
            Error::input(format!(
                "{VARIABLE} is set, but names no link from a launcher; unset it"
            ))
        });
        link.map(Some)
    }

    #[cfg(target_os = "linux")]
    fn adopt(value: &str) -> Option<Self> {
        let mut fields = value.split(' ');
        let (rank, nodes) = (fields.next()?.parse().ok()?, fields.next()?.parse().ok()?);
        check_rank(rank, nodes).ok()?;
        let file = crate::linux::inherit(fields.next()?.parse().ok()?).ok()?;
        let Some(key) = fields.next() else {
            // Files on disk have no seals, so a stale variable cannot make us write to one.
            nix::fcntl::fcntl(&file, nix::fcntl::FcntlArg::F_GET_SEALS).ok()?;
            let medium = Medium::Memory(Arc::new(file.into()));
            return (nodes <= shared::MAX_NODES).then(|| Self::new(rank, nodes, medium));
        };
        let key = Key(key.parse::<u128>().ok()?.to_le_bytes());
        let address = |port: &str| Some((Ipv4Addr::LOCALHOST, port.parse().ok()?).into());
        let peers: Arc<[SocketAddr]> = fields.map(address).collect::<Option<_>>()?;
        let socket = UdpSocket::from(file);
        let ours =
            peers.len() == nodes as usize && socket.local_addr().ok()? == peers[rank as usize];
        ours.then(|| Self::new(rank, nodes, Medium::Loopback(socket, peers, key)))
    }

    #[cfg(not(target_os = "linux"))]
    fn adopt(_: &str) -> Option<Self> {
        None
    }
}

impl fmt::Debug for Link {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "Link({} of {})", self.rank, self.nodes)
    }
}
