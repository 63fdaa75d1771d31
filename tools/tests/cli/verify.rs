//! `verify`, from the command line.

use crate::support::{example, peekwarp, run, start};

#[test]
fn every_shipped_model_repeats() {
    let listing = run(&mut peekwarp("models --json")).json();
    let names = listing["models"]
        .as_array()
        .unwrap()
        .iter()
        .map(|model| model["name"].as_str().unwrap());
    // Side by side, since each spends a second waiting for the clock.
    let verify = |name| start(peekwarp("verify --max-wall 1s --json").arg(name));
    for running in names.map(verify).collect::<Vec<_>>() {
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
