//! How each node runs its events.

use clap::Args;

use super::Switch;
use super::placement::Placing;
use super::simulated::Simulated;
use crate::{Model, Simulation};

#[derive(Args)]
#[command(next_help_heading = "Engine")]
pub struct Engine {
    /// Threads on each node [default: the cores allowed, shared among --nodes]
    #[arg(long, value_name = "N", allow_negative_numbers = true)]
    pub workers: Option<u32>,
    #[command(flatten)]
    placing: Placing,
    /// Stop a doomed event at its next check or send
    #[arg(
        long,
        value_name = "on|off",
        default_value = "on",
        hide_possible_values = true
    )]
    preempt: Switch,
    /// Free a worker from a doomed event that never checks
    #[arg(
        long,
        value_name = "on|off",
        default_value = "on",
        hide_possible_values = true
    )]
    timer: Switch,
    /// Pin what the kernel adapts, to measure it: window=N,interval=N,lazy=off,aggregate=off,rebalance=off
    #[arg(long, value_name = "SETTINGS", value_parser = super::tune::parse, hide_short_help = true)]
    tune: Option<crate::Tuning>,
    /// Run the sequential engine on the backend's clock
    #[arg(long, hide = true)]
    pub baseline: bool,
    #[command(flatten)]
    pub simulated: Simulated,
}

impl Engine {
    pub fn preempts(&self) -> bool {
        self.preempt == Switch::On
    }

    pub fn apply<M: Model>(&self, mut simulation: Simulation<M>) -> Simulation<M> {
        if let Some(workers) = self.workers {
            simulation = simulation.workers(workers);
        }
        self.placing
            .apply(simulation)
            .preempt(self.preempts())
            .timer(self.timer == Switch::On)
            .tuning(self.tune.unwrap_or_default())
    }
}
