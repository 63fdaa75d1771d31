//! Each feature against theory.

use serde_json::Value;

use super::Scenario;
use crate::support::{assert_near, records};

const LONG: f64 = 2e5;

#[track_caller]
fn assert_close(figure: &Value, expected: f64) {
    assert_near(figure.as_f64().unwrap(), expected, 0.04 * expected);
}

fn share(station: &Value, count: &str) -> Value {
    (station[count].as_f64().unwrap() / station["arrived"].as_f64().unwrap()).into()
}

#[test]
fn percentiles_and_the_target_follow_erlang_c() {
    let results = Scenario::new(
        "name,servers,arrivals,service,target\na,3,exponential(0.5),exponential(1),0.5",
    )
    .results(LONG);
    // 4 jobs in 9 wait, for an exponential time of mean 1.
    let (a, waits) = (&results["a"], 4.0 / 9.0_f64);
    assert_close(&a["within_target"], 1.0 - waits * (-0.5_f64).exp());
    assert_close(&a["wait_p90"], (waits / 0.1).ln());
    assert_close(&a["wait_p95"], (waits / 0.05).ln());
    assert_eq!(a["wait_p50"], 0.0);
}

#[test]
fn patience_follows_erlang_a() {
    let results = Scenario::new("name,servers,arrivals,service,patience\na,2,exponential(0.4),exponential(1),exponential(2)").results(LONG / 2.0);
    let (mut weight, mut sum, mut queue) = (1.0, 1.0, 0.0);
    for jobs in (1..100).map(f64::from) {
        let waiting = (jobs - 2.0).max(0.0);
        weight *= 2.5 / (jobs.min(2.0) + waiting / 2.0);
        (sum, queue) = (sum + weight, queue + waiting * weight);
    }
    assert_close(&results["a"]["queue"], queue / sum);
    assert_close(&share(&results["a"], "reneged"), queue / sum / 2.0 / 2.5);
}

fn two_classes(preemption: &str, low_service: &str) -> Value {
    let classes = format!(
        "class,station,priority,arrivals,service\nhigh,a,-1,exponential(4),\nlow,a,5,exponential(6),{low_service}"
    );
    let scenario = Scenario::new(format!(
        "name,servers,service,preemption\na,1,exponential(1),{preemption}"
    ));
    scenario.classes(classes).results(3.0 * LONG)["a"]["classes"].clone()
}

#[test]
fn priorities_follow_cobham() {
    let classes = two_classes("", "2");
    // The mean rest of the service under way, and the two loads.
    let (rest, high, low) = (2.0 / 4.0 / 2.0 + 4.0 / 6.0 / 2.0, 0.25, 2.0 / 6.0);
    assert_close(&classes["high"]["wait"], rest / (1.0 - high));
    assert_close(
        &classes["low"]["wait"],
        rest / (1.0 - high) / (1.0 - high - low),
    );
    assert_close(&classes["low"]["utilisation"], low);
}

#[test]
fn preempted_services_resume_or_restart() {
    let (resumed, restarted) = (two_classes("resume", "2"), two_classes("restart", "2"));
    let (rest, high, low) = (2.0 / 4.0 / 2.0 + 4.0 / 6.0 / 2.0, 0.25, 2.0 / 6.0);
    for classes in [&resumed, &restarted] {
        assert_close(&classes["high"]["stay"], 1.0 / (1.0 - high));
    }
    assert_close(
        &resumed["low"]["stay"],
        (2.0 + rest / (1.0 - high - low)) / (1.0 - high),
    );
    // A service of 2 is tried until no urgent job comes during it.
    assert_close(&share(&restarted["low"], "preempted"), 0.5_f64.exp_m1());
    assert_close(&restarted["low"]["busy"], 4.0 * 0.5_f64.exp_m1() / 6.0);
}

#[test]
fn the_discipline_keeps_the_mean_wait_and_changes_its_square() {
    let moments = |discipline| {
        let scenario = Scenario::new(format!(
            "name,servers,arrivals,service,discipline\na,1,exponential(2),1,{discipline}"
        ));
        let outcome = scenario.simulation(3.0 * LONG).run().unwrap();
        let wait = &outcome.statistics()["wait"];
        assert_close(&wait.mean().into(), 0.5);
        Value::from(wait.deviation().powi(2) + wait.mean().powi(2))
    };
    // Takács, for a load of a half.
    let in_order = 2.0 * 0.25 + 1.0 / 3.0;
    assert_close(&moments("FIFO"), in_order);
    assert_close(&moments("random"), in_order / 0.75);
    assert_close(&moments("lifo"), in_order / 0.5);
}

