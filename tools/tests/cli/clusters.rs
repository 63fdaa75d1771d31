//! Nodes as processes: one answer, one result and one error on each wire.

use std::process::Command;

use crate::support::relay::{RelayFolder, is_gone, signal};
use crate::support::{digest, example, peekwarp, run, start, wait_for};

pub const FAULTS: &str = "--faults loss=0.05,duplicate=0.02,reorder=0.05,corrupt=0.01";
const SHAPES: [(u32, u32); 4] = [(2, 1), (2, 2), (3, 1), (3, 2)];

/// Makes a command run on so many nodes.
type OnNodes = fn(Command, u32) -> Command;

fn emulated(mut command: Command, nodes: u32) -> Command {
    command.args(["--backend", "emulated", "--nodes", &nodes.to_string()]);
    command
}

fn udp(mut command: Command, nodes: u32) -> Command {
    command.args(["--backend", "udp", "--nodes", &nodes.to_string()]);
    command
}

fn lanai(mut command: Command, nodes: u32) -> Command {
    command.args(["--backend", "lanai", "--nodes", &nodes.to_string()]);
    command
}

/// By Open MPI, unless the variable `MPIRUN` has another launcher and its flags.
#[cfg(feature = "mpi")]
fn mpi(command: Command, nodes: u32) -> Command {
    let open_mpi = "mpirun --allow-run-as-root --oversubscribe --bind-to none --mca btl self,vader \
                    --mca oob_tcp_if_include lo --timeout 80";
    let launcher = std::env::var("MPIRUN").unwrap_or(open_mpi.to_owned());
    let mut words = launcher.split_whitespace();
    let mut mpirun = Command::new(words.next().unwrap());
    mpirun.args(words).args(["-n", &nodes.to_string()]);
    mpirun
        .arg(command.get_program())
        .args(command.get_args())
        .args(["--backend", "mpi"]);
    mpirun
}

fn gives_the_sequential_digest(on_nodes: OnNodes) {
    for model in ["run pcs --end 15", "run phold --set objects=64 --end 10"] {
        let expected = digest(peekwarp(model).args(["--backend", "sequential"]));
        let shapes = SHAPES
            .map(|shape| (shape, ""))
            .into_iter()
            .chain([((3, 1), FAULTS)]);
        for ((nodes, workers), faults) in shapes {
            let arguments = format!("{model} --json --workers {workers} {faults}");
            let report = run(&mut on_nodes(peekwarp(&arguments), nodes)).json();
            assert_eq!(report["digest"], expected, "{arguments} on {nodes}");
            assert!(report["crossed"].as_u64() > Some(0));
        }
    }
}

/// The victim misbehaves until a straggler from another node reaches it.
fn survives_speculation(on_nodes: OnNodes) {
    let expected = digest(&mut example("fixture", "run hazard --backend sequential"));
    let survive = |(nodes, workers), more: &str| {
        let signals = tempfile::tempdir().unwrap();
        let mut command = example(
            "fixture",
            &format!("run hazard --json --workers {workers} {more} --set"),
        );
        command.arg(format!("signals={}", signals.path().display()));
        let finished = run(&mut on_nodes(command, nodes));
        assert!(!finished.stderr.contains("panicked"), "{finished:?}");
        let report = finished.json();
        assert_eq!(report["digest"], expected, "{more} on {nodes} x {workers}");
        report
    };
    for shape in SHAPES {
        // With no timer, only the card's flag ends this loop.
        assert_eq!(
            survive(shape, "--set fault=check --timer off")["preempted"],
            1
        );
    }
    assert!(survive((2, 1), "--set fault=spin")["forced"].as_u64() > Some(0));
    for fault in ["--set fault=panic", "--set fault=no_such_object"] {
        assert!(survive((2, 1), fault)["rollbacks"].as_u64() > Some(0));
    }
}

fn reports_a_real_fault_once(on_nodes: OnNodes) {
    let hazard = || example("fixture", "run hazard --set rescue=never --workers 1");
    let sequential = run(hazard().args(["--backend", "sequential"]));
    sequential.fails(1, &["object 11 failed at time 2", "unguarded"]);
    run(&mut on_nodes(hazard(), 3)).fails(1, &[&sequential.stderr]);
}

fn measures_polling(on_nodes: OnNodes) -> serde_json::Value {
    let polling = run(&mut on_nodes(peekwarp("bench poll --json"), 2)).json();
    for cost in [
        &polling["check_ns"],
        &polling["recv_ns"],
        &polling["latency"]["p99_ns"],
    ] {
        assert!(cost.as_f64() > Some(0.0), "{polling}");
    }
    polling
}

