//! Sites joined by gateways: on loopback, and in network namespaces with no route between them.

use std::process::Command;

use crate::namespaces::Namespace;
use crate::peers::{Hosts, free_addresses};
use crate::support::{Running, digest, example, peekwarp, run, start, wait_for};

fn on_loopback() -> Hosts {
    let [a, b, c, d] = free_addresses();
    Hosts::new(&format!(
        "version 2\nsite a\ngateway {a}\n{b}\nsite b\ngateway {c}\n{d}\n"
    ))
}

#[test]
fn any_program_is_a_gateway_and_ends_with_the_run() {
    let (hosts, model) = (on_loopback(), "run pcs --end 10 --workers 1");
    let nodes = [0, 1].map(|rank| hosts.node(rank, peekwarp(&format!("{model} --json"))));
    let ours = hosts.gateway(peekwarp("gateway --site a --json"));
    let theirs = hosts.gateway(example("ring", "gateway --site b"));
    let [first, second] = nodes.map(Running::finish);
    assert_eq!(first.json()["digest"], digest(&mut peekwarp(model)));
    assert_eq!(second.text(), "");
    assert!(ours.finish().json()["packets"].as_u64() > Some(0));
    assert!(theirs.finish().text().starts_with("forwarded "));
}

#[test]
fn a_gateway_that_is_not_listed_or_never_starts_is_named() {
    let hosts = on_loopback();
    let gateway = |flags| {
        hosts
            .gateway(peekwarp(&format!("gateway {flags}")))
            .finish()
    };
    gateway("--site c").fails(2, &["its sites are a, b"]);
    gateway("--site a --index 1").fails(2, &["site a has no gateway 1"]);
    gateway("--site a --join-timeout 50ms").fails(1, &["gateway 0 of site b does not answer"]);
    let node = hosts.node(1, peekwarp("run pcs --join-timeout 50ms"));
    node.finish()
        .fails(1, &["gateway 0 of site b does not answer node 1"]);
}

/// The same private addresses at both sites, and a gateway of each on a network with the path.
const INSIDE: &str = "203.0.113";
const OUTSIDE: [&str; 2] = ["192.0.2", "198.51.100"];

/// Two sites of two nodes. Between their gateways lies a relay, which stands in for netem: it
/// delays each datagram by 1.4 ms and loses one in a hundred.
struct Grid {
    /// By site: where the nodes run, and where the gateway runs.
    sites: [[Namespace; 2]; 2],
    /// Each site takes the near end of the path for the other's gateway.
    hosts: [Hosts; 2],
    _relay: Running,
    _path: Namespace,
}

impl Grid {
    fn new() -> Self {
        let path = Namespace::new();
        let sites = OUTSIDE.map(|outside| {
            let [nodes, gateway] = [(); 2].map(|()| Namespace::new());
            nodes.run("ip link set lo up");
            nodes.connect(
                &gateway,
                "inside",
                [1, 9].map(|host| format!("{INSIDE}.{host}")),
            );
            gateway.connect(
                &path,
                &outside[..3],
                [1, 2].map(|host| format!("{outside}.{host}")),
            );
            [nodes, gateway]
        });
        let hosts = [0, 1].map(|own| {
            let site = |index: usize| {
                let host = if index == own { 1 } else { 2 };
                format!(
                    "site {}\ngateway {INSIDE}.9:7000 {}.{host}:7000\n{INSIDE}.1:7000\n{INSIDE}.1:7001\n",
                    ["a", "b"][index],
                    OUTSIDE[own],
                )
            };
            Hosts::new(&format!("version 2\n{}{}", site(0), site(1)))
        });
        let [a, b] = OUTSIDE;
        let ways = format!("1400 0.01 {a}.2:7000={b}.1:7000 {b}.2:7000={a}.1:7000");
        Self {
            sites,
            hosts,
            _relay: start(&mut path.wrap(&example("slow_path", &ways))),
            _path: path,
        }
    }

    fn gateways(&self) -> [Running; 2] {
        [0, 1].map(|site| {
            let command = peekwarp(&format!("gateway --json --site {}", ["a", "b"][site]));
            self.hosts[site].gateway(self.sites[site][1].wrap(&command))
        })
    }

    fn nodes(&self, command: &Command) -> [Running; 4] {
        [0, 1, 2, 3].map(|rank| {
            let site = rank as usize / 2;
            let mut command = self.sites[site][0].wrap(command);
            command.args(["--workers", "1", "--json"]);
            self.hosts[site].node(rank, command)
        })
    }

    /// Runs `command` on every node, and compares its answer with that of `model` on one thread.
    fn assert_sequential(&self, command: &Command, model: &str) {
        let gateways = self.gateways();
        let [first, others @ ..] = self.nodes(command).map(Running::finish);
        let sequential = digest(peekwarp(model).args(["--backend", "sequential"]));
        assert_eq!(first.json()["digest"], sequential);
        assert_eq!(others.map(|node| node.text()), ["", "", ""]);
        for traffic in gateways.map(|gateway| gateway.finish().json()) {
            assert!(
                traffic["packets"].as_u64() > traffic["batches"].as_u64(),
                "{traffic}"
            );
        }
    }
}

#[test]
#[ignore = "needs root and iproute2"]
fn sites_with_no_route_between_them_give_the_sequential_answer() {
    let (grid, model) = (Grid::new(), "run phold --end 20");
    for ([nodes, _], outside) in grid.sites.iter().zip(OUTSIDE) {
        let route = run(&mut nodes.command(&format!("ip route get {outside}.1")));
        assert!(route.stderr.contains("unreachable"), "{route:?}");
    }
    grid.assert_sequential(&peekwarp(model), model);
}

#[test]
#[ignore = "needs root and iproute2, and a silent gateway has ten seconds"]
fn every_node_names_a_killed_gateway_and_resume_finishes_the_run() {
    let (grid, folder) = (Grid::new(), tempfile::tempdir().unwrap());
    let (model, store) = (
        "run phold --set objects=64 --end 100",
        folder.path().join("store"),
    );
    let [survivor, victim] = grid.gateways();
    let nodes = grid.nodes(
        peekwarp(model)
            .args(["--checkpoint-every", "100ms", "--checkpoint"])
            .arg(&store),
    );
    wait_for("a snapshot", || {
        let mut snapshots = std::fs::read_dir(&store).ok()?.flatten();
        snapshots.find(|snapshot| snapshot.path().join("manifest").exists())
    });
    drop(victim);
    let killed = std::time::Instant::now();
    for process in nodes.into_iter().chain([survivor]) {
        process
            .finish()
            .fails(1, &["gateway 0 of site b does not answer"]);
        println!("ended {:.1?} after the gateway", killed.elapsed());
    }
    grid.assert_sequential(peekwarp("resume").arg(&store), model);
}
