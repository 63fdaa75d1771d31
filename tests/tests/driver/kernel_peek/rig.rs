//! Two UDP nodes, of which the second peeks in the kernel and has a card that can be held still.

use std::io::Write;
use std::net::{SocketAddr, UdpSocket};
use std::process::Command;
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle, ThreadId};

use nix::sched::{CloneFlags, unshare};
use peekwarp_driver::emulation::{Board, NativeProcessor, Processor};
use peekwarp_driver::{
    Gateway, Key, Kind, Link, Node, Options, Peek, Peers, Port, Result, Traffic,
};

use crate::at;
use crate::cluster::{next, wait_for};

/// Says so past the harness, which hides what a passing test prints.
pub fn skip(why: impl std::fmt::Display) {
    let line = format!("skipped {}: {why}\n", thread::current().name().unwrap());
    std::io::stderr().write_all(line.as_bytes()).unwrap();
}

/// Who may run the receiver's control program. While nobody may, only the kernel raises flags.
#[derive(Clone, Copy, PartialEq)]
pub enum Driver {
    Anybody,
    Nobody,
    Only(ThreadId),
}

struct Gated(NativeProcessor, Arc<Mutex<Driver>>);

impl Processor for Gated {
    fn run(&mut self, board: &mut Board) -> Result<bool> {
        let driver = self.1.lock().unwrap();
        let may_run = [Driver::Anybody, Driver::Only(thread::current().id())].contains(&driver);
        Ok(may_run && self.0.run(board)?)
    }
}

