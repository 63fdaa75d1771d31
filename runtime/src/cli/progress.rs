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

    pub fn is_hidden(&self) -> bool {
        self.0.is_hidden()
    }

    pub fn show(&self, progress: &Progress) {
        if self.0.is_hidden() || self.0.is_finished() {
            return;
        }
        if let Some(share) = share(progress) {
            self.0
                .set_style(style("{bar:16} {percent:>3}%  {wide_msg}"));
            self.0.set_position((share * STEPS as f64) as u64);
        }
        let endless = progress
            .end
            .map_or("  no --end: Ctrl-C ends the run", |_| "");
        self.0.set_message(describe(progress) + endless);
    }

    /// Writes the same as a plain line, for a log.
    pub fn log(&self, progress: &Progress) {
        let share =
            share(progress).map_or(String::new(), |share| format!("{:.0}%  ", 100.0 * share));
        self.say(
            "progress",
            format_args!(
                "{:.0} s  {share}{}",
                progress.stats.seconds,
                describe(progress)
            ),
        );
    }

    /// Shows how many of an experiment's runs are done.
    pub fn show_runs(&self, done: usize, runs: usize) {
        if done == 0 {
            self.0.reset();
            self.0.set_style(style("{bar:16} {pos} of {len} runs"));
            self.0.set_length(runs as u64);
        }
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

fn share(
    Progress {
        start, time, end, ..
    }: &Progress,
) -> Option<f64> {
    end.map(|end| ((time - start) / (end - start)).clamp(0.0, 1.0))
}

fn describe(Progress { time, stats, .. }: &Progress) -> String {
    format!(
        "time {:<8}  {} events/s  efficiency {:.1}%",
        short(*time),
        rate(stats.event_rate()),
        100.0 * stats.efficiency()
    )
}
