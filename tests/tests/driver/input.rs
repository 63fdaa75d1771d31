use std::fmt::Debug;
use std::fs;

use peekwarp_driver::{
    ErrorKind, Faults, Gateway, Key, Link, Node, Options, Peers, Result, SteppedCard,
};

use crate::scratch;

#[track_caller]
pub fn refused(result: Result<impl Debug>, expected: &str) {
    let error = result.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Input);
    assert!(error.to_string().contains(expected), "{error}");
}

/// `text` as other editors would save it.
pub fn variants(text: &str) -> [Vec<u8>; 5] {
    let windows = format!("\u{FEFF}{}", text.replace('\n', "\r\n"));
    [
        text.trim_end().into(),
        text.replace('\n', "\r").into(),
        windows.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        windows.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        windows.into(),
    ]
}

#[test]
fn peers_and_keys_read_alike_from_any_editor() {
    let path = scratch("variants").join("file");
    for bytes in variants("# ranks\n127.0.0.1:7000\n\n  127.0.0.2:7001 # two\n") {
        fs::write(&path, bytes).unwrap();
        let expected = ["127.0.0.1:7000", "127.0.0.2:7001"].map(|peer| peer.parse().unwrap());
        assert_eq!(Peers::read(&path).unwrap().addresses(), expected);
    }
    for bytes in variants("a secret of some length\n") {
        fs::write(&path, bytes).unwrap();
        assert_eq!(Key::read(&path), Key::new("a secret of some length"));
    }
}

#[test]
fn bad_peers_and_keys_are_refused_with_the_place() {
    let path = scratch("bad-peers").join("peers");
    refused(Peers::read(&path), "cannot read the peers file");
    for (text, expected) in [
        ("# none", "found 0"),
        (
            "127.0.0.1:1\n127.0.0.1",
            "peers: line 2: \"127.0.0.1\" is not host:port",
        ),
        ("127.0.0.1:65536", "port from 1 to 65535"),
        ("0.0.0.0:5", "not the address of one host"),
        (
            "127.0.0.1:1\n\n127.0.0.1:1",
            "line 3: \"127.0.0.1:1\" is already the address of node 0",
        ),
        ("127.0.0.1:1\n[::1]:1", "mixes IPv4 and IPv6"),
        (&"127.0.0.1:1\n".repeat(70_000), "1 to 65536 lines"),
        (&"#".repeat(5 << 20), "larger than 4 MiB"),
    ] {
        fs::write(&path, text).unwrap();
        refused(Peers::read(&path), expected);
    }
    refused(Key::new("short\n"), "at least 16 bytes");
    let (peers, key) = ("127.0.0.1:1".parse().unwrap(), Key::new([1; 16]).unwrap());
    refused(Link::udp(&peers, 1, &key), "no rank 1");
}

const SITES: &str = "version 2\nsite a\ngateway 127.0.0.9:1\n127.0.0.1:1\n127.0.0.2:1\n\n\
    site b # far\n127.0.0.1:1\n\tgateway  127.0.0.9:1\t127.0.0.8:1\n";

#[test]
fn sites_read_alike_from_any_editor_and_give_each_rank_its_own() {
    let (path, expected) = (scratch("sites").join("peers"), SITES.parse().unwrap());
    for bytes in variants(SITES) {
        fs::write(&path, bytes).unwrap();
        assert_eq!(Peers::read(&path), Ok::<Peers, _>(SITES.parse().unwrap()));
    }
    let sites = |peers: Peers| {
        let socket = std::net::UdpSocket::bind("127.0.0.1:0").unwrap();
        let link = Link::udp_on(socket, &peers, 0, &Key::new([1; 16]).unwrap());
        link.unwrap().sites()
    };
    assert_eq!(sites(expected), [0, 0, 1]);
    for (text, expected) in [
        ("127.0.0.1:1\n127.0.0.2:1", [0, 0]),
        ("version = 2\n127.0.0.1:1\n127.0.0.2:1", [0, 0]),
        (
            "version 2\nsite a\n127.0.0.1:1\nsite b\n127.0.0.2:1",
            [0, 1],
        ),
    ] {
        assert_eq!(sites(text.parse().unwrap()), expected);
    }
    assert_eq!(Link::loopback(2).unwrap()[1].sites(), [0, 0]);
}

