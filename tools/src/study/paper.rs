//! The study of Santoro and Quaglia (2005): PCS on eight nodes, with 25 cells each.

use std::num::NonZero;

use peekwarp::cli::Error;
use peekwarp::cli::figures::{Chart, Estimate, Series};
use peekwarp::{Simulation, Stats, Tuning, VirtualCluster};
use peekwarp_models::Pcs;

use super::runs::{Point, Runner, Variant, time_warp};
use super::{Findings, cell, table};

pub const PLOTS: [&str; 5] = [
    "event-rate.svg",
    "rollback-frequency.svg",
    "revoked-per-committed.svg",
    "preempted-share.svg",
    "speed-up.svg",
];
/// In per cent.
const UTILISATIONS: [f64; 4] = [10.0, 25.0, 50.0, 75.0];
/// With its hand-offs, a call makes a few more events than this.
const EVENTS_A_CALL: f64 = 2.65;

/// The paper does not say when a cell hears of a hand-off. On departure is the harder case.
pub fn find(runner: &Runner, events: f64, announce: bool) -> Result<Findings, Error> {
    let cluster = VirtualCluster::read("paper")?;
    let point = |utilisation| {
        let model = network(utilisation, announce);
        let make = || {
            Simulation::new(model.clone())
                .end(end_after(&model, events))
                .tuning(tuning())
        };
        let name = format!("PCS at a utilisation of {utilisation}%");
        runner.measure(&name, &Variant::ALL, || {
            make().virtual_cluster(cluster.clone())
        })
    };
    let points = UTILISATIONS.into_iter().map(point);
    let points: Vec<_> = points.collect::<Result<_, _>>()?;
    let fewest = points
        .iter()
        .map(Point::fewest_events)
        .min()
        .unwrap_or_default();
    let (seeds, table) = (runner.seeds, tabulate(&points));
    Ok(Findings {
        text: format!("Simulated: {seeds} seeds, and at least {fewest} events a run.\n\n{table}"),
        charts: charts(&points),
    })
}

/// As in the paper, cancellation is aggressive and every event saves its cell.
pub fn tuning() -> Tuning {
    let mut tuning = time_warp();
    (tuning.lazy, tuning.interval) = (false, NonZero::new(1));
    tuning
}

pub fn network(utilisation: f64, announce: bool) -> Pcs {
    let mut model = Pcs {
        tile: 5,
        announce,
        ..Pcs::default()
    };
    model.interarrival = model.holding / (f64::from(model.channels) * utilisation / 100.0);
    model
}

/// The time by which the model has had this many events.
pub fn end_after(model: &Pcs, events: f64) -> f64 {
    let calls_a_second = f64::from(model.columns * model.rows) / model.interarrival;
    // The first calls have no ends to go with them, but each is at least one event.
    let calls = events / EVENTS_A_CALL;
    (calls / calls_a_second + model.holding).min(events / calls_a_second * 1.1)
}

fn tabulate(points: &[Point]) -> String {
    let row = |(utilisation, point): (&f64, &Point)| {
        let mean = |variant, measure, decimals| cell(point.mean(variant, measure), decimals);
        [
            format!("{utilisation}%"),
            mean(Variant::Off, Stats::event_rate, 0),
            mean(Variant::On, Stats::event_rate, 0),
            cell(point.gain(), 1),
            mean(Variant::Off, Stats::rollback_frequency, 4),
            mean(Variant::On, Stats::rollback_frequency, 4),
            mean(Variant::Off, Stats::revoked_per_committed, 3),
            mean(Variant::On, Stats::revoked_per_committed, 3),
            mean(Variant::On, Stats::preempted_share, 2),
            cell(point.speed_up_over(Variant::Sequential), 2),
        ]
    };
    let headings = [
        "utilisation",
        "events/s off",
        "events/s on",
        "gain, %",
        "RF off",
        "RF on",
        "RECE off",
        "RECE on",
        "F",
        "speed-up",
    ];
    table(headings, UTILISATIONS.iter().zip(points).map(row))
}

fn charts(points: &[Point]) -> Vec<Chart> {
    let series = |name: &str, value: &dyn Fn(&Point) -> Estimate| Series {
        name: format!("preemption {name}"),
        points: UTILISATIONS
            .into_iter()
            .zip(points.iter().map(value))
            .collect(),
    };
    let off_and_on = |measure: fn(&Stats) -> f64| {
        let variants = [("off", Variant::Off), ("on", Variant::On)];
        variants
            .map(|(name, variant)| series(name, &|point| point.mean(variant, measure)))
            .into()
    };
    let on = |value: fn(&Point) -> Estimate| vec![series("on", &value)];
    let chart = |title: &str, y_label: &str, series| Chart {
        title: format!("{title} (PCS on 8 nodes, simulated)"),
        x_label: "channel utilisation, %".to_owned(),
        y_label: y_label.to_owned(),
        series,
        ..Chart::default()
    };
    let share = |point: &Point| point.mean(Variant::On, Stats::preempted_share);
    let speed_up = |point: &Point| point.speed_up_over(Variant::Sequential);
    vec![
        chart(
            "Event rate",
            "events a second",
            off_and_on(Stats::event_rate),
        ),
        chart(
            "Rollback frequency",
            "RF",
            off_and_on(Stats::rollback_frequency),
        ),
        chart(
            "Revoked events",
            "RECE",
            off_and_on(Stats::revoked_per_committed),
        ),
        chart("Rollbacks that preempt", "F", on(share)),
        chart("Speed-up", "over one node", on(speed_up)),
    ]
}
