//! Small networks whose every step can be worked out.

use peekwarp_models::queueing::Unit;
use serde_json::{Value, json};

use super::Scenario;
use crate::support::{assert_near, records};

#[test]
fn a_basic_network_has_the_same_figures_in_detail() {
    let scenario = Scenario::new(include_str!(
        "../../../../sim-models/scenarios/clinic/stations.csv"
    ))
    .routes(include_str!(
        "../../../../sim-models/scenarios/clinic/routes.csv"
    ));
    let clinic = scenario.simulation(1e5).warm_up(1000.0).run().unwrap();
    assert_eq!(clinic.digest().to_string(), "c8442da2ab9bf357");
    let detailed = scenario
        .with(|model| model.detailed = true)
        .simulation(1e5)
        .warm_up(1000.0)
        .run()
        .unwrap();
    for (station, figures) in clinic.results().as_object().unwrap() {
        for (name, figure) in figures.as_object().unwrap() {
            assert_near(
                detailed.results()[station][name].as_f64().unwrap(),
                figure.as_f64().unwrap(),
                1e-9,
            );
        }
    }
    for name in ["utilisation", "queue", "wait", "sojourn"] {
        assert_near(
            detailed.statistics()[name].mean(),
            clinic.statistics()[name].mean(),
            1e-9,
        );
    }
}

/// These columns of each visit.
fn visits(scenario: Scenario, end: f64, columns: &[&str]) -> Value {
    let scenario = scenario.with(|model| model.visits = true);
    let rows = records(scenario.simulation(end))
        .into_iter()
        .filter(|row| row.get("job").is_some());
    rows.map(|row| {
        columns
            .iter()
            .map(|column| row[column].clone())
            .collect::<Value>()
    })
    .collect()
}

#[test]
fn a_server_finishes_its_job_after_its_shift_and_takes_no_other() {
    let scenario = Scenario::new("name,servers,service,present,target\na,0,3,5,2")
        .schedule("station,from,servers\na,1,2\na,3,1\na,7,0");
    let outcome = scenario.simulation(10.0).run().unwrap();
    let a = &outcome.results()["a"];
    // Two served from 1 to 4, and one until 7. The two that wait are late.
    assert_eq!(
        json!([
            a["served"],
            a["utilisation"],
            a["waiting"],
            a["waiting_max"],
            a["within_target"]
        ]),
        json!([3, 1.0, 2, 10.0, 0.4])
    );
    let idle = Scenario::new("name,servers,service,present\na,2,3,1")
        .schedule("station,from,servers\na,1,0\na,4,1");
    let outcome = idle.simulation(10.0).run().unwrap();
    assert_near(
        outcome.results()["a"]["utilisation"].as_f64().unwrap(),
        3.0 / (2.0 + 2.0 + 6.0),
        1e-12,
    );
    assert_near(outcome.statistics()["utilisation"].mean(), 0.3, 1e-12);
}

#[test]
fn times_of_day_repeat_and_the_night_shift_covers_the_first_morning() {
    for (schedule, end, expected) in [
        (
            "a,08:30,2\na,8:00 PM,1",
            34.0,
            &[(0.0, 1), (8.5, 2), (20.0, 1), (32.5, 2)][..],
        ),
        (
            "a,06:00:00,3\na,24:00,0",
            25.0,
            &[(0.0, 0), (6.0, 3), (24.0, 0)],
        ),
        (
            "a,Tue 01:00,3\na,Saturday 00:00,0",
            200.0,
            &[(0.0, 0), (25.0, 3), (120.0, 0), (193.0, 3)],
        ),
    ] {
        let scenario = Scenario::new("name,servers,arrivals,service\na,9,1,1")
            .schedule(format!("station,from,servers\n{schedule}"))
            .with(|model| {
                (model.unit, model.queues_every) = (Some(Unit::Hours), "0:30".parse().ok())
            });
        let mut rows = records(scenario.simulation(end));
        rows.retain(|row| row.get("time").is_some());
        rows.dedup_by_key(|row| row["servers"].clone());
        // A sample sees the events before its time.
        let change = |row: &Value| {
            (
                (row["time"].as_f64().unwrap() - 0.5).max(0.0),
                row["servers"].as_i64().unwrap(),
            )
        };
        assert_eq!(rows.iter().map(change).collect::<Vec<_>>(), expected);
    }
}