#[derive(Clone, Copy, Debug)]
pub enum Path {
    Loopback,
    Gateways,
    /// A virtual cable between two namespaces, with an address at each end.
    Cable([&'static str; 2]),
}

pub const PATHS: [Path; 4] = [
    Path::Loopback,
    Path::Gateways,
    Path::Cable(["192.0.2.1", "192.0.2.2"]),
    Path::Cable(["2001:db8::1", "2001:db8::2"]),
];

pub struct Pair {
    pub sender: Port,
    /// The first is for the tests to leave alone.
    pub receivers: [Port; 2],
    /// Copies of the two nodes' sockets.
    pub sockets: [UdpSocket; 2],
    driver: Arc<Mutex<Driver>>,
    nodes: [Node; 2],
    gateways: Vec<JoinHandle<Result<Traffic>>>,
}

/// Runs `test` on each of the `paths`, or says why not.
pub fn on(paths: &[Path], test: impl Fn(&mut Pair)) {
    for path in paths {
        println!("on {path:?}");
        match Pair::new(*path) {
            Ok(mut pair) => {
                test(&mut pair);
                pair.close();
            }
            Err(why) => return skip(why),
        }
    }
}

impl Pair {
    fn new(path: Path) -> Result<Self, Box<dyn std::error::Error>> {
        let bind = |()| UdpSocket::bind("127.0.0.1:0").unwrap();
        let sockets = match path {
            Path::Cable(addresses) => cable(addresses)?,
            _ => [(); 2].map(bind),
        };
        let [a, b] = sockets.each_ref().map(address);
        // The nodes hold their ports, so no other test has a gateway at these addresses.
        let [c, d] = [a, b].map(|node| format!("127.79.0.1:{}", node.port()));
        let (peers, sites) = match path {
            Path::Gateways => (
                format!("version 2\nsite a\ngateway {c}\n{a}\nsite b\ngateway {d}\n{b}"),
                &["a", "b"][..],
            ),
            _ => (format!("{a}\n{b}"), &[][..]),
        };
        let (peers, key): (Peers, _) = (peers.parse().unwrap(), Key::new([1; 16]).unwrap());
        let link = |rank: u32| {
            let socket = sockets[rank as usize].try_clone().unwrap();
            Link::udp_on(socket, &peers, rank, &key).unwrap()
        };
        let driver = Arc::new(Mutex::new(Driver::Anybody));
        let gated = Box::new(Gated(NativeProcessor::default(), driver.clone()));
        let options = Options::new().ports(2);
        let (receiver, mut receivers) = Node::start(
            link(1).with_processor(gated),
            &options.clone().peek(Peek::Kernel),
        )?;
        let gateway = |site: &&str| {
            let gateway = Gateway::bind(&peers, site, 0, &key).unwrap();
            thread::spawn(|| gateway.run(&Options::new()))
        };
        let gateways = sites.iter().map(gateway).collect();
        let (sender, mut senders) = thread::scope(|scope| {
            let sender = scope.spawn(|| Node::open(link(0), &options).unwrap());
            let joined = receiver.join(&mut receivers[0], &options, &mut || Ok(()));
            joined.map(|()| sender.join().unwrap()).unwrap()
        });
        let nodes = [sender, receiver];
        let peeks = nodes.each_ref().map(Node::peek);
        assert_eq!(peeks, [Some(Peek::Thread), Some(Peek::Kernel)]);
        Ok(Self {
            sender: senders.remove(0),
            receivers: receivers.try_into().unwrap(),
            sockets,
            driver,
            nodes,
            gateways,
        })
    }

    fn close(self) {
        self.allow(Driver::Anybody);
        thread::scope(|scope| {
            for node in self.nodes {
                scope.spawn(|| node.close([]).unwrap());
            }
        });
        for gateway in self.gateways {
            gateway.join().unwrap().unwrap();
        }
    }

    pub fn allow(&self, driver: Driver) {
        *self.driver.lock().unwrap() = driver;
    }

    pub fn start(&mut self, port: usize, clock: f64, target: u32) {
        wait_for(|| {
            self.receivers[port]
                .start_checking(clock, target)
                .then_some(())
        });
    }

    pub fn is_flagged(&self) -> bool {
        self.receivers[1].check_causality_inconsistency()
    }

    pub fn await_flag(&mut self) {
        wait_for(|| {
            self.sender.poll().unwrap();
            self.is_flagged().then_some(())
        });
    }

    /// After a timeout the sender holds all but one packet back, until a card that is held still has answered.
    pub fn is_flagged_before_a_timeout(&mut self) -> bool {
        let resent = self.nodes[0].counters().resent;
        wait_for(|| {
            self.sender.poll().unwrap();
            let is_flagged = self.is_flagged();
            (is_flagged || self.nodes[0].counters().resent != resent).then_some(is_flagged)
        })
    }

    pub fn send(&mut self, messages: &[(Kind, Vec<u8>)]) {
        for (kind, bytes) in messages {
            self.sender.send(*kind, at(1, 1), bytes).unwrap();
        }
        self.sender.flush().unwrap();
    }

    /// Lets the card run, and asserts that these messages come, intact.
    pub fn receive(&mut self, messages: &[(Kind, Vec<u8>)]) {
        self.allow(Driver::Anybody);
        for (_, bytes) in messages {
            assert_eq!(&next(&mut self.receivers[1]), bytes);
        }
    }
}

pub fn address(socket: &UdpSocket) -> SocketAddr {
    socket.local_addr().unwrap()
}

/// A socket in each of two new namespaces. They have no names, and go with their sockets.
fn cable(addresses: [&str; 2]) -> nix::Result<[UdpSocket; 2]> {
    fn ip(words: String) {
        let status = Command::new("ip").args(words.split(' ')).status();
        assert!(status.unwrap().success(), "ip {words}");
    }
    fn bind(address: &str) -> UdpSocket {
        let prefix = if address.contains(':') {
            "64 nodad"
        } else {
            "24"
        };
        ip(format!("address add dev wire {address}/{prefix}"));
        ip("link set wire up".to_owned());
        UdpSocket::bind((address, 0)).unwrap()
    }
    // A namespace belongs to a thread, and to the processes that it starts.
    let near = move || {
        unshare(CloneFlags::CLONE_NEWNET)?;
        let near = nix::unistd::gettid();
        let far = move || {
            unshare(CloneFlags::CLONE_NEWNET).unwrap();
            ip(format!(
                "link add wire type veth peer name wire netns {near}"
            ));
            bind(addresses[1])
        };
        let far = thread::scope(|scope| scope.spawn(far).join().unwrap());
        Ok([bind(addresses[0]), far])
    };
    thread::scope(|scope| scope.spawn(near).join().unwrap())
}
