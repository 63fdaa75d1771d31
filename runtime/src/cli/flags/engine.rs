//! What runs the events.

use clap::{Args, ValueEnum};

use super::Switch;
use crate::{Backend, Model, Simulation};

#[derive(Args)]
#[command(next_help_heading = "Engine")]
pub struct Engine {
    /// What runs the events; all give the same answer
    #[arg(long, value_name = "B", default_value = "threads")]
    backend: BackendName,
    /// Threads on each node [default: the cores allowed]
    #[arg(long, value_name = "N", allow_negative_numbers = true)]
    workers: Option<u32>,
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
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum BackendName {
    Sequential,
    Threads,
}

impl Engine {
    pub fn apply<M: Model>(&self, mut simulation: Simulation<M>) -> Simulation<M> {
        if let Some(workers) = self.workers {
            simulation = simulation.workers(workers);
        }
        let backend = match self.backend {
            BackendName::Sequential => Backend::Sequential,
            BackendName::Threads => Backend::Threads,
        };
        simulation
            .backend(backend)
            .preempt(self.preempt == Switch::On)
            .timer(self.timer == Switch::On)
            .tuning(self.tune.unwrap_or_default())
    }
}
