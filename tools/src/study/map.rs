//! When preemption pays: PHOLD on eight present-day nodes, with one object each.

use peekwarp::cli::Error;
use peekwarp::cli::figures::{Chart, Series};
use peekwarp::{Simulation, Stats};
use peekwarp_models::Phold;
use peekwarp_models::phold::Grain;

use super::runs::{Runner, Variant, time_warp};
use super::{Findings, cell, table};

pub const PLOTS: [&str; 1] = ["gain.svg"];
const GRAINS_US: [f64; 4] = [2.0, 20.0, 200.0, 1000.0];
/// The more events go to another node, the more are rolled back.
const REMOTE: [f64; 5] = [0.003, 0.03, 0.1, 0.3, 1.0];

pub fn find(runner: &Runner, events: f64) -> Result<Findings, Error> {
    let (mut rows, mut series) = (Vec::new(), Vec::new());
    for grain_us in GRAINS_US {
        let mut row = [const { String::new() }; 1 + REMOTE.len()];
        let mut points = Vec::new();
        for (remote, text) in REMOTE.into_iter().zip(&mut row[1..]) {
            let model = Phold {
                objects: 8,
                events: 2,
                remote,
                grain_us,
                grain: Grain::Exponential,
                ..Phold::default()
            };
            let end = events * (model.lookahead + model.mean) / 16.0;
            let name = format!("events of {grain_us} µs, {remote} of them remote");
            let make = || Simulation::new(model.clone()).end(end).tuning(time_warp());
            let point = runner.measure(&name, &[Variant::Off, Variant::On], make)?;
            let frequency = point.mean(Variant::Off, Stats::rollback_frequency).mean;
            *text = format!("{} (RF {frequency:.3})", cell(point.gain(), 1));
            points.push((frequency, point.gain()));
        }
        row[0] = format!("{grain_us} µs");
        series.push(Series {
            name: row[0].clone(),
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
        title: "Gain by the mean length of an event (PHOLD on 8 nodes, simulated)".to_owned(),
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
