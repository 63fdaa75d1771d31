//! Two networks with every feature, against Ciw 3.2.7 (Palmer, Knight, Harper and Hawa).
//!
//! Each `ciw.csv` has the mean and the standard deviation of a figure over Ciw's runs with the seeds 0 to 399. The
//! tables beside it were written out as a Ciw network. Each run went 60 beyond the end, and the figures were
//! taken from its records, cut off at the end. Those that were always 0, or that some run lacked, are left out.
//!
//! - Rates were `PoissonIntervals`. The jobs that are present were one batch, of a further class, at time 1e-9.
//! - Ciw changes a job's class before it routes it, so the shares of `becomes` were split into those two steps.
//! - At each change of shift Ciw brings all servers anew. So these stations close between two shifts, for longer
//!   than any service.

use peekwarp::Simulation;
use peekwarp::toolkit::Table;
use peekwarp_models::Queueing;
use serde::Deserialize;

const CIW_RUNS: f64 = 400.0;
const RUNS: u64 = 100;

#[derive(Debug, Deserialize)]
struct Fact {
    station: String,
    class: Option<String>,
    figure: String,
    mean: f64,
    deviation: f64,
}

pub fn hospital() -> Queueing {
    Queueing {
        period: Some(24.0.into()),
        ..super::stored("tests/models/queueing/ciw/hospital")
    }
}

pub fn call_centre() -> Queueing {
    Queueing {
        period: Some(60.0.into()),
        ..super::stored("tests/models/queueing/ciw/call_centre")
    }
}

fn assert_agrees(model: &Queueing, end: f64, facts: &str) {
    let make = || Simulation::new(model.clone()).end(end);
    let runs = Simulation::replicate(1..=RUNS, make, |outcome| outcome.results().clone());
    let facts = Table::<Fact>::parse("ciw.csv", facts.as_bytes())
        .unwrap()
        .into_rows();
    assert!(facts.len() > 100);
    for fact in facts {
        let figures = runs.iter().map(|run| {
            let station = &run.as_ref().unwrap()[&fact.station];
            let figures = fact
                .class
                .as_ref()
                .map_or(station, |class| &station["classes"][class]);
            figures[&fact.figure].as_f64().unwrap()
        });
        let mean = figures.sum::<f64>() / RUNS as f64;
        let error = fact.deviation * (1.0 / CIW_RUNS + 1.0 / RUNS as f64).sqrt();
        // The facts have five digits, and a histogram has bins.
        let rounding = fact.mean
            * if fact.figure == "wait_p90" {
                0.005
            } else {
                1e-4
            };
        assert!(
            (mean - fact.mean).abs() <= 4.0 * error + rounding,
            "{mean} against {fact:?}"
        );
    }
}

#[test]
fn a_hospital_agrees_with_ciw() {
    assert_agrees(&hospital(), 240.0, include_str!("ciw/hospital/ciw.csv"));
}

#[test]
fn a_call_centre_agrees_with_ciw() {
    assert_agrees(
        &call_centre(),
        600.0,
        include_str!("ciw/call_centre/ciw.csv"),
    );
}
