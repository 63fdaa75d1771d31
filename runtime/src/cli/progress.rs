//! The progress bar, which shows only on a terminal, and the lines that must pass it.

use std::fmt;

use indicatif::{ProgressBar, ProgressStyle};

use super::terminal::{self, rate, short};
use crate::Progress;

const STEPS: u64 = 1000;

#[derive(Clone)]
pub struct Bar(ProgressBar);

impl Bar {
    pub fn new(is_shown: bool) -> Self {
        let bar = if is_shown {
            ProgressBar::new(STEPS)
        } else {
            ProgressBar::hidden()
        };
        Self(bar.with_style(style("{wide_msg}")))
    }

    pub fn show(&self, Progress { time, end, stats }: &Progress) {
        if self.0.is_hidden() || self.0.is_finished() {
            return;
        }
        if let Some(end) = end {
            self.0
                .set_style(style("{bar:16} {percent:>3}%  {wide_msg}"));
            self.0.set_position((time / end * STEPS as f64) as u64);
        }
        let endless = end.map_or("  no --end: Ctrl-C ends the run", |_| "");
        self.0.set_message(format!(
            "time {:<8}  {} events/s  efficiency {:.1}%{endless}",
            short(*time),
            rate(stats.event_rate()),
            100.0 * stats.efficiency()
        ));
    }

    /// Shows how many of an experiment's runs are done.
    pub fn show_runs(&self, done: usize, runs: usize) {
        self.0.set_style(style("{bar:16} {pos} of {len} runs"));
        self.0.set_length(runs as u64);
        self.0.set_position(done as u64);
    }

    /// Writes a line to standard error, above the bar.
    pub fn say(&self, label: &str, message: impl fmt::Display) {
        self.0.suspend(|| terminal::say(label, message));
    }

    pub fn clear(&self) {
        self.0.finish_and_clear();
    }
}

fn style(template: &str) -> ProgressStyle {
    ProgressStyle::with_template(template).expect("the templates are well formed")
}
