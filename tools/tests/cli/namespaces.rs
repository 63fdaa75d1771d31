//! UDP between network namespaces, over a path with real faults.

use std::process::Command;
use std::sync::atomic::{AtomicU32, Ordering};

use crate::peers::Hosts;
use crate::support::{Finished, digest, peekwarp, run};

const MODEL: &str = "run phold --end 20";
const IPV4: [&str; 2] = ["192.0.2.1", "192.0.2.2"];
const IPV6: [&str; 2] = ["2001:db8::1", "2001:db8::2"];

/// A network namespace, which goes when this does.
pub struct Namespace(String);

impl Namespace {
    pub fn new() -> Self {
        static NEXT: AtomicU32 = AtomicU32::new(0);
        let number = NEXT.fetch_add(1, Ordering::Relaxed);
        let name = format!("peekwarp-{}-{number}", std::process::id());
        run(Command::new("ip").args(["netns", "add", &name])).text();
        Self(name)
    }

    pub fn command(&self, words: &str) -> Command {
        let mut command = Command::new("ip");
        command
            .args(["netns", "exec", &self.0])
            .args(words.split_whitespace());
        command
    }

    pub fn run(&self, words: &str) -> String {
        run(&mut self.command(words)).text()
    }

    /// The same program and arguments, in here.
    pub fn wrap(&self, inner: &Command) -> Command {
        let mut command = self.command("");
        command.arg(inner.get_program()).args(inner.get_args());
        command
    }

    /// Lays a cable to `other`, with a device of this `name` and one of the `addresses` at each end.
    pub fn connect(&self, other: &Self, name: &str, addresses: [String; 2]) {
        self.run(&format!(
            "ip link add {name} type veth peer name {name} netns {}",
            other.0
        ));
        for (space, address) in [self, other].into_iter().zip(addresses) {
            space.run(&format!("ip address add {address}/24 dev {name}"));
            // A virtual device would pass a train of datagrams on whole, where a real one cuts it up.
            space.run(&format!("ip link set {name} gso_max_segs 1 up"));
        }
    }
}

impl Drop for Namespace {
    fn drop(&mut self) {
        let _ = Command::new("ip")
            .args(["netns", "delete", &self.0])
            .status();
    }
}

/// Runs on two hosts whose firewalls drop what matches `rule`. Also says whether they dropped anything.
fn run_behind(rule: &str, peers: &str) -> ([Finished; 2], bool) {
    let spaces = [(); 2].map(|()| Namespace::new());
    spaces[0].connect(&spaces[1], "wire", IPV4.map(String::from));
    for (rank, space) in spaces.iter().enumerate() {
        if peers.contains('[') {
            space.run(&format!("ip address add {}/64 dev wire nodad", IPV6[rank]));
        }
        space.run("nft add table inet path");
        space.run("nft add chain inet path in { type filter hook input priority 0 ; }");
        space.run(&format!(
            "nft add rule inet path in udp dport 7000 {rule} counter drop"
        ));
    }
    let hosts = Hosts::new(peers);
    let nodes = [0, 1].map(|rank| {
        let mut command = spaces[rank as usize].command("");
        command
            .arg(env!("CARGO_BIN_EXE_peekwarp"))
            .args(MODEL.split(' '))
            .args(["--workers", "1", "--json", "--silence-timeout", "5"]);
        hosts.node(rank, command)
    });
    let finished = nodes.map(|node| node.finish());
    (
        finished,
        spaces
            .iter()
            .any(|space| !space.run("nft list ruleset").contains("packets 0 ")),
    )
}

fn ipv4() -> String {
    IPV4.map(|address| format!("{address}:7000\n")).concat()
}

#[track_caller]
fn assert_sequential([first, second]: [Finished; 2]) {
    assert_eq!(
        first.json()["digest"],
        digest(peekwarp(MODEL).args(["--backend", "sequential"]))
    );
    assert_eq!(second.text(), "");
}

#[test]
#[ignore = "needs root, iproute2 and nftables"]
fn a_run_survives_real_loss() {
    let (nodes, has_dropped) = run_behind("numgen random mod 100 < 10", &ipv4());
    assert!(has_dropped);
    assert_sequential(nodes);
}

#[test]
#[ignore = "needs root, iproute2 and nftables"]
fn no_datagram_is_too_large_for_a_tunnel() {
    for peers in [
        ipv4(),
        IPV6.map(|address| format!("[{address}]:7000\n")).concat(),
    ] {
        let (nodes, has_dropped) = run_behind("meta length > 1280", &peers);
        assert!(!has_dropped);
        assert_sequential(nodes);
    }
}

#[test]
#[ignore = "needs root, iproute2 and nftables"]
fn a_path_that_is_narrower_still_is_named() {
    let (nodes, has_dropped) = run_behind("meta length > 1100", &ipv4());
    assert!(has_dropped);
    nodes
        .iter()
        .for_each(|node| node.fails(1, &["takes none of its data", "192.0.2."]));
}
