//! The end of a run: each object's `finish`, the results and the outcome.

use serde_json::Value;

use super::{Coordinator, End, Phase, by_id};
use crate::api::model::{Model, has_results};
use crate::digest::Digest;
use crate::engine::guard;
use crate::engine::shard::failure;
use crate::error::{Error, Fault};
use crate::failure::{Method, RunError};
use crate::outcome::{Outcome, Stats, Summary};
use crate::protocol::{Order, Report};

/// How many objects `finish` in one round, which bounds the records in memory.
const FINISH_AT_ONCE: u32 = 1 << 14;

impl<M: Model> Coordinator<M> {
    pub(super) fn finish(&mut self, next: u32, end: End) -> Order {
        let objects = next..next
            .saturating_add(FINISH_AT_ONCE)
            .min(self.model.objects());
        if !objects.is_empty() {
            self.phase = Phase::Finish {
                next: objects.end,
                end,
            };
            return Order::Finish {
                objects,
                time: end.time,
            };
        }
        self.phase = Phase::Gather(end);
        match self.brief.keeps_states || has_results::<M>() {
            true => Order::Gather,
            false => Order::Survey { with_states: false },
        }
    }

    pub(super) fn exit(&mut self, end: End, report: Report<M::State>) -> Result<Order, RunError> {
        let states = by_id(report.states);
        let results: Result<Value, Fault> = guard::call(|| {
            crate::results::to_json(&self.model.results(&states)).map_err(|why| {
                Error::new(format_args!("the results cannot be written as JSON: {why}"))
            })
        });
        let results =
            results.map_err(|fault| self.fail(failure(Method::Results, end.time, fault)))?;
        self.close()?;
        let summary = Summary {
            stats: Stats {
                seconds: self.seconds,
                ..report.stats
            },
            digest: Digest::new(report.digest, &results),
            ended: end.why,
            time: end.time.get(),
            diagnosis: self.modes.diagnosis(),
        };
        self.outcome = Some(Outcome {
            summary,
            states,
            results,
            account: self.account.take(),
        });
        Ok(Order::Exit(Box::new(summary)))
    }
}
