//! What can be seen only from outside a process: what it prints, its exit status and its memory.
#![cfg(target_os = "linux")]

use std::path::Path;
use std::process::Command;

use peekwarp_test_support::process::{Finished, complaints, run};

/// Two workers on each backend. The feature `mpi` tests that one instead.
const BACKENDS: &[&str] = if cfg!(feature = "mpi") {
    &["mpi"]
} else {
    &["threads", "emulated", "udp"]
};

/// `test-models run ARGUMENTS` on two nodes, or on one with twice the workers.
fn command_line(backend: &str, workers_a_node: u32, arguments: &str) -> Vec<String> {
    let program = env!("CARGO_BIN_EXE_test-models");
    let mpirun = "mpirun -n 2 --allow-run-as-root --oversubscribe --bind-to none --quiet \
                  --mca btl self,vader --mca oob_tcp_if_include lo --mca mpi_yield_when_idle 1";
    let (launcher, workers) = match backend {
        "sequential" => ("", String::new()),
        "threads" => ("", format!("--workers {}", 2 * workers_a_node)),
        "mpi" => (mpirun, format!("--workers {workers_a_node}")),
        _ => ("", format!("--nodes 2 --workers {workers_a_node}")),
    };
    let rest = format!("run {arguments} --json --backend {backend} {workers}");
    launcher
        .split_whitespace()
        .chain([program])
        .chain(rest.split_whitespace())
        .map(String::from)
        .collect()
}

fn finish(words: &[String]) -> Finished {
    run(Command::new(&words[0]).args(&words[1..]))
}

fn digest(arguments: &str) -> serde_json::Value {
    finish(&command_line("sequential", 1, arguments)).json()["digest"].take()
}

#[test]
fn faults_under_speculation_print_nothing_and_change_nothing() {
    let oracle = digest("hazard");
    for backend in BACKENDS {
        for fault in ["panic", "no_such_object", "check", "spin", "print"] {
            let signals = tempfile::tempdir().unwrap();
            let arguments = format!(
                "hazard --set fault={fault} --set signals={}",
                signals.path().display()
            );
            let mut finished = finish(&command_line(backend, 1, &arguments));
            assert_eq!(complaints(&finished.stderr), "", "{backend} {fault}");
            finished.stdout = finished.stdout.replace("speculating\n", "");
            let json = finished.json();
            let count = |key| json[key].as_u64().unwrap();
            assert_eq!(json["digest"], oracle, "{backend} {fault}");
            assert!(count("rollbacks") > 0, "{backend} {fault}");
            match fault {
                "check" => assert_eq!((count("preempted"), count("forced")), (1, 0), "{backend}"),
                "spin" | "print" => assert!(count("forced") > 0, "{backend} {fault}"),
                _ => {}
            }
        }
    }
}

#[test]
fn real_faults_are_reported_once() {
    for backend in BACKENDS {
        let real = |rest| {
            finish(&command_line(
                backend,
                1,
                &format!("hazard --set rescue=never {rest}"),
            ))
        };
        real("--set fault=panic").fails(1, &["object 11", "time 2", "unguarded", "hazard.rs:"]);
        real("--set fault=past").fails(1, &["object 11", "bad send", "hazard.rs:"]);
        real("--set fault=spin --event-timeout 1s").fails(1, &["object 11", "time 2", "timeout"]);
    }
}

/// The largest peak of any process in the run, in MiB.
fn peak_of(backend: &str, rest: &str) -> u64 {
    let peaks = tempfile::tempdir().unwrap();
    let arguments = format!(
        "hog --end 200 --set state=8000000 --set event=500000 --set peaks={} {rest}",
        peaks.path().display()
    );
    let json = finish(&command_line(backend, 1, &arguments)).json();
    assert_eq!(json["committed"], 398);
    if rest.contains("awaited_peak") {
        assert_eq!(json["held_back_by_memory"], rest.contains("--memory"));
    }
    let read = |path: &Path| {
        std::fs::read_to_string(path)
            .unwrap()
            .parse::<u64>()
            .unwrap()
    };
    ["0", "1"]
        .map(|object| read(&peaks.path().join(object)))
        .into_iter()
        .max()
        .unwrap()
}

#[test]
fn a_large_object_racing_ahead_stays_within_the_budget() {
    // Saving before every event is the worst case. The timer might stop an event for its large copy, and so the race.
    let worst =
        "--timer off --tune interval=1,window=64,mode=optimistic,rebalance=off,selective=off";
    // Between two readings of its size, a process may save the state, restore it and save it again. The
    // allocator of another thread may still hold a fourth copy.
    let most = 80 + 4 * 8;
    for backend in BACKENDS {
        let unbounded = peak_of(backend, &format!("--set awaited_peak=200 {worst}"));
        assert!(unbounded >= 200, "{backend}: {unbounded} MiB");
        // At two thirds of the budget, it must hold back.
        for rest in [
            &format!("--set awaited_peak=53 {worst}"),
            "--tune interval=1",
            "",
        ] {
            let peak = peak_of(backend, &format!("--memory 80M {rest}"));
            assert!(peak <= most, "{backend} {rest}: {peak} MiB");
        }
    }
}

