//! `--backend simulated`, its cluster files, and the studies.

use std::fs;

use crate::support::{digest, peekwarp, run};

const SMALL: &str = "run phold --set objects=32 --set events=2 --end 20";
const LONG_EVENTS: &str = "run phold --set objects=8 --set events=2 --set remote=1 \
    --set grain=exponential --set grain_us=200 --end 150 --backend simulated --nodes 8 --json";

#[test]
fn every_cluster_repeats_its_statistics_and_gives_the_sequential_digest() {
    let expected = digest(&mut peekwarp(&format!("{SMALL} --backend sequential")));
    let mut seconds = Vec::new();
    for flags in [
        "",
        "--cluster paper",
        "--cluster two-sites --workers 2",
        "--nodes 70",
    ] {
        let command = format!("{SMALL} --backend simulated --json {flags}");
        let report = run(&mut peekwarp(&command)).json();
        assert_eq!(report, run(&mut peekwarp(&command)).json());
        assert_eq!(report["digest"], expected);
        assert!(!seconds.contains(&report["seconds"]), "{flags}");
        seconds.push(report["seconds"].clone());
    }
}

#[test]
fn preemption_pays_when_events_are_long_and_often_undone() {
    let report = |preempt| run(peekwarp(LONG_EVENTS).args(["--preempt", preempt])).json();
    let (off, on) = (report("off"), report("on"));
    assert_eq!(
        (&off["digest"], &off["preempted"]),
        (&on["digest"], &0.into())
    );
    let gain = on["event_rate"].as_f64().unwrap() / off["event_rate"].as_f64().unwrap();
    assert!(gain > 1.12, "{gain}");
}

#[test]
fn a_cluster_file_changes_only_what_it_names() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("cluster.toml");
    let with = |text: &str| {
        fs::write(&path, text).unwrap();
        let command = format!("{SMALL} --backend simulated --json --cluster");
        run(peekwarp(&command).arg(&path))
    };
    let plain = run(&mut peekwarp(&format!(
        "{SMALL} --backend simulated --json"
    )))
    .json();
    assert_eq!(
        with("\u{feff}[network]\r\nlatency_us = 2.0\r\n").json(),
        plain
    );
    let slow = with("[network]\nlatency_us = 50").json();
    assert!(slow["seconds"].as_f64() > plain["seconds"].as_f64());
    with("\n[costs]\nevnt_us = 1").fails(2, &["cluster.toml:3", "event_us"]);
}

#[test]
fn flags_that_do_not_fit_are_refused() {
    for (flags, why) in [
        ("--cluster paper", "needs the backend `simulated`"),
        (
            "--schedule 1 --backend sequential",
            "needs the backend `simulated`",
        ),
        ("--schedules 1..2", "--backend simulated"),
        ("--backend simulated --cluster papr", "did you mean `paper`"),
        ("--backend simulated --nodes 5000", "from 1 to 4096"),
        ("--backend simulated --workers 0", "from 1 to 255"),
    ] {
        run(&mut peekwarp(&format!("{SMALL} {flags}"))).fails(2, &[why]);
    }
}

#[test]
fn schedules_run_in_a_batch() {
    let command = format!("{SMALL} --backend simulated --nodes 3 --schedules 1..4");
    let text = run(&mut peekwarp(&command)).text();
    assert!(
        text.contains("4 schedules gave the sequential answer"),
        "{text}"
    );
}

#[test]
fn each_study_prints_its_table_and_writes_its_plots() {
    for (part, rows, plots) in [
        ("paper", 6, 5),
        ("bound", 12, 0),
        ("map", 6, 1),
        ("scaling --nodes 4", 4, 1),
    ] {
        let folder = tempfile::tempdir().unwrap();
        let command = format!("study {part} --seeds 1 --events 100 --out");
        let text = run(peekwarp(&command).arg(folder.path())).text();
        assert!(
            text.starts_with("Simulated") && !text.contains("NaN"),
            "{text}"
        );
        assert_eq!(
            text.lines().filter(|line| line.starts_with('|')).count(),
            rows
        );
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), plots);
        if plots > 0 {
            run(peekwarp(&command).arg(folder.path())).fails(2, &["--overwrite"]);
        }
    }
    run(&mut peekwarp("study --measure")).fails(2, &["`study map` only"]);
    run(&mut peekwarp("study map --measure --nodes 4096")).fails(2, &["a core for each"]);
}
