//! Weak scaling on present-day nodes: each node gets the same work, however many there are.

use peekwarp::cli::Error;
use peekwarp::cli::figures::{Chart, Series};
use peekwarp::{Model, Simulation, Stats, VirtualCluster};
use peekwarp_models::{Pcs, Phold};

use super::runs::{Point, Runner, Variant};
use super::{Findings, cell, table};

pub const PLOTS: [&str; 1] = ["scaling.svg"];
/// Those of 25 cells in a simulated second, while they fill.
const PCS_EVENTS: f64 = 30.0;

pub fn find(runner: &Runner, events: f64, most_nodes: u32) -> Result<Findings, Error> {
    let mut rows = Vec::new();
    let mut series = ["PCS", "PHOLD"].map(|name| Series {
        name: name.to_owned(),
        points: Vec::new(),
    });
    for power in 1..=most_nodes.ilog2() {
        let nodes = 1 << power;
        let pcs = Pcs {
            columns: 5 << power.div_ceil(2),
            rows: 5 << (power / 2),
            tile: 5,
            ..Pcs::default()
        };
        let phold = Phold {
            objects: 64 * nodes,
            grain_us: 5.0,
            ..Phold::default()
        };
        let phold_end = events * (phold.lookahead + phold.mean) / f64::from(64 * phold.events);
        let points = [
            measure(runner, pcs, events / PCS_EVENTS, nodes)?,
            measure(runner, phold, phold_end, nodes)?,
        ];
        for (series, point) in series.iter_mut().zip(&points) {
            let speed_up = point.speed_up_over(Variant::Sequential);
            let share = speed_up.map(|speed_up| speed_up / f64::from(nodes));
            series.points.push((power.into(), share));
        }
        let [[a, b, c], [d, e, f]] = points.map(|point| {
            [
                cell(point.mean(Variant::On, |stats| stats.event_rate() / 1e6), 1),
                cell(point.mean(Variant::On, Stats::efficiency), 3),
                cell(point.speed_up_over(Variant::Sequential), 1),
            ]
        });
        rows.push([nodes.to_string(), a, b, c, d, e, f]);
    }
    let headings = [
        "nodes",
        "PCS, million events/s",
        "efficiency",
        "speed-up",
        "PHOLD, million events/s",
        "efficiency",
        "speed-up",
    ];
    let chart = Chart {
        title: "Weak scaling (simulated)".to_owned(),
        x_label: "log₂ of the nodes".to_owned(),
        y_label: "speed-up for each node".to_owned(),
        series: series.into(),
        ..Chart::default()
    };
    let table = table(headings, rows);
    Ok(Findings {
        text: format!("Simulated: about {events} events on each node.\n\n{table}"),
        charts: vec![chart],
    })
}

fn measure<M: Model + Clone>(
    runner: &Runner,
    model: M,
    end: f64,
    nodes: u32,
) -> Result<Point, Error> {
    let cluster = VirtualCluster::default().with_nodes(nodes);
    let make = || {
        Simulation::new(model.clone())
            .end(end)
            .virtual_cluster(cluster.clone())
    };
    let name = format!("{} on {nodes} nodes", M::name());
    runner.measure(&name, &[Variant::Sequential, Variant::On], make)
}
