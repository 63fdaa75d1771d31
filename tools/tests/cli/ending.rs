//! Signals, limits of time, and the death of a process.

use std::fs;
use std::os::unix::process::CommandExt;
use std::time::{Duration, Instant};

use crate::support::relay::{RelayFolder, is_gone, signal};
use crate::support::{digest, example, run, start, wait_for};

#[test]
fn a_signal_ends_the_run_as_if_that_were_its_end() {
    let cases = [
        ("--backend sequential", "INT", 1),
        ("--workers 2", "TERM", 1),
        ("--nodes 2", "TERM", 1),
        // A batch system's warning.
        ("--workers 2", "USR1", 1),
        ("--nodes 2", "USR1", -1),
        // A terminal signals the whole group.
        ("--backend udp --nodes 3", "INT", -1),
    ];
    for (backend, name, sign) in cases {
        let relay = RelayFolder::new();
        let running = start(
            relay
                .command(backend)
                .args(["--out", "cut"])
                .process_group(0),
        );
        let nodes = [0, 3, 5].map(|object| relay.process_of(object));
        let read = |name: &str| fs::read(relay.folder().join(name).join("hops.csv"));
        wait_for("some output", || {
            read("cut").ok().filter(|bytes| !bytes.is_empty())
        });
        signal(sign * i64::from(running.child.id()), name);
        let report = running.finish().json();
        assert_eq!(report["ended"], "interrupted");
        assert!(nodes.into_iter().all(is_gone));
        let whole = format!("--backend sequential --out whole --end {}", report["time"]);
        assert_eq!(
            report["digest"],
            run(&mut relay.command(&whole)).json()["digest"],
            "{backend}"
        );
        assert!(read("cut").unwrap() == read("whole").unwrap(), "{backend}");
    }
}

#[test]
fn a_second_signal_exits_at_once() {
    for backend in ["--workers 1", "--nodes 2"] {
        let relay = RelayFolder::new();
        let mut running =
            start(&mut relay.command(&format!("--set sleep=600 --timer off {backend}")));
        let node = relay.process_of(5);
        wait_for("the exit", || {
            signal(running.child.id(), "INT");
            running.child.try_wait().unwrap()
        });
        let finished = running.finish();
        assert_eq!(finished.status, Some(130), "{finished:?}");
        assert!(finished.stderr.contains("once more exits at once"));
        wait_for("the node to go", || is_gone(node).then_some(()));
    }
}

#[test]
fn a_process_that_ends_in_the_middle_of_an_event_keeps_its_output() {
    let expected: String = (1..100).map(|tick| format!("{tick}\n")).collect();
    // Each ends well within the time between two flushes.
    for (fate, signals) in [
        ("abort", &[][..]),
        ("exit", &[]),
        ("overflow", &[]),
        ("sleep", &["HUP"]),
        ("sleep", &["INT", "TERM"]),
    ] {
        let folder = tempfile::tempdir().unwrap();
        let arguments = format!(
            "run ticker --set objects=1 --set delay=1 --set fate={fate} --backend sequential --out . --format jsonl"
        );
        let mut running = start(example("fixture", &arguments).current_dir(&folder));
        wait_for("the end", || {
            if running.stderr().contains("asleep") {
                signals
                    .iter()
                    .for_each(|name| signal(running.child.id(), name));
            }
            running.child.try_wait().unwrap()
        });
        assert_ne!(running.finish().status, Some(0));
        assert_eq!(
            fs::read_to_string(folder.path().join("ticks-0.jsonl")).unwrap(),
            expected,
            "{fate} {signals:?}"
        );
    }
}

#[test]
fn a_suspension_trips_no_timeout() {
    let relay = RelayFolder::new();
    let arguments = "--nodes 2 --end 5 --set sleep=1 --timer off --event-timeout 3 --silence-timeout 3 --max-wall 3";
    let started = Instant::now();
    let running = start(relay.command(arguments).process_group(0));
    relay.process_of(5);
    let group = -i64::from(running.child.id());
    signal(group, "STOP");
    let (suspension, max_wall) = (Duration::from_secs(4), Duration::from_secs(3));
    std::thread::sleep(suspension);
    signal(group, "CONT");
    let ended = running.finish().json()["ended"].clone();
    // A very slow machine may really use the time up.
    assert!(
        ended == "end_time" || started.elapsed() > suspension + max_wall,
        "{ended}"
    );
}

#[test]
fn a_run_that_lasts_says_that_it_has_no_end() {
    let running = start(&mut example("fixture", "run relay --json --workers 1"));
    let warning = "this run has no --end";
    wait_for("the warning", || {
        running.stderr().contains(warning).then_some(())
    });
    signal(running.child.id(), "INT");
    let finished = running.finish();
    assert_eq!(finished.stderr.matches(warning).count(), 1);
    assert_eq!(finished.json()["ended"], "interrupted");
}

#[test]
fn wall_time_can_be_bounded() {
    for backend in ["--workers 2", "--nodes 2"] {
        let report = run(&mut example(
            "fixture",
            &format!("run relay --json --max-wall 50ms {backend}"),
        ))
        .json();
        assert_eq!(report["ended"], "max_wall");
        let whole = format!("run relay --backend sequential --end {}", report["time"]);
        assert_eq!(report["digest"], digest(&mut example("fixture", &whole)));
    }
}

#[test]
fn a_hang_is_an_error_with_a_timeout() {
    for backend in ["--backend sequential", "--nodes 2"] {
        let arguments =
            format!("run relay --set sleep=600 --timer off --event-timeout 2 {backend}");
        run(&mut example("fixture", &arguments)).fails(1, &["object 5", "time 1", "timeout"]);
    }
}

#[test]
fn a_killed_node_is_named_and_the_rest_go_too() {
    for (backend, victim) in [("emulated", 0), ("udp", 2)] {
        let relay = RelayFolder::new();
        let running = start(&mut relay.command(&format!("--backend {backend} --nodes 3")));
        let nodes = [0, 3, 5].map(|object| relay.process_of(object));
        signal(nodes[victim], "KILL");
        running
            .finish()
            .fails(1, &[&format!("node {victim} was killed")]);
        assert!(nodes.into_iter().all(is_gone));
    }
}

#[test]
fn nodes_die_with_their_launcher_and_leave_no_file() {
    let relay = RelayFolder::new();
    let mut running = start(&mut relay.command("--nodes 2 --set sleep=600 --timer off"));
    let nodes = [0, 5].map(|object| relay.process_of(object));
    let maps = fs::read_to_string(format!("/proc/{}/maps", nodes[1])).unwrap();
    let shared: Vec<_> = maps
        .lines()
        .filter(|line| line.contains(" rw-s "))
        .collect();
    assert!(
        !shared.is_empty() && shared.iter().all(|line| line.ends_with("(deleted)")),
        "{maps}"
    );
    running.child.kill().unwrap();
    wait_for("the nodes to go", || {
        nodes.into_iter().all(is_gone).then_some(())
    });
}

#[test]
#[ignore = "slow: it outlasts the ten seconds after which a silent node counts as dead"]
fn a_busy_node_is_not_taken_for_dead() {
    let busy = |backend| {
        start(&mut example(
            "fixture",
            &format!("run relay --end 5 --set sleep=15 --timer off --json --backend {backend}"),
        ))
    };
    let expected = digest(&mut example("fixture", "run relay --end 5"));
    for running in ["emulated", "udp"].map(busy) {
        let finished = running.finish();
        assert!(
            finished
                .stderr
                .contains("warning: object 5 is in one event"),
            "{finished:?}"
        );
        assert_eq!(finished.json()["digest"], expected);
    }
}
