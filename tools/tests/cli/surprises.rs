//! A run says what a user would not expect, and copes with the limits of its process.

use std::process::Command;

use crate::support::{Finished, example, peekwarp, run, start, wait_for};

/// Runs `command` after a line of shell.
fn after(line: &str, command: &Command) -> Finished {
    let mut shell = Command::new("sh");
    shell
        .args(["-c", &format!("{line} \"$@\""), "sh"])
        .arg(command.get_program())
        .args(command.get_args());
    run(&mut shell)
}

#[test]
fn a_delay_that_is_lost_in_rounding_is_warned_of_once() {
    let ticker = "ticker --set objects=2 --set start=17280000";
    for command in [
        "run --backend sequential",
        "run --workers 2",
        "run --nodes 2",
        "verify",
    ] {
        let finished = run(&mut example(
            "fixture",
            &format!("{command} {ticker} --set delay=1e-9"),
        ));
        assert_eq!(
            finished
                .stderr
                .matches("a delay of 1e-9, which rounding made 0")
                .count(),
            1,
            "{finished:?}"
        );
        assert!(
            finished.stderr.contains("at time 17280000, object ") && finished.status == Some(0)
        );
    }
    let sound = run(&mut example(
        "fixture",
        &format!("run {ticker} --set delay=1e-3 --workers 1"),
    ));
    assert_eq!((sound.status, &*sound.stderr), (Some(0), ""));
}

#[test]
fn there_may_be_more_streams_than_open_files() {
    let folder = tempfile::tempdir().unwrap();
    let mut command = example(
        "fixture",
        "run ticker --set objects=300 --set delay=1 --end 3 --workers 2 --out",
    );
    command
        .arg(folder.path().join("out"))
        .arg("--checkpoint")
        .arg(folder.path().join("store"));
    after("ulimit -n 64; exec", &command).text();
    after(
        "ulimit -n 64; exec",
        example("fixture", "resume --end 4 --workers 2").arg(folder.path().join("store")),
    )
    .text();
    for object in 0..300 {
        let file = folder.path().join(format!("out/ticks-{object}.csv"));
        assert_eq!(std::fs::read_to_string(file).unwrap(), "value\n1\n2\n3\n");
    }
}

#[test]
fn workers_that_share_a_core_are_warned_of_first() {
    let folder = tempfile::tempdir().unwrap();
    let page = folder.path().join("run.html");
    let first_core = "exec taskset -c $(grep Cpus_allowed_list /proc/self/status | grep -o '[0-9]*' | head -n 1)";
    for flags in ["--workers 4", "--nodes 2 --workers 2"] {
        let finished = after(
            first_core,
            peekwarp(&format!("run phold --end 2 {flags} --report")).arg(&page),
        );
        assert_eq!(
            finished
                .stderr
                .matches("warning: 4 workers share 1 core")
                .count(),
            1,
            "{finished:?}"
        );
        let page = std::fs::read_to_string(&page).unwrap();
        assert!(
            page.split("<li>")
                .nth(1)
                .unwrap()
                .starts_with("4 workers share 1 core")
                && !page.contains("too few events")
        );
    }
    assert_eq!(after(first_core, &peekwarp("run phold --end 2")).stderr, "");
}

#[test]
fn a_log_gets_lines_of_progress() {
    let running = start(&mut peekwarp(
        "run phold --end 1e9 --workers 1 --progress 100ms",
    ));
    wait_for("two lines", || {
        (running.stderr().matches("progress: ").count() >= 2).then_some(())
    });
    assert!(running.stderr().contains("0%  time ") && !running.stderr().contains(['\r', '\x1b']));
}

#[test]
fn a_limit_on_the_address_space_is_a_budget() {
    let finished = after(
        "ulimit -v 1000000; exec",
        &peekwarp("run phold --set objects=20000000 --set events=1 --workers 1"),
    );
    finished.fails(2, &["memory budget"]);
}

#[test]
fn the_json_has_enough_to_repeat_the_run() {
    let first = run(&mut peekwarp(
        "run phold --end 10 --seed 5 --set remote=0.5 --set objects=64 --json",
    ))
    .json();
    assert_eq!(
        (&first["version"], &first["held_back_by_memory"]),
        (&env!("CARGO_PKG_VERSION").into(), &false.into())
    );
    let mut again = peekwarp(&format!(
        "run {} --end {} --seed {} --json",
        first["model"].as_str().unwrap(),
        first["end"],
        first["seed"]
    ));
    for (name, value) in first["parameters"]
        .as_object()
        .unwrap()
        .iter()
        .filter(|(_, value)| !value.is_null())
    {
        again.arg(format!("--set={name}={value}"));
    }
    assert_eq!(run(&mut again).json()["digest"], first["digest"]);
}

#[test]
fn the_json_says_where_the_input_files_are() {
    let scenarios = std::path::Path::new("../sim-models/scenarios");
    let report =
        run(peekwarp("run --end 0 --json").arg(scenarios.join("epidemic-towns.toml"))).json();
    assert_eq!(
        report["directory"].as_str(),
        scenarios.canonicalize().unwrap().to_str()
    );
}
