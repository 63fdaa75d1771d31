//! The end of a run: each object's `finish`, the results and the outcome.

use std::ops::Range;

use serde_json::{Value, json};

use super::{Coordinator, End, Phase};
use crate::codec::{Values, json};
use crate::control::protocol::{Broadcast, Command, FinishCut, Report, Totals};
use crate::error::Failure;
use crate::error::panics;
use crate::error::{Error, Fault};
use crate::error::{Method, RunError};
use crate::event::digest::Digest;
use crate::event::order::Time;
use crate::model::span::Span;
use crate::outcome::mode::Diagnosis;
use crate::outcome::{AnyOutcome, Ended, Shortfall, Stats, Summary};

/// How many objects `finish` in one round, which bounds the records in memory. While they emit
/// nothing, each round has twice as many, up to the second.
const FINISH_AT_ONCE: u32 = 1 << 14;
const MOST_AT_ONCE: u32 = 1 << 20;

impl Coordinator {
    pub(super) fn finish(&mut self, end: End) -> Command {
        self.finish_next(0..0, end, false)
    }

    /// Goes on after the objects that are `done`.
    pub(super) fn finish_next(&mut self, done: Range<u32>, end: End, were_silent: bool) -> Command {
        let count = match were_silent {
            true => MOST_AT_ONCE.min(2 * (done.end - done.start)),
            false => FINISH_AT_ONCE,
        };
        let objects = done.end..done.end.saturating_add(count).min(self.model.objects());
        if !objects.is_empty() {
            self.phase = Phase::Finish {
                objects: objects.clone(),
                end,
            };
            return Command::Finish {
                objects,
                time: end.time,
                end: self.span_end(end),
            };
        }
        self.phase = Phase::Gather(end);
        match self.config.keeps_states || self.model.has_results() {
            true => Command::Gather,
            false => Command::Collect { with_states: false },
        }
    }

    /// Nodes that write their own records first get a round for those before the `cut`.
    pub(super) fn fail_to_finish(
        &mut self,
        failure: Box<Failure>,
        cut: FinishCut,
    ) -> Result<Broadcast, RunError> {
        if !self.is_by_node {
            return Err(RunError::Model(failure));
        }
        self.phase = Phase::Fail(failure);
        Ok(Broadcast {
            gvt: None,
            command: Command::DropRecords(Box::new(cut)),
        })
    }

    /// A run with no events left is idle until its end time.
    fn span_end(&self, end: End) -> Time {
        match end.why {
            Ended::NoEvents if self.config.end < Time::NEVER => self.config.end,
            _ => end.time,
        }
    }

    fn results(&self, end: End, states: &dyn Values) -> Result<Value, RunError> {
        let span = Span {
            start: self.warm_up,
            end: self.span_end(end).get(),
        };
        let results: Result<Value, Fault> = panics::call(|| {
            json::parse(self.model.results(states, span)).map_err(|why| {
                Error::new(format_args!("the results cannot be written as JSON: {why}"))
            })
        });
        results.map_err(|fault| Failure::new(Method::Results, end.time.get(), fault).into_error())
    }

    /// Without the `states` the run still ends in order, so that its output and statistics are kept.
    pub(super) fn exit(
        &mut self,
        end: End,
        totals: Totals,
        states: Result<Box<dyn Values>, Shortfall>,
    ) -> Result<Command, RunError> {
        let (results, states, shortfall) = match states {
            Ok(states) => (self.results(end, &*states)?, states, None),
            Err(shortfall) => (Value::Null, self.model.no_states(), Some(shortfall)),
        };
        // Now, so that all nodes fail if the output does.
        self.config.sinks.close().map_err(RunError::Output)?;
        let statistics = std::mem::take(&mut self.statistics);
        let mut summary = match statistics.is_empty() {
            true => self.summary(end, totals, results.clone()),
            false => self.summary(end, totals, json!([results, statistics])),
        };
        summary.shortfall = shortfall;
        self.outcome = Some(AnyOutcome {
            results,
            statistics,
            breakdown: self.breakdown.take(),
            ..AnyOutcome::new(summary, states)
        });
        Ok(Command::Exit(Box::new(summary)))
    }

    pub(super) fn exit_suspended(&mut self, end: End, report: &Report) -> Command {
        let summary = self.summary(end, report.totals, Value::Null);
        self.outcome = Some(AnyOutcome::new(summary, self.model.no_states()));
        Command::Exit(Box::new(summary))
    }

    fn summary(&self, end: End, totals: Totals, results: Value) -> Summary {
        Summary {
            stats: Stats {
                seconds: self.seconds,
                ..totals.stats
            },
            digest: Digest::new(totals.digest, results),
            ended: end.why,
            time: end.time.get(),
            end: self.config.end.get(),
            warm_up: (self.warm_up > self.start.get()).then_some(self.warm_up),
            diagnosis: Diagnosis {
                rounds: self.rounds,
                was_short_of_memory: self.was_short_of_memory,
                ..self.modes.diagnosis()
            },
            shortfall: None,
        }
    }
}
