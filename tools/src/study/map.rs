//! When preemption pays: PHOLD on present-day nodes, with one object each.

use peekwarp::cli::Error;
use peekwarp::cli::figures::{Chart, Series};
use peekwarp::{Simulation, Stats, VirtualCluster};
use peekwarp_models::Phold;
use peekwarp_models::phold::Grain;

use super::runs::{Runner, Variant, time_warp};
use super::{Findings, cell, table};

pub const PLOTS: [&str; 1] = ["gain.svg"];
pub const GRAINS_US: [f64; 4] = [2.0, 20.0, 200.0, 1000.0];
/// The more events go to another node, the more are rolled back.
const REMOTE: [f64; 5] = [0.003, 0.03, 0.1, 0.3, 1.0];

/// The model, and the time by which it has had this many events.
pub fn workload(nodes: u32, grain_us: f64, remote: f64, events: f64) -> (Phold, f64) {
    let model = Phold {
        objects: nodes,
        events: 2,
        remote,
        grain_us,
        grain: Grain::Exponential,
        ..Phold::default()
    };
    let end = events * (model.lookahead + model.mean) / f64::from(nodes * model.events);
    (model, end)
}

pub fn find(runner: &Runner, events: f64, nodes: u32) -> Result<Findings, Error> {
    let cluster = VirtualCluster::default().with_nodes(nodes);
    let (mut rows, mut series) = (Vec::new(), Vec::new());
    for grain_us in GRAINS_US {
        let mut row = [const { String::new() }; 1 + REMOTE.len()];
        let mut points = Vec::new();
        for (remote, text) in REMOTE.into_iter().zip(&mut row[1..]) {
            let (model, end) = workload(nodes, grain_us, remote, events);
            let name = format!("events of {grain_us} µs, {remote} of them remote");
            let make = || {
                Simulation::new(model.clone())
                    .end(end)
                    .tuning(time_warp())
                    .virtual_cluster(cluster.clone())
            };
            let point = runner.measure(&name, &[Variant::Off, Variant::On], make)?;
            let frequency = point.mean(Variant::Off, Stats::rollback_frequency).mean;
            *text = format!("{} (RF {frequency:.3})", cell(point.gain(), 1));
            points.push((frequency, point.gain()));
        }
        row[0] = format!("{grain_us} µs");
        series.push(Series {
            name: format!("{}, simulated", row[0]),
            points,
        });
        rows.push(row);
    }
    let columns = REMOTE.map(|remote| format!("`remote` {remote}"));
    let headings = std::array::from_fn(|column| match column {
        0 => "mean event",
        _ => &columns[column - 1],
    });
    let chart = Chart {
        title: format!("Gain by the mean length of an event (PHOLD on {nodes} nodes)"),
        x_label: "rollback frequency without preemption".to_owned(),
        y_label: "gain, %".to_owned(),
        series,
        ..Chart::default()
    };
    let (seeds, table) = (runner.seeds, table(headings, rows));
    Ok(Findings {
        text: format!("Simulated: the gain in per cent, over {seeds} seeds.\n\n{table}"),
        charts: vec![chart],
    })
}