#[test]
fn the_shortest_first_is_a_priority_by_length() {
    let results = Scenario::new(
        "name,servers,arrivals,service,discipline\na,1,exponential(4),\"choice(1, 4)\",shortest",
    )
    .results(4.0 * LONG);
    let rest = 8.5 / 4.0 / 2.0;
    assert_close(
        &results["a"]["wait"],
        (rest / 0.875 + rest / 0.875 / 0.375) / 2.0,
    );
}

#[test]
fn batches_follow_their_formula() {
    let results = Scenario::new(
        "name,servers,arrivals,service,batch\na,1,exponential(4),exponential(1),\"choice(1, 3)\"",
    )
    .results(2.0 * LONG);
    // The mean stay is (E[X²] + E[X]) / (2 E[X] (1 − load)).
    assert_close(&results["a"]["stay"], (5.0 + 2.0) / (2.0 * 2.0 * 0.5));
}

#[test]
fn jobs_that_are_present_make_a_closed_network() {
    let stations =
        "name,servers,service,present\nrunning,inf,exponential(4),3\nrepair,1,exponential(1),";
    let results = Scenario::new(stations)
        .routes("from,to,share\nrunning,repair,1\nrepair,running,1")
        .results(LONG);
    // The machine repairman.
    let busy = 1.0 - 1.0 / (1.0 + 3.0 / 4.0 + 6.0 / 16.0 + 6.0 / 64.0);
    assert_close(&results["repair"]["utilisation"], busy);
    assert_close(&results["running"]["busy"], 4.0 * busy);
    assert!(results["running"]["utilisation"].is_null());
}

#[test]
fn a_line_with_blocking_has_hunts_throughput() {
    for capacity in [1.0, 3.0] {
        let stations = format!(
            "name,servers,capacity,service,when_full,present\na,1,,exponential(1),,20\nb,1,{capacity},exponential(1),block,"
        );
        let results = Scenario::new(stations)
            .routes("from,to,share\na,b,1\nb,a,1")
            .results(LONG / 2.0);
        let throughput = (capacity + 1.0) / (capacity + 2.0);
        assert_close(&results["a"]["utilisation"], throughput);
        assert_close(&results["a"]["blocked"], 1.0 - throughput);
        assert_eq!(results["b"]["lost"], 0);
    }
}

#[test]
fn unlimited_servers_follow_the_rate_over_time() {
    let scenario = Scenario::new("name,servers,service\na,inf,exponential(1)")
        .schedule("station,from,rate\na,1,20000\na,3,0")
        .with(|model| (model.period, model.queues_every) = (Some(4.0.into()), Some(1.0.into())));
    let (mut expected, kept) = (0.0, (-1.0_f64).exp());
    let rows = records(scenario.simulation(8.0));
    for (row, rate) in rows
        .iter()
        .zip([0.0, 2e4, 2e4, 0.0, 0.0, 2e4, 2e4, 0.0, 0.0])
    {
        assert_close(&row["busy"], expected);
        expected = expected * kept + rate * (1.0 - kept);
    }
    assert_eq!(rows[8]["time"], 8.0);
}

#[test]
fn classes_take_their_own_routes_to_exits() {
    let routes = "from,to,share,class,becomes\na,b,0.5,,\na,Out,0.25,x,\na,b,1,y,x\nb,Home,0.5,,";
    let results = Scenario::new("name,servers,service\na,inf,1\nb,inf,2")
        .classes("class,station,arrivals\nx,a,exponential(1)\ny,a,exponential(2)")
        .routes(routes)
        .with(|model| model.exits = vec!["Home".into(), "Out".into()])
        .results(4e4);
    assert_close(&results["b"]["classes"]["x"]["arrived"], 4e4);
    assert_eq!(results["b"]["classes"]["y"]["arrived"], 0);
    assert_close(&results["Out"]["left"], 1e4);
    assert_close(&results["Home"]["classes"]["x"]["left"], 2e4);
    assert_close(&results["Home"]["sojourn"], 3.0);
}
