//! Whole nodes and gateways, on loopback.

use std::net::UdpSocket;
use std::thread;

use peekwarp_driver::{ErrorKind, Gateway, Key, Link, Node, Options, Peers, Result, Traffic};

use crate::FAULTS;
use crate::cluster::{PATIENCE, ring, run};

/// Sites `a` and `b` of two nodes, with two gateways and one. Each address is this test's alone.
fn peers(subnet: u8) -> Peers {
    let reserved = UdpSocket::bind("127.0.0.1:0").unwrap();
    let port = reserved.local_addr().unwrap().port();
    let [a, b, c, d, e, f, g] =
        std::array::from_fn(|host| format!("127.78.{subnet}.{}:{port}", host + 1));
    format!("version 2\nsite a\ngateway {a}\ngateway {b}\n{c}\n{d}\nsite b\ngateway {e}\n{f}\n{g}")
        .parse()
        .unwrap()
}

/// Runs the four nodes, and the three gateways with these secrets.
fn grid<T: Send>(
    peers: &Peers,
    secrets: [&str; 3],
    node: impl Fn(Link) -> T + Sync,
) -> (Vec<T>, [Result<Traffic>; 3]) {
    let key = |secret: &str| Key::new(secret.repeat(16)).unwrap();
    let links = (0..4).map(|rank| Link::udp(peers, rank, &key("k")).unwrap());
    let links = links.collect();
    thread::scope(|scope| {
        let gateways = [0, 1, 2].map(|number| {
            let (site, index) = [("a", 0), ("a", 1), ("b", 0)][number];
            let gateway = Gateway::bind(peers, site, index, &key(secrets[number])).unwrap();
            scope.spawn(|| gateway.run(&Options::new().patience(PATIENCE)))
        });
        let nodes = run(links, node);
        (nodes, gateways.map(|gateway| gateway.join().unwrap()))
    })
}

#[test]
fn workers_stream_through_gateways_which_end_with_the_run() {
    let faults = FAULTS.parse().unwrap();
    let (nodes, gateways) = grid(&peers(1), ["k"; 3], |link| ring(link.with_faults(&faults)));
    assert_eq!(nodes, [Ok(()), Ok(()), Ok(()), Ok(())]);
    for traffic in gateways.map(Result::unwrap) {
        assert!(traffic.packets > 200 && traffic.refused == 0, "{traffic:?}");
    }
}

#[test]
fn a_gateway_with_another_key_forwards_nothing_and_is_named() {
    let (nodes, gateways) = grid(&peers(2), ["k", "k", "x"], |link| {
        Node::open(link, &Options::new().patience(PATIENCE)).unwrap_err()
    });
    for error in nodes {
        assert_eq!(error.kind(), ErrorKind::Silent);
        let message = error.to_string();
        assert!(
            message.starts_with("gateway 0 of site b does not answer"),
            "{error}"
        );
    }
    for error in gateways.map(Result::unwrap_err) {
        assert!(error.to_string().contains("had another key"), "{error}");
    }
}

#[test]
fn nodes_that_differ_in_their_sites_refuse_each_other() {
    let sockets = [(); 2].map(|()| UdpSocket::bind("127.0.0.1:0").unwrap());
    let [a, b] = sockets
        .each_ref()
        .map(|socket| socket.local_addr().unwrap());
    let files = [
        format!("version 2\nsite a\n{a}\nsite b\n{b}"),
        format!("{a}\n{b}"),
    ];
    let link = |(rank, socket)| {
        let peers = files[rank as usize].parse().unwrap();
        Link::udp_on(socket, &peers, rank, &Key::new([1; 16]).unwrap()).unwrap()
    };
    run((0..).zip(sockets).map(link).collect(), |link| {
        let error = Node::open(link, &Options::new()).unwrap_err().to_string();
        assert!(
            error.ends_with("node 0 has 1+0 1+0 and node 1 has none"),
            "{error}"
        );
    });
}
