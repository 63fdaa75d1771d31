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
    assert!(scenarios.len() >= 8);
    for scenario in scenarios {
        let report = run(peekwarp("run --end 2 --json").arg(&scenario)).json();
        assert!(report["committed"].as_u64() > Some(0), "{scenario:?}");
    }
}
