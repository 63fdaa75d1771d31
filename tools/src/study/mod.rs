//! `peekwarp study`: experiments on the simulated cluster, as Markdown tables and plots.

mod bound;
mod map;
mod measured;
mod paper;
mod runs;
mod scaling;

use std::fs;
use std::path::{Path, PathBuf};

use clap::{Args, Subcommand, ValueEnum, ValueHint, value_parser};
use peekwarp::cli::figures::{Chart, Estimate};
use peekwarp::cli::{self, Error};

use self::runs::Runner;

#[derive(Debug, Subcommand)]
pub enum Command {
    /// Repeat the paper's study of preemption, on a simulated cluster
    #[command(
        after_help = "Examples:\n  peekwarp study --out plots\n  peekwarp study scaling --nodes 16"
    )]
    Study(Study),
}

#[derive(Debug, Args)]
pub struct Study {
    #[arg(default_value = "paper")]
    part: Part,
    /// The seeds at each point [default: 10 for paper, 5 for bound and map, 1 for scaling]
    #[arg(long, value_name = "N", value_parser = value_parser!(u64).range(1..=1000))]
    seeds: Option<u64>,
    /// The least events of a run [default: 2000000 for paper, 200000 for bound, 20000 for map, 5000 a node for scaling]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..))]
    events: Option<u32>,
    /// In `paper`, let a cell hear of each hand-off ahead of time
    #[arg(long)]
    announce: bool,
    /// The nodes of `map` [default: 8], and the most nodes of `scaling` [default: 1024]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(2..=4096))]
    nodes: Option<u32>,
    /// In `map`, also measure some points, with a core of this machine for each node
    #[arg(long)]
    measure: bool,
    /// Write the plots to this folder, as SVG
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath)]
    out: Option<PathBuf>,
    /// Let those files replace existing ones
    #[arg(long, requires = "out")]
    overwrite: bool,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
enum Part {
    /// PCS on the paper's eight nodes, at a utilisation from 10 to 75%
    Paper,
    /// What the paper's own figures allow its gain to be, and other settings of its experiment
    Bound,
    /// The gain from preemption, by the length of events and the frequency of rollbacks
    Map,
    /// Weak scaling, from 2 nodes up
    Scaling,
}

/// What a part found. Its charts are in the order of its `PLOTS`.
struct Findings {
    text: String,
    charts: Vec<Chart>,
}

pub fn run(Command::Study(study): Command) -> Result<(), Error> {
    let (plots, seeds, events): (&[_], _, _) = match study.part {
        Part::Paper => (&paper::PLOTS, 10, 2_000_000),
        Part::Bound => (&[], 5, 200_000),
        Part::Map => (&map::PLOTS, 5, 20_000),
        Part::Scaling => (&scaling::PLOTS, 1, 5000),
    };
    let map_nodes = study.nodes.unwrap_or(8);
    let cores = std::thread::available_parallelism().map_or(1, |cores| cores.get() as u32);
    if study.measure && !matches!(study.part, Part::Map) {
        return Err(Error::input("--measure is for `study map` only"));
    } else if study.measure && map_nodes > cores {
        return Err(Error::input(format_args!(
            "--measure needs a core for each of {map_nodes} nodes, and there are {cores}: lower --nodes"
        )));
    }
    let paths = match &study.out {
        Some(folder) => prepare(folder, plots, study.overwrite)?,
        None => Vec::new(),
    };
    let runner = Runner {
        seeds: study.seeds.unwrap_or(seeds),
    };
    let events = study.events.unwrap_or(events).into();
    let findings = match study.part {
        Part::Paper => paper::find(&runner, events, study.announce)?,
        Part::Bound => bound::find(&runner, events)?,
        Part::Map => {
            let mut findings = map::find(&runner, events, map_nodes)?;
            if study.measure {
                measured::add_to(&mut findings, map_nodes, runner.seeds)?;
            }
            findings
        }
        Part::Scaling => scaling::find(&runner, events, study.nodes.unwrap_or(1024))?,
    };
    let printed = cli::print(findings.text);
    for (path, chart) in paths.iter().zip(&findings.charts) {
        fs::write(path, chart.svg())
            .map_err(|why| Error::failed(format_args!("cannot write {}: {why}", path.display())))?;
    }
    printed
}

/// Makes sure before the first run that the plots will have somewhere to go.
fn prepare(folder: &Path, plots: &[&str], overwrite: bool) -> Result<Vec<PathBuf>, Error> {
    fs::create_dir_all(folder)
        .map_err(|why| Error::input(format_args!("cannot write to {}: {why}", folder.display())))?;
    let paths: Vec<_> = plots.iter().map(|name| folder.join(name)).collect();
    match paths.iter().find(|path| !overwrite && path.exists()) {
        Some(path) => Err(Error::input(format_args!(
            "{} exists: choose another folder, or pass --overwrite",
            path.display()
        ))),
        None => Ok(paths),
    }
}

fn table<const N: usize>(
    headings: [&str; N],
    rows: impl IntoIterator<Item = [String; N]>,
) -> String {
    let head = [headings.map(str::to_owned), ["---:"; N].map(str::to_owned)];
    let line = |cells: [String; N]| format!("| {} |\n", cells.join(" | "));
    head.into_iter().chain(rows).map(line).collect()
}

/// The mean with this many decimals, and half of its interval.
fn cell(Estimate { mean, interval, .. }: Estimate, decimals: usize) -> String {
    match interval {
        Some([low, high]) => format!("{mean:.decimals$} ± {:.decimals$}", (high - low) / 2.0),
        None => format!("{mean:.decimals$}"),
    }
}