#[test]
fn bad_sites_are_refused_with_the_line() {
    for (old, new, expected) in [
        ("version 2", "", "line 2: \"site a\" needs `version 2`"),
        (
            "version 2",
            "version 3",
            "has version 3, and this release reads up to 2",
        ),
        ("version 2", "version two", "line 1: \"version two\" is not"),
        (
            "site b",
            "version 2",
            "line 7: \"version 2\" must be the first",
        ),
        ("site a", "", "line 3: \"gateway 127.0.0.9:1\" comes before"),
        (
            "site a",
            "127.0.0.5:1\nsite a",
            "line 2: \"127.0.0.5:1\" comes before",
        ),
        ("site b", "site a", "line 7: \"site a\" repeats line 2"),
        (
            "site b",
            "site den haag",
            "line 7: \"site den haag\" is not `site NAME`",
        ),
        (
            "site b",
            "site c\nsite b",
            "line 7: \"site c\" has no nodes",
        ),
        (
            "site b",
            "",
            "line 2: \"site a\" has a gateway, but there is no other",
        ),
        (
            "gateway 127.0.0.9:1",
            "",
            "line 2: \"site a\" has no gateway",
        ),
        ("# far", "\ngateway 127.0.0.7:1", "more gateways than nodes"),
        (
            "gateway 127.0.0.9:1",
            "gateway",
            "line 3: \"gateway\" is not `gateway INSIDE",
        ),
        (
            "127.0.0.8:1",
            "127.0.0.8",
            "line 9: \"127.0.0.8\" is not host:port",
        ),
        ("127.0.0.8:1", "127.0.0.8:2", "has two ports"),
        (
            "127.0.0.8:1",
            "127.0.0.9:1",
            "already the address of gateway 0 of site a",
        ),
        (
            "127.0.0.2:1",
            "127.0.0.9:1",
            "already the address of node 1",
        ),
    ] {
        refused(SITES.replacen(old, new, 1).parse::<Peers>(), expected);
    }
    let key = Key::new([1; 16]).unwrap();
    let bind = |text: &str, site, index| Gateway::bind(&text.parse().unwrap(), site, index, &key);
    refused(bind(SITES, "c", 0), "no site \"c\": its sites are a, b");
    refused(bind(SITES, "b", 1), "site b has no gateway 1");
    refused(bind("127.0.0.1:1", "a", 0), "names no gateway");
}

#[test]
fn faults_are_parsed_or_refused() {
    let faults: Faults = "loss=1, reorder=0.25,seed=9".parse().unwrap();
    assert_eq!(
        (faults.loss, faults.reorder, faults.corrupt, faults.seed),
        (1.0, 0.25, 0.0, 9)
    );
    refused("los=0.1".parse::<Faults>(), "the names are loss");
    refused("loss".parse::<Faults>(), "NAME=VALUE");
    for chance in ["1.5", "-0.1", "nan", "5%"] {
        refused(format!("loss={chance}").parse::<Faults>(), "from 0 to 1");
    }
}

#[test]
fn impossible_settings_are_refused() {
    let open = |options| Node::open(Link::loopback(1).unwrap().remove(0), &options);
    refused(open(Options::new().ports(0)), "1 to 255 ports");
    refused(open(Options::new().queue_bytes(5000)), "power of two");
    refused(
        open(Options::new().ports(100).card_memory(256 << 10)),
        "too little card memory",
    );
    refused(Link::loopback(0), "1 to 65536 nodes");
}

#[test]
fn the_smallest_card_has_the_documented_limits() {
    let card = |nodes, ports| {
        let wire = Link::loopback(1)?.remove(0).into_wire()?;
        let options = Options::new().ports(ports).card_memory(256 << 10);
        SteppedCard::new(Link::custom(0, nodes, wire), &options, Default::default)
    };
    for (nodes, ports) in [(3381, 1), (1024, 44), (2, 63)] {
        card(nodes, ports).unwrap();
        refused(card(nodes, ports + 1), "too little card memory");
    }
    refused(card(3382, 1), "too little card memory");
}

#[test]
fn any_bytes_give_routes_and_faults_or_an_error() {
    let path = scratch("any-bytes").join("routes");
    peekwarp_fuzz::check(&[b"# two\n0 1 +2 -3\n1 0 3 -2\n0 2\n"], |bytes| {
        fs::write(&path, bytes).unwrap();
        peekwarp_driver::pci::Routes::read(&path).is_ok()
    });
    peekwarp_fuzz::check(&[b"loss=0.05,reorder=1,seed=9"], |bytes| {
        String::from_utf8_lossy(bytes).parse::<Faults>().is_ok()
    });
}
