//! UDP nodes that are started one by one, as on separate hosts.

use std::fs;
use std::net::{Ipv4Addr, UdpSocket};
use std::process::Command;
use std::sync::atomic::{AtomicU8, Ordering};
use std::time::{Duration, Instant};

use tempfile::TempDir;

use crate::support::relay::{RelayFolder, signal};
use crate::support::{Running, digest, peekwarp, run, start};

const SECRET: &str = "a secret that only the tests share";

/// A peers file and a key file.
struct Hosts(TempDir);

impl Hosts {
    fn new(peers: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        fs::write(folder.path().join("peers"), peers).unwrap();
        fs::write(folder.path().join("key"), format!("{SECRET}\n")).unwrap();
        Self(folder)
    }

    /// Two free ports on a loopback address that no other test has.
    fn loopback() -> Self {
        static NEXT: AtomicU8 = AtomicU8::new(1);
        let [.., high, low] = std::process::id().to_be_bytes();
        let host = Ipv4Addr::new(127, NEXT.fetch_add(1, Ordering::Relaxed), high, low);
        let port = || UdpSocket::bind((host, 0)).unwrap();
        let lines = [port(), port()].map(|socket| format!("{}\n", socket.local_addr().unwrap()));
        Self::new(&lines.concat())
    }

    /// Node 0 takes the key from the file, and the others from the environment.
    fn node(&self, rank: u32, mut command: Command) -> Running {
        command
            .arg("--peers")
            .arg(self.0.path().join("peers"))
            .args(["--rank", &rank.to_string()]);
        match rank {
            0 => command.arg("--key-file").arg(self.0.path().join("key")),
            _ => command.env("PEEKWARP_KEY", SECRET),
        };
        start(&mut command)
    }
}

#[test]
fn peers_give_one_result_from_node_0() {
    let (hosts, model) = (Hosts::loopback(), "run pcs --end 15 --workers 1 --json");
    let [second, first] = [1, 0].map(|rank| hosts.node(rank, peekwarp(model)));
    assert_eq!(
        first.finish().json()["digest"],
        run(&mut peekwarp(model)).json()["digest"]
    );
    assert_eq!(second.finish().text(), "");
}

#[test]
fn nodes_that_differ_refuse_each_other() {
    for (other, why) in [
        ("pcs", "model"),
        ("phold --seed 2", "seed"),
        ("phold --set mean=2", "`mean`"),
    ] {
        let hosts = Hosts::loopback();
        let nodes = [(0, "phold"), (1, other)]
            .map(|(rank, model)| hosts.node(rank, peekwarp(&format!("run {model}"))));
        for finished in nodes.map(Running::finish) {
            assert!(finished.status > Some(0), "{finished:?}");
            assert!(
                finished.stderr.contains("differ") && finished.stderr.contains(why),
                "{finished:?}"
            );
        }
    }
}

#[test]
fn peers_need_a_key_and_a_rank_in_the_file() {
    let hosts = Hosts::loopback();
    let node = |more| {
        run(peekwarp(&format!("run pcs --peers peers {more}"))
            .env_remove("PEEKWARP_KEY")
            .current_dir(&hosts.0))
    };
    node("--rank 0").fails(2, &["--key-file", "PEEKWARP_KEY"]);
    node("--rank 2 --key-file key").fails(2, &["2"]);
    node("--rank 0 --key-file key --nodes 3").fails(2, &["the peers file lists 2"]);
}

#[test]
#[ignore = "slow: a silent node has ten seconds"]
fn a_peer_that_dies_never_starts_or_has_another_key_is_named() {
    let (killed, absent, stranger) = (Hosts::loopback(), Hosts::loopback(), Hosts::loopback());
    let relay = RelayFolder::new();
    let [survivor, _victim] = [0, 1].map(|rank| killed.node(rank, relay.command("--workers 1")));
    signal(relay.process_of(5), "KILL");
    let started = Instant::now();
    fs::write(
        stranger.0.path().join("key"),
        "quite another secret altogether",
    )
    .unwrap();
    let [wary, warier] = [0, 1].map(|rank| stranger.node(rank, peekwarp("run pcs")));
    let lonely = absent.node(0, peekwarp("run pcs"));
    for (running, name) in [
        (survivor, "node 1"),
        (lonely, "node 1"),
        (wary, "node 1"),
        (warier, "node 0"),
    ] {
        running.finish().fails(1, &[name]);
    }
    assert!(started.elapsed() < Duration::from_secs(15));
}

/// A network namespace, which goes when this does.
struct Namespace(String);

impl Namespace {
    fn new(number: u32) -> Self {
        let name = format!("peekwarp-{}-{number}", std::process::id());
        run(Command::new("ip").args(["netns", "add", &name])).text();
        Self(name)
    }

    fn command(&self, words: &str) -> Command {
        let mut command = Command::new("ip");
        command
            .args(["netns", "exec", &self.0])
            .args(words.split_whitespace());
        command
    }

    fn run(&self, words: &str) -> String {
        run(&mut self.command(words)).text()
    }
}

impl Drop for Namespace {
    fn drop(&mut self) {
        let _ = Command::new("ip")
            .args(["netns", "delete", &self.0])
            .status();
    }
}

#[test]
#[ignore = "needs root, iproute2 and nftables"]
fn udp_between_namespaces_survives_real_loss() {
    let spaces = [0, 1].map(Namespace::new);
    spaces[0].run(&format!(
        "ip link add wire type veth peer name wire netns {}",
        spaces[1].0
    ));
    for (number, space) in (1..).zip(&spaces) {
        space.run(&format!("ip address add 192.0.2.{number}/24 dev wire"));
        space.run("ip link set wire up");
        space.run("nft add table ip lossy");
        space.run("nft add chain ip lossy in { type filter hook input priority 0 ; }");
        space
            .run("nft add rule ip lossy in udp dport 7000 numgen random mod 100 < 10 counter drop");
    }
    let (hosts, model) = (
        Hosts::new("192.0.2.1:7000\n192.0.2.2:7000\n"),
        "run pcs --end 60",
    );
    let [first, second] = [0, 1].map(|rank| {
        let mut command = spaces[rank as usize].command("");
        command
            .arg(env!("CARGO_BIN_EXE_peekwarp"))
            .args(model.split(' '))
            .args(["--workers", "1", "--json"]);
        hosts.node(rank, command)
    });
    assert_eq!(
        first.finish().json()["digest"],
        digest(peekwarp(model).args(["--backend", "sequential"]))
    );
    assert_eq!(second.finish().text(), "");
    for rules in spaces.iter().map(|space| space.run("nft list ruleset")) {
        assert!(
            rules.contains("packets ") && !rules.contains("packets 0 "),
            "{rules}"
        );
    }
}
