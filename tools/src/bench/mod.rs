//! `peekwarp bench`: whole runs, timed in turns with their baselines, and the cost of polling.

mod contender;
mod engine;
mod heap;
mod places;
mod poll;
mod rows;
mod serial;
mod sharing;
mod snapshot;
mod table;
mod workloads;

use clap::{Subcommand, value_parser};
use peekwarp::cli::Error;

#[derive(Debug, Subcommand)]
pub enum Command {
    /// Measure Peekwarp on this machine
    #[command(subcommand)]
    #[command(
        after_help = "Examples:\n  peekwarp bench table --turns 3\n  peekwarp bench poll --json"
    )]
    Bench(Bench),
}

#[derive(Debug, Subcommand)]
pub enum Bench {
    /// Print a Markdown table of whole runs, each as a ratio to a baseline
    Table {
        /// How often each run and its baseline take turns
        #[arg(long, value_name = "N", default_value_t = 5, value_parser = value_parser!(u32).range(1..))]
        turns: u32,
        /// Run only the rows whose section or name contains this text
        #[arg(long, value_name = "TEXT")]
        only: Option<String>,
    },
    /// Measure what it costs a node to learn of a straggler
    Poll(poll::Poll),
    /// Measure a snapshot against serializing and writing as many events
    Snapshot(snapshot::Snapshot),
    /// Measure one pending set for all threads against fixed shares
    Sharing(sharing::Sharing),
    /// Run the baseline: PHOLD as a plain loop over a binary heap
    Heap {
        /// The number of objects, each with 16 events
        #[arg(long, value_name = "N", default_value_t = 1024, value_parser = value_parser!(u32).range(1..=1 << 24))]
        objects: u32,
        /// The simulated time at which to end
        #[arg(long, value_name = "T", default_value_t = 400)]
        end: u32,
    },
    /// Run a model that has next to no parallelism
    Serial {
        model: serial::Serial,
        /// Worker threads [default: the sequential engine]
        #[arg(long, value_name = "N")]
        workers: Option<u32>,
    },
    /// Run a plain model, which is not tuned for the kernel
    Workload(workloads::Workload),
}

pub fn run(Command::Bench(bench): Command) -> Result<(), Error> {
    match bench {
        Bench::Table { turns, only } => table::print(turns, &only.unwrap_or_default()),
        Bench::Poll(poll) => poll.run(),
        Bench::Snapshot(snapshot) => snapshot.run(),
        Bench::Sharing(sharing) => sharing.run(),
        Bench::Heap { objects, end } => heap::run(objects, end.into()).print(),
        Bench::Serial { model, workers } => model.run(workers)?.print(),
        Bench::Workload(workload) => workload.run(),
    }
}

pub fn median(mut figures: Vec<f64>) -> f64 {
    figures.sort_by(f64::total_cmp);
    figures[(figures.len() - 1) / 2].midpoint(figures[figures.len() / 2])
}