#[test]
fn a_stations_own_arrivals_hold_until_its_first_rate() {
    let scenario = Scenario::new("name,servers,arrivals,service\na,inf,1,0.5")
        .schedule("station,from,rate\na,10.5,0");
    assert_eq!(scenario.results(100.0)["a"]["arrived"], 10);
}

#[test]
fn a_job_is_served_as_its_patience_ends() {
    let scenario = Scenario::new("name,servers,service,patience,present\na,1,2,2,3");
    assert_eq!(
        visits(scenario, 3.0, &["job", "outcome", "wait"]),
        json!([
            [0, "served", 0.0],
            [2, "reneged", 2.0],
            [1, "in_service", 2.0]
        ])
    );
}

#[test]
fn a_blocked_job_keeps_its_server_and_then_has_a_place_on_its_way() {
    let scenario =
        Scenario::new("name,servers,capacity,service,when_full,present\na,1,,1,,3\nb,1,1,3,block,")
            .routes("from,to,share,delay\na,b,1,2");
    assert_eq!(
        visits(
            scenario,
            8.0,
            &["job", "station", "began", "ended", "left", "outcome"]
        ),
        json!([
            [0, "a", 0.0, 1.0, 1.0, "served"],
            [0, "b", 3.0, 6.0, 6.0, "served"],
            [1, "a", 1.0, 2.0, 6.0, "served"],
            [2, "a", 6.0, 7.0, null, "blocked"],
        ])
    );
}

#[test]
fn an_urgent_job_displaces_another_from_a_full_station_that_preempts() {
    let scenario = Scenario::new("name,servers,capacity,service,preemption\na,1,1,5,yes")
        .classes("class,station,priority,arrivals,present\nhigh,a,0,2,\nlow,a,1,,1");
    assert_eq!(
        visits(scenario, 5.0, &["class", "left", "outcome"]),
        json!([
            ["low", 2.0, "lost"],
            ["high", 4.0, "lost"],
            ["high", null, "in_service"]
        ])
    );
}

#[test]
fn a_service_that_ends_frees_its_place_in_spite_of_rounding() {
    let scenario = Scenario::new(
        "name,servers,capacity,arrivals,service,target\na,inf,,0.1,0.3,\nb,1,1,,0.1,1",
    );
    let results = scenario
        .routes("from,to,share,delay\na,b,1,0.7")
        .results(50.0);
    assert!(results["b"]["served"].as_u64() > Some(485), "{results}");
}

/// Each is full, and its job is for the other.
pub fn facing(desk: &str) -> Scenario {
    let stations = format!(
        "name,servers,capacity,service,when_full,present,patience\nDoor,1,,1,,,\nWard,1,1,2,block,1,\nDesk,{desk}"
    );
    Scenario::new(stations).routes("from,to,share\nWard,Desk,1\nDesk,Ward,1")
}

#[test]
fn a_deadlock_is_named_with_its_stations_and_time() {
    let words = [
        "at time 3",
        "deadlock",
        "\"Ward\" is full and waits for \"Desk\"; \"Desk\" is full and waits for \"Ward\"",
    ];
    facing("1,1,3,block,1,").assert_fails(&words);
    facing("1,2,3,block,2,").assert_fails(&words);
}

#[test]
fn what_will_clear_is_no_deadlock() {
    let impatient = facing("1,2,3,block,2,10").results(100.0);
    assert!(impatient["Desk"]["reneged"] == 1 && impatient["Ward"]["served"].as_u64() > Some(10));
    // The second server can still take a job, and only then is nothing left to happen.
    let later = facing("1,2,3,block,2,").schedule("station,from,servers\nDesk,20,2");
    later.assert_fails(&["at time 23", "deadlock"]);
    let looping = Scenario::new("name,servers,capacity,service,when_full,present\na,1,1,1,block,1");
    assert_eq!(
        looping.routes("from,to,share\na,a,1").results(10.5)["a"]["served"],
        10
    );
}