/// Runs `hazard` with its fault sure to begin.
fn hazard(backend: &str, rest: &str) -> Finished {
    let signals = tempfile::tempdir().unwrap();
    let arguments = format!("hazard {rest} --set signals={}", signals.path().display());
    finish(&command_line(backend, 1, &arguments))
}

#[test]
fn a_speculative_loop_that_allocates_or_emits_is_stopped_within_the_budget() {
    // The rescue waits until the loop has been stopped, so only the budget can have done that.
    let oracle = digest("hazard");
    for backend in BACKENDS {
        for fault in ["hoard", "emit", "devour"] {
            let out = tempfile::tempdir().unwrap();
            let rest = format!(
                "--set fault={fault} --memory 200M --out {}",
                out.path().display()
            );
            let json = hazard(backend, &rest).json();
            assert_eq!(json["digest"], oracle, "{backend} {fault}");
            assert!(json["forced"].as_u64() > Some(0), "{backend} {fault}");
            assert!(!out.path().join("spam.csv").exists());
        }
    }
}

#[test]
fn a_stopped_handler_may_fill_a_large_table_that_another_waits_for() {
    for backend in BACKENDS {
        let json = hazard(backend, "--set fault=table --memory 160M").json();
        assert_eq!(json["digest"], digest("hazard"), "{backend}");
        assert!(json["forced"].as_u64() > Some(0), "{backend}");
    }
}

#[test]
fn a_lock_that_an_endless_loop_keeps_is_named_and_does_not_outlast_the_wall_limit() {
    hazard(BACKENDS[0], "--set fault=keep_lock --max-wall 2s")
        .fails(1, &["cannot end", "stopped by force"]);
}

#[test]
fn events_that_hold_much_memory_for_a_while_fit_where_they_do_sequentially() {
    let arguments = "scratch --set megabytes=60 --memory 160M --end 80";
    let oracle = digest(arguments);
    for backend in BACKENDS {
        let json = finish(&command_line(backend, 2, arguments)).json();
        assert_eq!(json["digest"], oracle, "{backend}");
    }
}

#[test]
fn a_node_over_its_budget_undoes_its_own_speculation_with_no_pause() {
    for backend in BACKENDS {
        let json = hazard(backend, "--set fault=swell --memory 80M --timer off").json();
        assert_eq!(
            (&json["digest"], &json["pauses"]),
            (&digest("hazard"), &0.into()),
            "{backend}"
        );
    }
}

/// They are far more than a worker keeps, so without its own purges it would ask for pauses.
#[test]
fn a_worker_purges_its_own_retractions_with_no_pause_and_keeps_those_that_may_be_undone() {
    let (model, tune) = (
        "timeouts --end 8000",
        "--tune mode=optimistic,rebalance=off,window=64",
    );
    let json = finish(&command_line("simulated", 1, &format!("{model} {tune}"))).json();
    assert_eq!(
        (&json["digest"], &json["pauses"]),
        (&digest(model), &0.into())
    );
    assert!(json["rollbacks"].as_u64() > Some(1000), "{json}");
}

#[test]
fn a_model_that_cannot_fit_names_the_budget() {
    for backend in BACKENDS.iter().chain(&["sequential"]) {
        let hog = |rest| {
            finish(&command_line(
                backend,
                1,
                &format!("hog --end 500 --memory 80M {rest}"),
            ))
        };
        hog("--set growth=1000000").fails(1, &["budget of 80 MiB"]);
    }
    for backend in ["sequential", "threads"] {
        let arguments = "hog --end 5 --memory 80M --set state=200000000";
        finish(&command_line(backend, 1, arguments)).fails(2, &["budget of 80 MiB"]);
    }
}

#[test]
fn four_workers_on_one_core_always_end_with_one_digest() {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let cores = status
        .lines()
        .find_map(|line| line.strip_prefix("Cpus_allowed_list:"))
        .unwrap();
    let core = cores.trim().split([',', '-']).next().unwrap();
    let model = "chaos --set objects=9 --set events=2 --set ticks=3 --set timers=0.3 --end 6";
    let oracle = digest(model);
    for backend in BACKENDS {
        let confined = [
            ["taskset", "-c", core].map(String::from).to_vec(),
            command_line(backend, 2, model),
        ];
        // Nodes take far longer to start than to run this.
        for _ in 0..if *backend == "threads" { 200 } else { 40 } {
            assert_eq!(
                finish(&confined.concat()).json()["digest"],
                oracle,
                "{backend}"
            );
        }
    }
}
