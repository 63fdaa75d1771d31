use peekwarp::Ended;
use peekwarp_models::Traffic;

use crate::support::{assert_near, assert_refused, one_answer, result, sequential};

fn small() -> Traffic {
    Traffic {
        columns: 8,
        rows: 5,
        capacity: 2,
        ..Traffic::default()
    }
}

#[test]
fn gives_one_answer_and_loses_no_car() {
    let outcome = one_answer(&small(), 4000.0);
    let fates = ["finished", "waiting", "driving"].map(|name| result(&outcome, name));
    assert!(fates.iter().all(|count| *count > 0.0) && result(&outcome, "turned_back") > 0.0);
    assert_eq!(fates.iter().sum::<f64>(), 1000.0);

    let outcome = sequential(small(), 1e7);
    assert_eq!(
        (outcome.ended(), result(&outcome, "finished")),
        (Ended::NoEvents, 1000.0)
    );
}

#[test]
fn on_empty_roads_a_car_takes_a_shortest_way() {
    let outcome = sequential(
        Traffic {
            cars: 500,
            capacity: u32::MAX,
            ..small()
        },
        1e7,
    );
    // The mean distances round rings of 8 and of 5.
    let distance = 2.0 + 1.2;
    assert_near(result(&outcome, "departures") / 20_000.0, distance, 0.04);
    assert_near(
        result(&outcome, "mean_trip_time"),
        400.0 * (1.0 + 3.0 * distance),
        60.0,
    );
}

#[test]
fn bad_parameters_are_refused() {
    assert_refused::<Traffic>(|m| m.capacity = 0, "`capacity` is 0");
    assert_refused::<Traffic>(|m| m.cars = u32::MAX, "memory");
}
