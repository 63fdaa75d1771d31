//! The examples with processes, against the means of the same programs in SimPy.
//!
//! They are run as the programs that they are. `cargo test` builds them unless it is given `--test`.

use std::process::Command;

use serde_json::Value;

/// The mean of a result over 40 seeds.
fn mean(example: &str, result: &str) -> f64 {
    let tests = std::env::current_exe().unwrap();
    let path = tests
        .parent()
        .unwrap()
        .with_file_name("examples")
        .join(example);
    let output = Command::new(path.with_extension(std::env::consts::EXE_EXTENSION))
        .args(["run", "--json", "--seeds=1..40", "--max-wall=100s"])
        .output()
        .expect("run `cargo build -p peekwarp-examples --examples` first");
    assert!(output.status.success(), "{output:?}");
    let printed: Value = serde_json::from_slice(&output.stdout).unwrap();
    printed["results"][result]["mean"].as_f64().unwrap()
}

#[test]
fn the_examples_agree_with_simpy() {
    // Each tolerance is about four standard errors of this mean.
    for (example, result, expected, tolerance) in [
        ("pathway", "stay", 77.1, 1.5),
        ("machine_shop", "parts", 33_117.0, 220.0),
        ("gas_station", "stay", 41.25, 1.4),
    ] {
        let mean = mean(example, result);
        assert!((mean - expected).abs() < tolerance, "{example}: {mean}");
    }
}
