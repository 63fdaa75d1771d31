//! Points of the map on this machine's own cores.

use std::process::Command;

use peekwarp::cli::Error;
use peekwarp::cli::figures::Marks;
use serde::Deserialize;

use super::map::{GRAINS_US, workload};
use super::{Findings, table};
use crate::bench::median;

const REMOTE: [f64; 2] = [0.3, 1.0];
/// A run has about so many microseconds of work for each worker, with `OVERHEAD_US` for each event.
const RUN_US: f64 = 300_000.0;
const OVERHEAD_US: f64 = 5.0;

#[derive(Clone, Copy)]
enum Path {
    Threads,
    ThreadPeek,
    KernelPeek,
}

impl Path {
    fn name(self) -> &'static str {
        match self {
            Self::Threads => "threads",
            Self::ThreadPeek => "UDP, thread's peek",
            Self::KernelPeek => "UDP, kernel's peek",
        }
    }

    fn flags(self, nodes: u32) -> String {
        let udp = |peek| format!("--backend udp --nodes {nodes} --workers 1 --peek {peek}");
        match self {
            Self::Threads => format!("--backend threads --workers {nodes}"),
            Self::ThreadPeek => udp("thread"),
            Self::KernelPeek => udp("kernel"),
        }
    }
}

#[derive(Deserialize)]
struct Summary {
    event_rate: f64,
    rollback_frequency: f64,
}

/// Adds a table to the `findings` of the map, and marks to its plot.
pub fn add_to(findings: &mut Findings, nodes: u32, turns: u64) -> Result<(), Error> {
    let mut paths = vec![Path::Threads, Path::ThreadPeek, Path::KernelPeek];
    if let Err(why) = run(&format!("--end 1 {}", Path::KernelPeek.flags(nodes))) {
        eprintln!("leaving out the kernel's peek: {why}");
        paths.pop();
    }
    let mut rows = Vec::new();
    for path in paths {
        let mut by_series = Vec::new();
        for grain_us in GRAINS_US {
            eprintln!("measuring events of {grain_us} µs on {}", path.name());
            let points = REMOTE.map(|remote| measure(path, nodes, grain_us, remote, turns));
            let points = points
                .into_iter()
                .collect::<Result<Vec<_>, _>>()
                .map_err(Error::failed)?;
            let cell = |(frequency, gain): (f64, f64)| format!("{gain:.1} (RF {frequency:.3})");
            rows.push([
                path.name().to_owned(),
                format!("{grain_us} µs"),
                cell(points[0]),
                cell(points[1]),
            ]);
            by_series.push(points);
        }
        findings.charts[0].marks.push(Marks {
            name: format!("measured: {}", path.name()),
            by_series,
        });
    }
    let [low, high] = REMOTE.map(|remote| format!("`remote` {remote}"));
    let table = table(["over", "mean event", &low, &high], rows);
    findings.text +=
        &format!("\nMeasured: the gain in per cent, as the median of {turns} turns.\n\n{table}");
    Ok(())
}

/// The rollback frequency without preemption, and the gain in per cent.
fn measure(
    path: Path,
    nodes: u32,
    grain_us: f64,
    remote: f64,
    turns: u64,
) -> Result<(f64, f64), String> {
    let events = f64::from(nodes) * RUN_US / (grain_us + OVERHEAD_US);
    let (model, end) = workload(nodes, grain_us, remote, events);
    let flags = format!(
        "--set objects={nodes} --set events={} --set remote={remote} --set grain=exponential --set grain_us={grain_us} \
         --end {end} --tune mode=optimistic,rebalance=off {}",
        model.events,
        path.flags(nodes)
    );
    let (mut frequencies, mut gains) = (Vec::new(), Vec::new());
    for seed in 1..=turns {
        let off = run(&format!("{flags} --seed {seed} --preempt off"))?;
        let on = run(&format!("{flags} --seed {seed} --preempt on"))?;
        frequencies.push(off.rollback_frequency);
        gains.push(100.0 * (on.event_rate / off.event_rate - 1.0));
    }
    Ok((median(frequencies), median(gains)))
}

/// Runs PHOLD in a fresh process.
fn run(flags: &str) -> Result<Summary, String> {
    let output = peekwarp::cli::own_command().and_then(|words| {
        Command::new(&words[0])
            .args(&words[1..])
            .args(["run", "phold", "--json"])
            .args(flags.split_whitespace())
            .output()
    });
    let output = output.map_err(|why| format!("cannot start a run: {why}"))?;
    if !output.status.success() {
        return Err(String::from_utf8_lossy(&output.stderr).trim().to_owned());
    }
    serde_json::from_slice(&output.stdout)
        .map_err(|why| format!("cannot read a run's summary: {why}"))
}
