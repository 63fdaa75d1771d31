use peekwarp_models::Portables;

use crate::support::{assert_near, assert_refused, one_answer, result, sequential};

fn small() -> Portables {
    Portables {
        columns: 5,
        rows: 4,
        channels: 8,
        ..Portables::default()
    }
}

#[test]
fn gives_one_answer_and_loses_no_phone() {
    let outcome = one_answer(&small(), 500.0);
    assert_eq!(result(&outcome, "portables"), 1000.0);
    assert!(result(&outcome, "dropped") > 0.0 && result(&outcome, "active") <= 160.0);
}

#[test]
fn without_movement_calls_are_blocked_by_engsets_formula() {
    let outcome = sequential(
        Portables {
            move_interval: f64::INFINITY,
            ..small()
        },
        40_000.0,
    );
    // A caller finds the channels as the 49 other phones leave them.
    let engset = (1..=8).map(f64::from).fold(1.0, |b, n| {
        let offered = (50.0 - n) * 50.0 / 200.0 * b;
        offered / (n + offered)
    });
    assert_near(
        result(&outcome, "blocked") / result(&outcome, "calls"),
        engset,
        0.006,
    );
}

#[test]
fn calls_are_handed_off_as_often_as_phones_move() {
    let outcome = sequential(
        Portables {
            channels: 1000,
            ..small()
        },
        20_000.0,
    );
    assert_near(result(&outcome, "calls"), 1000.0 * 20_000.0 / 250.0, 1000.0);
    assert_near(
        result(&outcome, "handoffs") / result(&outcome, "calls"),
        50.0 / 100.0,
        0.015,
    );
}

#[test]
fn bad_parameters_are_refused() {
    assert_refused::<Portables>(|m| m.move_interval = 0.0, "`move_interval` is 0");
    assert_refused::<Portables>(|m| m.portables = u32::MAX, "memory");
}
