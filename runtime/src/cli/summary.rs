//! What a finished run prints.

use serde_json::{Value, json};

use super::error::brief;
use super::experiment::figures::Estimates;
use super::report::curves::Plot;
use super::report::grid::Grid;
use super::report::{modes, statistics};
use super::terminal::{self, count, rate, short};
use crate::Ended;
use crate::outcome::breakdown::Breakdown;
use crate::outcome::{AnyOutcome, InputFiles, Peekers, Summary};
use crate::toolkit::statistics::Statistics;

/// The summary shows this many of the model's results.
const MOST_RESULTS: usize = 30;

/// What it takes to repeat a run, besides its end and its files.
pub struct Label {
    pub model: String,
    pub parameters: Option<Value>,
    pub seed: u64,
}

/// An outcome without its states.
pub struct Finished {
    pub summary: Summary,
    pub results: Value,
    pub breakdown: Option<Box<Breakdown>>,
    pub statistics: Statistics,
    pub plots: Vec<Plot>,
    peekers: Peekers,
    inputs: Option<InputFiles>,
}

impl From<AnyOutcome> for Finished {
    fn from(
        AnyOutcome {
            summary,
            results,
            breakdown,
            statistics,
            peekers,
            inputs,
            ..
        }: AnyOutcome,
    ) -> Self {
        Self {
            plots: Vec::new(),
            summary,
            results,
            breakdown,
            statistics,
            peekers,
            inputs,
        }
    }
}

impl Finished {
    pub fn json(&self, label: &Label, with_plots: bool) -> String {
        let Summary {
            stats,
            digest,
            ended,
            time,
            end,
            warm_up,
            diagnosis,
            shortfall,
        } = &self.summary;
        let mut object = json!({
            "committed": stats.committed,
            "executed": stats.executed,
            "revoked": stats.revoked,
            "rollbacks": stats.rollbacks,
            "preempted": stats.preempted,
            "forced": stats.forced,
            "peek": peek(self.peekers).map(|(name, _)| name),
            "crossed": stats.crossed,
            "accesses": stats.accesses,
            "crossed_accesses": stats.crossed_accesses,
            "modes": {
                "sequential": stats.sequential,
                "conservative": stats.conservative,
                "optimistic": stats.optimistic(),
                "shared": stats.shared,
            },
            "recoveries": stats.recoveries,
            "rounds": diagnosis.rounds.count,
            "round_bytes": diagnosis.rounds.bytes,
            "pauses": diagnosis.rounds.pauses,
            "paused_seconds": diagnosis.rounds.paused.as_secs_f64(),
            "moved": stats.moved,
            "held_back_by_memory": diagnosis.is_held_back_by_memory(),
            "seconds": stats.seconds,
            "event_rate": stats.event_rate(),
            "efficiency": stats.efficiency(),
            "rollback_frequency": stats.rollback_frequency(),
            "revoked_per_committed": stats.revoked_per_committed(),
            "preempted_share": stats.preempted_share(),
            "time": time,
            "ended": ended,
            "digest": shortfall.is_none().then(|| digest.to_string()),
            "results": self.results,
            "statistics": self.statistics,
            "warm_up": warm_up,
            "version": env!("CARGO_PKG_VERSION"),
            "model": label.model,
            "parameters": label.parameters,
            "seed": label.seed,
            "end": if end.is_finite() { json!(end) } else { json!("inf") },
            "directory": self.inputs.as_ref().map(|inputs| inputs.directory.to_string_lossy()),
            "inputs": self.inputs.as_ref().map(|inputs| format!("{:016x}", inputs.checksum)),
        });
        if with_plots {
            object["plots"] = json!(self.plots);
        }
        format!("{object}\n")
    }

    pub fn ending(&self) -> String {
        let Summary { time, ended, .. } = self.summary;
        format!("ended at time {}: {}", short(time), reason(ended))
    }