macro_rules! on {
    ($wire:ident) => {
        mod $wire {
            #[test]
            fn gives_the_sequential_digest() {
                super::gives_the_sequential_digest(super::$wire);
            }

            #[test]
            fn survives_speculation() {
                super::survives_speculation(super::$wire);
            }

            #[test]
            fn reports_a_real_fault_once() {
                super::reports_a_real_fault_once(super::$wire);
            }

            #[test]
            fn measures_polling() {
                let polling = super::measures_polling(super::$wire);
                assert_eq!(polling["iprobe_ns"].is_number(), stringify!($wire) == "mpi");
            }
        }
    };
}

on!(emulated);
on!(udp);
on!(lanai);
#[cfg(feature = "mpi")]
on!(mpi);

#[test]
fn bad_input_is_reported_once() {
    let cases: &[(&str, &[&str])] = &[
        (
            "run pcs --nodes 3 --set chanels=1",
            &["did you mean `channels`?"],
        ),
        (
            "run phold --nodes 3 --backend udp --set remote=2",
            &["remote"],
        ),
        ("run pcs --nodes 2 --out /dev/null", &["/dev/null"]),
        ("run /dev/null --nodes 2", &["not an ordinary file"]),
        (
            "run pcs --nodes 2 --backend threads",
            &["--nodes needs --backend emulated"],
        ),
        ("run pcs --nodes 0", &["--nodes"]),
        ("run pcs --nodes 300", &["at most 256"]),
        ("run pcs --faults loss=0.1", &["--faults needs"]),
        ("run pcs --nodes 2 --faults lose=0.1", &["lose", "loss"]),
        ("run pcs --peers peers", &["--rank"]),
        ("bench poll --backend threads", &["threads has none"]),
        #[cfg(not(feature = "mpi"))]
        ("run pcs --backend mpi", &["feature `mpi`"]),
    ];
    for (arguments, words) in cases {
        run(&mut peekwarp(arguments)).fails(2, words);
    }
}

#[test]
#[ignore = "slow: a node must be silent for longer than an event may take"]
fn a_stopped_node_is_lost_and_the_run_restarts() {
    // One that wakes as the others leave ends by itself, and was lost all the same.
    for wakes in [false, true] {
        let relay = RelayFolder::new();
        let flags = "--workers 1 --checkpoint store --event-timeout 3 --silence-timeout 4";
        let running = start(&mut udp(relay.command(flags), 2));
        let [first, second] = [0, 5].map(|object| relay.process_of(object));
        signal(second, "STOP");
        wait_for("node 0 to leave", || is_gone(first).then_some(()));
        if wakes {
            // It fails if the launcher has been quicker.
            run(Command::new("sh").args(["-c", &format!("kill -s CONT {second}")]));
        }
        let warning = "warning: node 1 does not answer node 0";
        wait_for("the restart", || {
            assert!(!is_gone(running.child.id()), "{}", running.stderr());
            running.stderr().contains("; restart 1 of").then_some(())
        });
        wait_for("the new node", || {
            (relay.process_of(5) != second).then_some(())
        });
        signal(running.child.id(), "TERM");
        let finished = running.finish();
        assert!(finished.stderr.contains(warning), "{finished:?}");
        assert_eq!(finished.json()["ended"], "interrupted");
    }
}

#[cfg(feature = "mpi")]
#[test]
fn under_mpi_a_rank_that_fails_alone_says_why_and_ends_the_job() {
    let mut mpirun = mpi(peekwarp("run pcs"), 1);
    mpirun
        .args([":", "-n", "1", env!("CARGO_BIN_EXE_peekwarp")])
        .args("run pcs --backend mpi --set chanels=1".split(' '));
    let finished = run(&mut mpirun);
    finished.fails(2, &["node 1 has failed", "did you mean `channels`?"]);
    assert!(finished.stderr.starts_with("error: "), "{finished:?}");
}

#[cfg(feature = "mpi")]
#[test]
fn under_mpi_a_world_that_lacks_started_ranks_is_refused() {
    let mut alone = peekwarp("run pcs --backend mpi");
    alone.envs([
        ("PMI_SIZE", "4"),
        ("OMPI_MCA_btl", "self"),
        ("OMPI_MCA_oob_tcp_if_include", "lo"),
    ]);
    run(&mut alone).fails(2, &["4 ranks were started", "world has 1"]);
}
