//! UDP nodes that are started one by one, as on separate hosts.

use std::fs;
use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::process::Command;
use std::sync::atomic::{AtomicU8, Ordering};
use std::time::Duration;

use tempfile::TempDir;

use crate::support::relay::{RelayFolder, signal};
use crate::support::{Running, peekwarp, run, start};

const SECRET: &str = "a secret that only the tests share";

/// Free ports on a loopback address that no other test has.
pub fn free_addresses<const N: usize>() -> [SocketAddr; N] {
    static NEXT: AtomicU8 = AtomicU8::new(1);
    let [.., high, low] = std::process::id().to_be_bytes();
    let host = Ipv4Addr::new(127, NEXT.fetch_add(1, Ordering::Relaxed), high, low);
    let sockets = [(); N].map(|()| UdpSocket::bind((host, 0)).unwrap());
    sockets.map(|socket| socket.local_addr().unwrap())
}

/// A peers file and a key file.
pub struct Hosts(TempDir);

impl Hosts {
    pub fn new(peers: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        fs::write(folder.path().join("peers"), peers).unwrap();
        fs::write(folder.path().join("key"), format!("{SECRET}\n")).unwrap();
        Self(folder)
    }

    fn loopback() -> Self {
        let [first, second] = free_addresses();
        Self::new(&format!("{first}\n{second}\n"))
    }

    pub fn gateway(&self, mut command: Command) -> Running {
        let flags = ["--peers", "peers", "--key-file", "key"];
        start(command.args(flags).current_dir(&self.0))
    }

    /// Node 0 takes the key from the file, and the others from the environment.
    pub fn node(&self, rank: u32, mut command: Command) -> Running {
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
fn nodes_on_one_host_share_its_cores() {
    let hosts = Hosts::loopback();
    let page = hosts.0.path().join("run.html");
    let nodes = [0, 1].map(|rank| {
        let mut command = peekwarp("run phold --end 2 --report");
        command.arg(&page);
        hosts.node(rank, command)
    });
    for node in nodes {
        node.finish().text();
    }
    let workers = (std::thread::available_parallelism().unwrap().get() / 2).max(1) * 2;
    assert!(
        fs::read_to_string(page)
            .unwrap()
            .contains(&format!("phold on {workers} workers"))
    );
}

#[test]
#[ignore = "slow: it outlasts the ten seconds after which a silent node counts as dead"]
fn a_node_may_start_late() {
    let tests = [[0, 1], [1, 0]].map(|[early, late]| {
        let hosts = Hosts::loopback();
        (hosts.node(early, peekwarp("run pcs --end 5")), hosts, late)
    });
    std::thread::sleep(Duration::from_secs(13));
    for (early, hosts, late) in tests {
        assert!(
            early
                .stderr()
                .contains(&format!("warning: waiting up to 120s for node {late}"))
        );
        hosts
            .node(late, peekwarp("run pcs --end 5"))
            .finish()
            .text();
        early.finish().text();
    }
}

#[test]
#[ignore = "needs strace"]
fn only_node_0_looks_for_the_checkpoint_folder_before_it_is_made() {
    let hosts = Hosts::loopback();
    let looks = |rank| {
        let mut strace = Command::new("strace");
        strace
            .args(["-f", "-e", "trace=file", env!("CARGO_BIN_EXE_peekwarp")])
            .args("run pcs --join-timeout 100ms --checkpoint store".split(' '))
            .current_dir(&hosts.0);
        let finished = hosts.node(rank, strace).finish();
        assert!(finished.stderr.contains("does not answer"), "{finished:?}");
        finished
            .stderr
            .lines()
            .any(|call| call.contains("store\"") && !call.contains("execve"))
    };
    assert_eq!([0, 1].map(looks), [true, false]);
}

#[test]
#[ignore = "slow: a silent node has ten seconds"]
fn a_peer_that_dies_never_starts_or_has_another_key_is_named() {
    let (killed, absent, stranger) = (Hosts::loopback(), Hosts::loopback(), Hosts::loopback());
    let relay = RelayFolder::new();
    let [survivor, _victim] = [0, 1].map(|rank| killed.node(rank, relay.command("--workers 1")));
    signal(relay.process_of(5), "KILL");

    fs::write(
        stranger.0.path().join("key"),
        "quite another secret altogether",
    )
    .unwrap();
    let [wary, warier] =
        [0, 1].map(|rank| stranger.node(rank, peekwarp("run pcs --join-timeout 10")));
    let lonely = absent.node(0, peekwarp("run pcs --join-timeout 10"));
    for (running, name) in [
        (survivor, "node 1"),
        (lonely, "node 1"),
        (wary, "node 1"),
        (warier, "node 0"),
    ] {
        running.finish().fails(1, &[name]);
    }
}
