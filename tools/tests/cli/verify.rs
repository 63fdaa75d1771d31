//! `verify`, from the command line.

use crate::support::{example, peekwarp, run, shipped_models, start};

#[test]
fn every_shipped_model_repeats() {
    // Side by side, since each spends a second waiting for the clock.
    let verify = |model| {
        start(&mut peekwarp(&format!(
            "verify {model} --max-wall 1s --json"
        )))
    };
    for running in shipped_models().iter().map(verify).collect::<Vec<_>>() {
        let report = running.finish().json();
        assert!(
            report["events"].as_u64() > Some(0) && report["stops"].as_u64() > Some(0),
            "{report}"
        );
    }
}

#[test]
fn an_event_that_never_returns_is_named() {
    let arguments = "verify hazard --set rescue=never --set fault=spin --event-timeout 1s";
    run(&mut example("fixture", arguments)).fails(1, &["object 11", "time 2", "timeout"]);
}

#[test]
fn an_event_that_does_not_repeat_is_named() {
    run(&mut example("fixture", "verify relay --set clock=on")).fails(
        1,
        &["object 0's event at time 1", "likely cause: the wall clock"],
    );
}

#[test]
fn a_check_starts_at_a_later_time_or_a_snapshot_and_says_what_it_covered() {
    let folder = tempfile::tempdir().unwrap();
    let queues = |action: &str, flags: &str| {
        start(peekwarp(&format!("{action} queueing --set size=3 {flags}")).current_dir(&folder))
    };
    let [before, all] = ["--end 30 --checkpoint store", "--end 40"].map(|flags| {
        let report = queues("run --json", flags).finish().json();
        report["committed"].as_u64().unwrap()
    });
    let [later, branch, text, late] = [
        "--from 30 --json",
        "--snapshot store --json",
        "--snapshot store --from 35",
        "--from 40",
    ]
    .map(|flags| queues("verify --end 40", flags));
    for report in [later, branch].map(|running| running.finish().json()) {
        assert!(
            report["events"] == all - before && report["covered"] == 0.25,
            "{report}"
        );
    }
    let text = text.finish().text();
    assert!(
        text.starts_with("queueing: checked only 12.5% of the run, from time 35 to 40"),
        "{text}"
    );
    late.finish().fails(2, &["nothing to check"]);
    let faulty = run(&mut example(
        "fixture",
        "verify relay --set clock=on --from 4.5",
    ));
    faulty.fails(1, &["event at time 4.54", "the wall clock"]);
}
