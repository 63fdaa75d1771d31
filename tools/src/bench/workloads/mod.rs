//! Models written as users write them, with no thought for the engine. They are only for measuring.

mod clubs;
mod directory;
mod gates;
mod gossip;
mod market;
mod settings;
mod shop;

use clap::{Args, ValueEnum};
use peekwarp::cli::{self, Error};
use peekwarp::{Model, Simulation, Tuning};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::contender::Report;
use super::engine;

#[derive(Debug, Args)]
pub struct Workload {
    name: Name,
    /// Set a parameter to a JSON value, or to `none`; may be repeated
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,
    /// Run the events before this simulated time [default: the model's own]
    #[arg(long, value_name = "T")]
    end: Option<f64>,
    /// Worker threads [default: the sequential engine]
    #[arg(long, value_name = "N")]
    workers: Option<u32>,
    /// Leave objects that touch each other where they are
    #[arg(long)]
    no_groups: bool,
    /// Print one JSON object instead of the summary
    #[arg(long)]
    json: bool,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
enum Name {
    /// Logic gates on one clock, with delta cycles
    Gates,
    /// Queues with priorities, impatience and breakdowns
    Shop,
    /// A few servers with large tables, and no lookahead
    Directory,
    /// Peers on a clustered graph, numbered at random
    Gossip,
    /// Traders and one exchange with a growing order book
    Market,
    /// Small clubs whose members touch each other's states
    Clubs,
}

#[derive(Serialize)]
struct Summary {
    #[serde(flatten)]
    report: Report,
    digest: String,
}

impl Workload {
    pub fn run(&self) -> Result<(), Error> {
        let summary = match self.name {
            Name::Gates => self.simulate::<gates::Gates>(),
            Name::Shop => self.simulate::<shop::Shop>(),
            Name::Directory => self.simulate::<directory::Directory>(),
            Name::Gossip => self.simulate::<gossip::Gossip>(),
            Name::Clubs => self.simulate::<clubs::Clubs>(),
            Name::Market => self.simulate::<market::Market>(),
        }?;
        if self.json {
            return cli::print(serde_json::to_string(&summary).map_err(Error::failed)? + "\n");
        }
        let Summary { report, digest } = summary;
        cli::print(format_args!(
            "{} events, {:.0} a second, efficiency {:.2}, digest {digest}\n",
            report.committed, report.event_rate, report.efficiency
        ))
    }

    fn simulate<M: Model + Default + Serialize + DeserializeOwned>(
        &self,
    ) -> Result<Summary, Error> {
        let model = settings::apply::<M>(&self.set)?;
        let mut tuning = Tuning::default();
        tuning.groups = !self.no_groups;
        let mut simulation = Simulation::new(model).tuning(tuning);
        if let Some(end) = self.end {
            simulation = simulation.end(end);
        }
        let outcome = engine::run(simulation, self.workers)?;
        Ok(Summary {
            report: outcome.stats().into(),
            digest: outcome.digest().to_string(),
        })
    }
}
