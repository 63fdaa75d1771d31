//! How each node runs its events.

use clap::Args;

use super::OnOff;
use super::nodes::Role;
use super::placement::Placing;
use super::simulated::Simulated;
use crate::Backend;
use crate::run::settings::Settings;

#[derive(Args)]
#[command(next_help_heading = "Engine")]
pub struct Engine {
    /// Threads on each node [default: the cores allowed, shared among a host's nodes]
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
    preempt: OnOff,
    /// Free a worker from a doomed event that never checks
    #[arg(
        long,
        value_name = "on|off",
        default_value = "on",
        hide_possible_values = true
    )]
    timer: OnOff,
    /// Pin what the kernel adapts, to measure it: mode=NAME, window=N, interval=N, or lazy, aggregate, rebalance, selective, groups or pin with =off; join them by commas
    #[arg(long, value_name = "SETTINGS", value_parser = super::tune::parse, hide_short_help = true)]
    tune: Option<crate::Tuning>,
    /// Give a failure its backtrace
    #[arg(long)]
    backtrace: bool,
    /// Run the sequential engine on the backend's clock
    #[arg(long, hide = true)]
    pub baseline: bool,
    #[command(flatten)]
    pub simulated: Simulated,
}

impl Engine {
    pub fn preempts(&self) -> bool {
        self.preempt == OnOff::On
    }

    pub fn apply(&self, role: &Role, settings: &mut Settings) {
        settings.backend = if self.baseline {
            Backend::Sequential
        } else {
            role.backend
        };
        if self.backtrace {
            crate::error::panics::want_backtraces();
        }
        settings.workers = self.workers;
        settings.timeouts = role.timeouts;
        settings.peek = role.peek;
        settings.preempt = self.preempts();
        settings.timer = self.timer == OnOff::On;
        settings.tuning = self.tune.unwrap_or_default();
        self.placing.apply(settings);
        self.simulated.apply(role, settings);
    }
}
