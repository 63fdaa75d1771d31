//! `bench sharing`: fixed shares against one pending set, by the length of events and their imbalance.

use clap::{Args, value_parser};
use peekwarp::cli::{self, Error};
use peekwarp::{Backend, Mode, Simulation, Tuning, VirtualCluster};
use peekwarp_models::Phold;
use peekwarp_models::phold::Grain;

use super::median;

const HEADER: &str = "\
| objects | µs an event | imbalance | fixed shares | its preemption | one set | its preemption | default |
| ---: | ---: | ---: | ---: | ---: | ---: | ---: | ---: |
";
/// The mode that is pinned, and whether events are preempted.
const VARIANTS: [(Option<Mode>, bool); 5] = [
    (Some(Mode::Optimistic), true),
    (Some(Mode::Optimistic), false),
    (Some(Mode::Shared), true),
    (Some(Mode::Shared), false),
    (None, true),
];

#[derive(Args, Debug)]
pub struct Sharing {
    /// The numbers of objects, each with two events
    #[arg(long, value_name = "N,N", value_delimiter = ',', default_value = "24", value_parser = value_parser!(u32).range(1..=1 << 20))]
    objects: Vec<u32>,
    /// The mean microseconds of an event
    #[arg(long, value_name = "N,N", value_delimiter = ',', default_value = "2,11,50,200", value_parser = value_parser!(u32).range(1..=1_000_000))]
    grains: Vec<u32>,
    /// The per cent of the objects that start on the first worker, beyond its share
    #[arg(long, value_name = "N,N", value_delimiter = ',', default_value = "0,50", value_parser = value_parser!(u32).range(..=100))]
    imbalances: Vec<u32>,
    /// Worker threads
    #[arg(long, value_name = "N", default_value_t = 2)]
    workers: u32,
    /// Run on one simulated present-day node, with another seed in each turn
    #[arg(long)]
    simulated: bool,
    /// The milliseconds of work in a run, for each worker
    #[arg(long, value_name = "N", default_value_t = 400, value_parser = value_parser!(u32).range(1..))]
    length: u32,
    /// How often the runs take turns
    #[arg(long, value_name = "N", default_value_t = 5, value_parser = value_parser!(u32).range(1..))]
    turns: u32,
}

impl Sharing {
    pub fn run(self) -> Result<(), Error> {
        let Self { workers, turns, .. } = self;
        let kind = if self.simulated {
            "Simulated"
        } else {
            "Measured"
        };
        cli::print(format_args!(
            "{kind} speed-ups of {workers} workers, and what preemption adds to them: medians of {turns} turns.\n\n{HEADER}"
        ))?;
        for &objects in &self.objects {
            for &grain in &self.grains {
                for &imbalance in &self.imbalances {
                    let cells = self.cells(&Phold {
                        objects,
                        events: 2,
                        remote: 1.0,
                        lookahead: 0.0,
                        grain: Grain::Exponential,
                        grain_us: grain.into(),
                        imbalance: f64::from(imbalance) / 100.0,
                        ..Phold::default()
                    })?;
                    cli::print(format_args!(
                        "| {objects} | {grain} | {imbalance}% | {cells} |\n"
                    ))?;
                }
            }
        }
        Ok(())
    }

    fn cells(&self, model: &Phold) -> Result<String, Error> {
        let turns = (1..=self.turns).map(|turn| self.take_turn(model, turn.into()));
        let turns = turns.collect::<Result<Vec<_>, _>>()?;
        let speed_up = |on: usize| median(turns.iter().map(|turn| turn[on]).collect());
        let gain = |on: usize| {
            100.0
                * median(
                    turns
                        .iter()
                        .map(|turn| turn[on] / turn[on + 1] - 1.0)
                        .collect(),
                )
        };
        Ok(format!(
            "{:.2} | {:+.0}% | {:.2} | {:+.0}% | {:.2}",
            speed_up(0),
            gain(0),
            speed_up(2),
            gain(2),
            speed_up(4)
        ))
    }

    /// Each variant's speed-up.
    fn take_turn(&self, model: &Phold, seed: u64) -> Result<Vec<f64>, Error> {
        let events = 1e3 * f64::from(self.length) * f64::from(self.workers) / model.grain_us;
        let make = || {
            let end = events / f64::from(model.objects * model.events);
            let simulation = Simulation::new(model.clone()).end(end).seed(seed);
            match self.simulated {
                true => simulation
                    .virtual_cluster(VirtualCluster::default().with_nodes(1))
                    .backend(Backend::Simulated),
                false => simulation,
            }
        };
        let oracle = make()
            .backend(Backend::Sequential)
            .run()
            .map_err(Error::failed)?;
        let speed_up = |(mode, preempts)| {
            let mut tuning = Tuning::default();
            tuning.mode = mode;
            let simulation = make()
                .workers(self.workers)
                .tuning(tuning)
                .preempt(preempts);
            let outcome = simulation.run().map_err(Error::failed)?;
            match outcome.digest() == oracle.digest() {
                true => Ok(oracle.stats().seconds / outcome.stats().seconds),
                false => Err(Error::failed("the runs give different answers")),
            }
        };
        VARIANTS.into_iter().map(speed_up).collect()
    }
}
