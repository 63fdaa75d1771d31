//! UDP nodes that are started one by one, as on separate hosts.

use std::fs;
use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::process::Command;
use std::sync::atomic::{AtomicU8, Ordering};
use std::time::Duration;

use tempfile::TempDir;

use crate::support::relay::{RelayFolder, is_gone, signal};
use crate::support::{Running, example, peekwarp, run, start, wait_for};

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
        Self::on_loopback::<2>()
    }

    fn on_loopback<const NODES: usize>() -> Self {
        let lines = free_addresses::<NODES>().map(|address| format!("{address}\n"));
        Self::new(&lines.concat())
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

/// Longer than a test waits, so that no node ends by a timeout.
const PATIENT: &str = "--workers 1 --join-timeout 1h --silence-timeout 1h";

#[test]
fn a_node_that_refuses_its_input_tells_the_others_why() {
    for (odd, arguments, why) in [
        (1, "run relay --set slep=1", "did you mean `sleep`?"),
        (0, "run relay --set slep=1", "did you mean `sleep`?"),
        (2, "run missing.toml", "missing.toml"),
        (0, "run relay --out /dev/null/out", "/dev/null/out"),
        (0, "run relay --checkpoint /dev/null/k", "/dev/null/k"),
        (1, "run relay --nodes 2", "the peers file lists 3"),
        (1, "run relay --memory 5X", "--memory"),
        (1, "run relay --sede 2", "--sede"),
        (1, "run relay --backend threads", "needs --backend udp"),
        (2, "resume missing", "missing"),
        (2, "resume missing --seed 2", "--branch"),
        (2, "resume --branch", "name the folder"),
    ] {
        let hosts = Hosts::on_loopback::<3>();
        let nodes = [0, 1, 2].map(|rank| {
            let arguments = if rank == odd { arguments } else { "run relay" };
            hosts.node(rank, example("fixture", &format!("{arguments} {PATIENT}")))
        });
        for (rank, node) in (0..).zip(nodes) {
            match rank == odd {
                true => node.finish().fails(2, &[why]),
                false => node
                    .finish()
                    .fails(1, &[&format!("node {odd} gave up"), why]),
            }
        }
    }
}

#[test]
fn a_refusal_waits_for_the_nodes_that_start_after_it() {
    for order in [[0, 1, 2], [1, 0, 2], [1, 2, 0]] {
        let hosts = Hosts::on_loopback::<3>();
        let node = |rank, more| hosts.node(rank, peekwarp(&format!("run pcs {PATIENT} {more}")));
        let odd = node(order[0], "--set chanels=1");
        wait_for("the warning", || {
            let said = odd.stderr();
            (said.starts_with("error: ") && said.contains("to tell node")).then_some(())
        });
        let second = node(order[1], "");
        if order[1] == 0 {
            // Node 0 has taken over the telling.
            wait_for("the first to leave", || {
                is_gone(odd.child.id()).then_some(())
            });
        }
        for late in [second, node(order[2], "")] {
            late.finish().fails(1, &["gave up", "`channels`"]);
        }
        odd.finish().fails(2, &["`channels`"]);
    }
}

#[test]
fn nodes_that_all_refuse_their_input_each_say_so() {
    let hosts = Hosts::on_loopback::<3>();
    let command = format!("run pcs --set chanels=1 {PATIENT}");
    for node in [0, 1, 2].map(|rank| hosts.node(rank, peekwarp(&command))) {
        node.finish().fails(2, &["`channels`"]);
    }
}

#[test]
fn a_simulation_that_fails_before_it_joins_tells_the_others_too() {
    use peekwarp::driver::{Key, Peers};
    use peekwarp::{Backend, Cluster, Simulation};

    let hosts = Hosts::loopback();
    let other = hosts.node(0, peekwarp(&format!("run pcs {PATIENT}")));
    let peers = Peers::read(hosts.0.path().join("peers")).unwrap();
    let error = Simulation::new(peekwarp_models::Pcs::default())
        .cluster(Cluster::udp(&peers, 1, &Key::new(SECRET).unwrap()).unwrap())
        .backend(Backend::Sequential)
        .silence_timeout(Duration::from_secs(60))
        .run()
        .map(drop)
        .unwrap_err();
    let why = format!("node 1 gave up: {error}");
    other.finish().fails(1, &[&why]);
}

#[test]
#[ignore = "slow: it outlasts the five seconds after which a node is warned of"]
fn a_stopped_node_is_named_and_no_event_is_blamed() {
    let flags = "--workers 1 --event-timeout 4 --silence-timeout 7";
    let runs = [0, 1].map(|stopped| {
        let (hosts, relay) = (Hosts::loopback(), RelayFolder::new());
        let mut nodes = Vec::from([0, 1].map(|rank| hosts.node(rank, relay.command(flags))));
        relay.process_of(0);
        relay.process_of(5);
        let victim = nodes.remove(stopped);
        signal(victim.child.id(), "STOP");
        (stopped, nodes.remove(0), (victim, hosts, relay))
    });
    for (stopped, survivor, _kept) in runs {
        let finished = survivor.finish();
        let warning = format!("warning: node {stopped} has not answered");
        let error = format!("error: node {stopped} does not answer");
        finished.fails(1, &[&warning, &error]);
        assert!(!finished.stderr.contains("object"), "{finished:?}");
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
    node("--rank 0 --key-file key --nodes 3 --join-timeout 100ms")
        .fails(2, &["the peers file lists 2"]);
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
