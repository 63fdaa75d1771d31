//! `--backend myrinet`: a process for each node, against emulated devices.

use std::process::Command;

use peekwarp_driver::Link;
use peekwarp_driver::pci::Device;
use peekwarp_lanai::EmulatedDevice;
use serde_json::Value;
use tempfile::TempDir;

use crate::support::{digest, example, peekwarp, run, start};

struct Network {
    cards: Vec<EmulatedDevice>,
    folder: TempDir,
}

impl Network {
    fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join("routes"), "0 1 +1\n1 0 -1\n").unwrap();
        let plug = |link| EmulatedDevice::plug(folder.path(), link).unwrap();
        let cards = Link::memory(2).unwrap().into_iter().map(plug).collect();
        Self { cards, folder }
    }

    /// Runs `command` on both nodes, and gives what node 0 prints.
    fn run(&self, command: impl Fn() -> Command) -> Value {
        let [first, second] = [0, 1].map(|rank| {
            let (mut command, card) = (command(), self.cards[rank].address());
            let flags = format!(
                "--json --backend myrinet --sysfs . --routes routes --rank {rank} --device {card}"
            );
            start(command.args(flags.split(' ')).current_dir(&self.folder))
        });
        let report = first.finish().json();
        assert_eq!(second.finish().text(), "");
        for card in Device::list(&self.folder).unwrap() {
            assert!(!card.status().unwrap().running);
        }
        report
    }
}

#[test]
fn one_run_after_another_gives_the_sequential_digest() {
    let network = Network::new();
    let expected = digest(&mut peekwarp("run pcs --end 15 --backend sequential"));
    for workers in ["1", "2"] {
        let report = network.run(|| peekwarp(&format!("run pcs --end 15 --workers {workers}")));
        assert_eq!(report["digest"], expected);
    }
}

#[test]
fn the_cards_flag_ends_a_doomed_loop() {
    let expected = digest(&mut example("fixture", "run hazard --backend sequential"));
    let hazard = "run hazard --workers 1 --set fault=check --set signals=. --timer off";
    let report = Network::new().run(|| example("fixture", hazard));
    assert_eq!(
        (&report["digest"], report["preempted"].as_u64()),
        (&expected, Some(1))
    );
}

#[test]
fn polling_is_measured() {
    let polling = Network::new().run(|| peekwarp("bench poll"));
    // The time to the flag is a difference of two that a busy machine swamps, so it may be 0.
    assert!(
        polling["latency"]["median_ns"].as_f64() > Some(0.0),
        "{polling}"
    );
    assert!(
        polling["straggler_to_flag"]["samples"].as_u64() > Some(0),
        "{polling}"
    );
}

#[test]
fn bad_flags_are_explained() {
    let network = Network::new();
    std::fs::create_dir(network.folder.path().join("empty")).unwrap();
    let card = "--sysfs . --device 01:00.0";
    for (flags, words) in [
        ("--backend myrinet --sysfs empty".into(), "no Myrinet card"),
        (
            format!("--backend myrinet {card}"),
            "needs --routes FILE and --rank R",
        ),
        (
            format!("--backend lanai {card}"),
            "--device needs --backend myrinet",
        ),
        (format!("{card} --routes absent --rank 0"), "absent"),
        (format!("{card} --routes routes --rank 2"), "no rank 2"),
        (
            format!("{card} --routes routes --rank 0 --nodes 3"),
            "routes file names 2",
        ),
        (
            format!("{card} --routes routes --rank 0 --faults loss=0.1"),
            "faults",
        ),
        (
            format!("{card} --routes routes --rank 0 --workers 100"),
            "too little card memory",
        ),
        (
            "--backend lanai --workers 100".into(),
            "too little card memory",
        ),
    ] {
        run(peekwarp(&format!("run pcs {flags}")).current_dir(&network.folder)).fails(2, &[words]);
    }
}