    pub fn text(&self, model: &str, is_virtual: bool) -> String {
        let Summary {
            stats,
            digest,
            diagnosis,
            shortfall,
            ..
        } = &self.summary;
        let row = |name: &str, value| [name.to_owned(), value];
        let seconds = match is_virtual {
            true => format!("{} s of virtual time", short(stats.seconds)),
            false => format!("{:.2} s", stats.seconds),
        };
        let rate = rate(stats.event_rate());
        let mut rows = vec![row(
            "committed",
            format!(
                "{} events in {seconds}, {rate} a second",
                count(stats.committed)
            ),
        )];
        if stats.executed > stats.committed {
            let forced = match stats.forced {
                0 => String::new(),
                forced => format!(", {} of them by the timer", count(forced)),
            };
            let recoveries = match stats.recoveries {
                0 => String::new(),
                recoveries => format!("; recoveries: {}", count(recoveries)),
            };
            let efficiency = format!(
                "{:.1}% (rollbacks: {}; events preempted: {}{forced}{recoveries})",
                100.0 * stats.efficiency(),
                count(stats.rollbacks),
                count(stats.preempted)
            );
            rows.push(row("efficiency", efficiency));
        }
        if stats.accesses > 0 {
            rows.push(row(
                "accesses",
                format!(
                    "{}, of which {} between workers",
                    count(stats.accesses),
                    count(stats.crossed_accesses)
                ),
            ));
        }
        let usages = modes::usages(stats, diagnosis).into_iter();
        rows.extend(
            usages.map(|mode| row(mode.name, format!("{} of events: {}", mode.share, mode.why))),
        );
        rows.extend(peek(self.peekers).map(|(_, words)| row("peek", words)));
        rows.extend(
            shortfall
                .is_none()
                .then(|| row("digest", digest.to_string())),
        );
        let (ending, rows) = (self.ending(), terminal::columns(&rows));
        let warnings: String = modes::warnings(stats, diagnosis)
            .into_iter()
            .map(|line| line + "\n")
            .collect();
        format!(
            "{warnings}{model} {ending}\n{rows}{}{}",
            statistics::text(&self.statistics, &self.summary),
            self.results_text()
        )
    }

    fn results_text(&self) -> String {
        if self.results.is_null() {
            return String::new();
        }
        let estimates = Estimates::exact(&self.results);
        let grids = Grid::all_of(&self.results, &estimates);
        if !grids.is_empty() {
            let tables: Vec<_> = grids.iter().map(|grid| grid.text(&estimates)).collect();
            return format!("results\n{}", tables.join("\n"));
        }
        let leaves = leaves(&self.results);
        let shown = leaves.iter().take(MOST_RESULTS);
        let rows: Vec<_> = shown
            .map(|(name, value)| [name.clone(), readable(value)])
            .collect();
        let more = terminal::more(leaves.len() - rows.len());
        format!("results\n{}{more}", terminal::columns(&rows))
    }
}

/// What peeked, for the JSON and for the text.
fn peek(peekers: Peekers) -> Option<(&'static str, String)> {
    match (peekers.kernel, peekers.thread) {
        (0, 0) => None,
        (_, 0) => Some(("kernel", "in the kernel".to_owned())),
        (0, _) => Some(("thread", "by a thread".to_owned())),
        (kernel, thread) => Some((
            "mixed",
            format!(
                "in the kernel on {kernel} of {} nodes, and by a thread on the rest",
                kernel + thread
            ),
        )),
    }
}

fn reason(ended: Ended) -> &'static str {
    match ended {
        Ended::EndTime => "it reached the end time",
        Ended::NoEvents => "no events were left",
        Ended::Stop => "an event called stop",
        Ended::Condition => "a sample met the model's condition",
        Ended::MaxWall => "it used up --max-wall",
        Ended::Interrupted => "it was interrupted",
    }
}

fn readable(value: &Value) -> String {
    const MOST_ITEMS: usize = 8;
    match value {
        Value::Null => "none".to_owned(),
        Value::String(text) => brief(text),
        Value::Number(number) if number.is_f64() => number.as_f64().map(short).unwrap_or_default(),
        Value::Array(items) => {
            let mut shown: Vec<_> = items.iter().take(MOST_ITEMS).map(readable).collect();
            shown.extend((items.len() > MOST_ITEMS).then(|| format!("… {} in all", items.len())));
            format!("[{}]", shown.join(", "))
        }
        _ => brief(&value.to_string()),
    }
}

/// The values in nested objects, by their dotted paths.
pub fn leaves(value: &Value) -> Vec<(String, &Value)> {
    let Some(fields) = value.as_object().filter(|fields| !fields.is_empty()) else {
        return vec![(String::new(), value)];
    };
    let nested = fields.iter().flat_map(|(name, value)| {
        leaves(value)
            .into_iter()
            .map(move |(path, leaf)| match path.is_empty() {
                true => (name.clone(), leaf),
                false => (format!("{name}.{path}"), leaf),
            })
    });
    nested.collect()
}
