//! Statistics to keep in a state, and their publication under a name.

mod bins;
mod estimate;
mod level;
mod measures;
mod statistic;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;

pub use self::estimate::Estimate;
pub use self::level::Level;
pub use self::measures::{Counter, Histogram, Measure, Tally};
pub use self::statistic::Statistic;
use crate::error::{Failure, Fault, Method, Result};
use crate::model::Model;
use crate::model::context::Context;
use crate::output::record::Record;

/// A run's statistics, by name.
pub type Statistics = BTreeMap<String, Statistic>;

impl<M: Model> Context<M> {
    /// Adds `measure` to the run's statistic of this name. Only [`finish`](Model::finish) may call it.
    ///
    /// What objects publish under one name is merged in order of id, so it has the same bits under any
    /// placement, and no state has to leave its node.
    #[track_caller]
    pub fn publish(&mut self, name: &str, measure: &impl Measure) -> Result<()> {
        if self.end.is_none() {
            return Err(self.refuse(format_args!("only `finish` may publish `{name}`")));
        }
        let bytes = measure.over(self.span()).encode(name);
        self.recorder.publish(self.key, self.id, &bytes);
        Ok(())
    }
}

/// A statistic that does not fit the earlier ones of its name.
pub struct Misfit {
    pub failure: Box<Failure>,
    pub record: Record,
}

/// Takes what was published out of `records`, which are in order.
pub fn gather(records: &mut Vec<Record>, statistics: &mut Statistics) -> Result<(), Misfit> {
    let mut failure = None;
    records.retain(|record| {
        let Some((name, statistic)) = record
            .published()
            .and_then(|bytes| Statistic::decode(&bytes))
        else {
            return failure.is_none();
        };
        let Some(known) = statistics.get_mut(&name) else {
            statistics.insert(name, statistic);
            return false;
        };
        if let (Err(why), None) = (known.merge(&statistic), &failure) {
            let fault = Fault::new(format!("it published `{name}`: {why}"));
            failure = Some(Misfit {
                failure: Box::new(Failure {
                    object: record.object(),
                    ..Failure::new(Method::Finish, record.time(), fault)
                }),
                record: record.clone(),
            });
        }
        false
    });
    failure.map_or(Ok(()), Err)
}
