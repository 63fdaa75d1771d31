//! The end of a run: each object's `finish`, the results and the outcome.

use serde_json::Value;

use super::{Coordinator, End, Phase};
use crate::codec::json;
use crate::control::protocol::{Command, Report};
use crate::error::Failure;
use crate::error::panics;
use crate::error::{Error, Fault};
use crate::error::{Method, RunError};
use crate::event::digest::Digest;
use crate::outcome::mode::Diagnosis;
use crate::outcome::{AnyOutcome, Stats, Summary};

/// How many objects `finish` in one round, which bounds the records in memory.
const FINISH_AT_ONCE: u32 = 1 << 14;

impl Coordinator {
    pub(super) fn finish(&mut self, next: u32, end: End) -> Command {
        let objects = next..next
            .saturating_add(FINISH_AT_ONCE)
            .min(self.model.objects());
        if !objects.is_empty() {
            self.phase = Phase::Finish {
                next: objects.end,
                end,
            };
            return Command::Finish {
                objects,
                time: end.time,
            };
        }
        self.phase = Phase::Gather(end);
        match self.config.keeps_states || self.model.has_results() {
            true => Command::Gather,
            false => Command::Collect { with_states: false },
        }
    }

    pub(super) fn exit(&mut self, end: End, report: Report) -> Result<Command, RunError> {
        let states = self.by_id(report.states)?;
        let results: Result<Value, Fault> = panics::call(|| {
            json::parse(self.model.results(&*states)).map_err(|why| {
                Error::new(format_args!("the results cannot be written as JSON: {why}"))
            })
        });
        let results = results
            .map_err(|fault| Failure::new(Method::Results, end.time.get(), fault).into_error())?;
        // Now, so that all nodes fail if the output does.
        self.config.sinks.close().map_err(RunError::Output)?;
        let summary = Summary {
            stats: Stats {
                seconds: self.seconds,
                ..report.totals.stats
            },
            digest: Digest::new(report.totals.digest, &results),
            ended: end.why,
            time: end.time.get(),
            end: self.config.end.get(),
            diagnosis: Diagnosis {
                was_short_of_memory: self.was_short_of_memory,
                ..self.modes.diagnosis()
            },
        };
        self.outcome = Some(AnyOutcome {
            summary,
            states,
            results,
            breakdown: self.breakdown.take(),
            directory: None,
        });
        Ok(Command::Exit(Box::new(summary)))
    }
}
