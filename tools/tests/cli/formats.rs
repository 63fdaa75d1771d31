//! What every later release must keep. The stored files and digests are never changed: a new version
//! of a format gets a new folder.

use std::fs;
use std::path::{Path, PathBuf};

use peekwarp_driver::{Key, Link, Peers};

use crate::support::{digest, peekwarp, run};

const SCENARIO_DIGEST: &str = "d48f7715c8fb2c31";

fn stored() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests/data/files-format-1")
}

#[test]
fn a_seed_keeps_its_answer_in_every_shipped_model() {
    for (model, expected) in [
        (
            "pcs --end 20 --set columns=4 --set rows=4",
            "a601622397ce897e",
        ),
        ("phold --end 5 --set objects=64", "33045d52a5563f86"),
        ("ising --end 3 --set size=32", "4fc185f3b1b3d26f"),
        ("epidemic --end 500 --set locations=50", "5cd2b1694020554c"),
        (
            "portables --end 50 --set columns=4 --set rows=4",
            "9e9a842474811f29",
        ),
        (
            "traffic --end 2000 --set columns=4 --set rows=4",
            "9662efe5071a609a",
        ),
        (
            "airport --end 500 --set columns=4 --set rows=4",
            "d3a5c92c51a46d86",
        ),
        (
            "network --end 6000 --set group_routers=2",
            "a8876f83124db6d3",
        ),
        (
            "network --end 6000 --set topology=fat_tree --set arity=3",
            "0c6e9156d83ec9b3",
        ),
        (
            "robots --end 200 --set size=8 --set robots=10",
            "821b134442e119f9",
        ),
        ("queueing --end 50 --set size=20", "375f8f5344d9cd94"),
    ] {
        assert_eq!(
            digest(&mut peekwarp(&format!("run {model}"))),
            expected,
            "{model}"
        );
    }
}

#[test]
fn a_scenario_and_its_tables_give_the_stored_output() {
    for format in ["csv", "jsonl"] {
        let out = tempfile::tempdir().unwrap();
        let mut command = peekwarp(&format!("run scenario.toml --format {format} --out"));
        command.arg(out.path()).current_dir(stored());
        assert_eq!(digest(&mut command), SCENARIO_DIGEST);
        let curve = |folder: &Path| fs::read_to_string(folder.join(format!("curve.{format}")));
        assert_eq!(curve(out.path()).unwrap(), curve(&stored()).unwrap());
    }
}

/// The snapshot is of three drawn stations, from before stations could be detailed.
#[test]
fn a_snapshot_of_queueing_goes_on() {
    let mut command = peekwarp("resume --end 60 --branch");
    command.arg(stored().join("../queueing-snapshot-3/store"));
    assert_eq!(digest(&mut command), "5910088d948d104d");
}

#[test]
fn a_cluster_file_and_a_profile_open() {
    let mut command = peekwarp(
        "run scenario.toml --backend simulated --cluster cluster.toml --placement profile.json",
    );
    assert_eq!(digest(command.current_dir(stored())), SCENARIO_DIGEST);
}

#[test]
fn a_comparison_s_tables_keep_their_columns() {
    let out = tempfile::tempdir().unwrap();
    let mut command = peekwarp("compare phold --set objects=8 --end 2 --seeds 1..2 --out");
    run(command.arg(out.path())).text();
    for table in ["runs.csv", "summary.csv"] {
        let header = |folder: &Path| {
            let text = fs::read_to_string(folder.join(table)).unwrap();
            text.lines().next().unwrap().to_owned()
        };
        assert!(
            header(out.path()).starts_with(&header(&stored())),
            "{table}"
        );
    }
}

#[test]
fn an_image_opens() {
    let listing = run(peekwarp("firmware disasm --image firmware.img").current_dir(stored()));
    assert!(listing.text().contains("::peek:\n"));
}

#[test]
fn peers_and_a_key_open() {
    let peers = Peers::read(stored().join("peers.txt")).unwrap();
    let expected = ["127.0.0.1:7000", "127.0.0.1:7001"].map(|peer| peer.parse().unwrap());
    assert_eq!(peers.addresses(), expected);
    Key::read(stored().join("key.txt")).unwrap();
}

#[test]
fn peers_in_sites_open() {
    let peers = Peers::read(stored().join("../peers-format-2/peers.txt")).unwrap();
    let expected = ["127.0.0.1:7000", "127.0.0.2:7000", "127.0.0.1:7000"];
    assert_eq!(
        peers.addresses(),
        expected.map(|peer| peer.parse().unwrap())
    );
    let socket = std::net::UdpSocket::bind("127.0.0.1:0").unwrap();
    let link = Link::udp_on(socket, &peers, 0, &Key::new([1; 16]).unwrap());
    assert_eq!(link.unwrap().sites(), [0, 0, 1]);
}

#[test]
#[cfg(target_os = "linux")]
fn routes_open() {
    let routes = peekwarp_driver::pci::Routes::read(stored().join("routes.txt"));
    assert_eq!(routes.unwrap().nodes(), 2);
}
