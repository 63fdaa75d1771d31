//! The shipped models and their scenario files.

use std::path::Path;

use crate::support::{peekwarp, run};

#[test]
fn every_shipped_scenario_runs() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../sim-models/scenarios");
    let files = folder
        .read_dir()
        .unwrap()
        .map(|entry| entry.unwrap().path());
    let scenarios: Vec<_> = files
        .filter(|file| file.extension().is_some_and(|ext| ext == "toml"))
        .collect();
    assert!(scenarios.len() >= 9);
    for scenario in scenarios {
        // The first patients come later.
        let end = if scenario.to_string_lossy().contains("queueing-") {
            100
        } else {
            2
        };
        let report = run(peekwarp(&format!("run --end {end} --json")).arg(&scenario)).json();
        assert!(report["committed"].as_u64() > Some(0), "{scenario:?}");
    }
}

#[test]
fn every_placement_gives_one_digest() {
    let folder = tempfile::tempdir().unwrap();
    let ising = |flags: &str| {
        let mut command = peekwarp(&format!(
            "run ising --set size=48 --end 3 --workers 3 --json {flags}"
        ));
        run(command.current_dir(&folder))
    };
    let digest = ising("--record-profile ising.json").json()["digest"].clone();
    for placement in [
        "model",
        "blocks",
        "round-robin",
        "ising.json",
        "ising.json --backend udp --nodes 2 --record-profile ising.json",
    ] {
        assert_eq!(
            ising(&format!("--placement {placement}")).json()["digest"],
            digest
        );
    }
    ising("--placement block").fails(2, &["`blocks`"]);
    ising("--placement ising.json --set block=8").fails(2, &["ising.json", "9 objects"]);
}
