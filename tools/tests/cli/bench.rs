//! The table of whole runs, and its workloads. Its figures are not tested, only that it measures.

use crate::support::{digest, peekwarp, run};

#[test]
fn the_table_has_the_rows_asked_for() {
    let table =
        run(peekwarp("bench table --turns 1 --only").arg("PHOLD with events of 200 µs")).text();
    let rows: Vec<_> = table
        .lines()
        .filter(|line| line.starts_with("| PHOLD"))
        .collect();
    let [figures, commands] = rows[..] else {
        panic!("{table}")
    };
    let ratio: f64 = figures.split(" | ").nth(1).unwrap().parse().unwrap();
    assert!(
        ratio > 0.0 && !figures.contains(" 0.0 MB") && commands.contains("--preempt off"),
        "{table}"
    );

    run(&mut peekwarp("bench table --only nonesuch")).fails(2, &["nonesuch"]);
}

#[test]
fn every_workload_gives_one_digest() {
    for workload in [
        "gates --set units=2 --set bits=6 --set period=100 --end 1000",
        "shop --set stations=20 --set warm_up=5 --set horizon=30",
        "shop --set stations=20 --set patience=none --end 30",
        "directory --set servers=8 --set entries=50 --end 40",
        "gossip --set peers=100 --end 2000",
        "market --set traders=20 --end 130",
    ] {
        let command = |flags| peekwarp(&format!("bench workload {workload} {flags}"));
        let report = run(&mut command("--json")).json();
        assert!(
            report["committed"].as_u64() > Some(1000) && report["digest"].is_string(),
            "{workload}: {report}"
        );
        assert_eq!(
            digest(&mut command("--workers 2")),
            report["digest"],
            "{workload}"
        );
    }
}

#[test]
fn a_workload_refuses_a_bad_setting_by_name() {
    for (setting, why) in [
        ("bit=8", "no such parameter"),
        ("bits=many", "expected u32"),
        ("bits", "KEY=VALUE"),
    ] {
        run(peekwarp("bench workload gates --set").arg(setting)).fails(2, &[setting, why]);
    }
}
