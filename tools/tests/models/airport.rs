use peekwarp_models::Airport;

use crate::support::{assert_near, assert_refused, one_answer, result, sequential};

fn small() -> Airport {
    Airport {
        columns: 6,
        rows: 5,
        planes: 20,
        ..Airport::default()
    }
}

#[test]
fn gives_one_answer_and_loses_no_plane() {
    let outcome = one_answer(&small(), 2000.0);
    assert_eq!(
        result(&outcome, "grounded") + result(&outcome, "flying"),
        600.0
    );
}

#[test]
fn every_plane_keeps_flying_once_a_cycle() {
    let outcome = sequential(small(), 100_000.0);
    assert_near(
        result(&outcome, "departures"),
        600.0 * 100_000.0 / 250.0,
        1600.0,
    );
    assert_near(result(&outcome, "grounded"), 600.0 * 50.0 / 250.0, 40.0);
}

#[test]
fn bad_parameters_are_refused() {
    assert_refused::<Airport>(|m| m.flight_time = -1.0, "`flight_time` is -1");
    assert_refused::<Airport>(|m| m.planes = u32::MAX, "memory");
}
