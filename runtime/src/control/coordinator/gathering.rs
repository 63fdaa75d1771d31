//! Brings the final states to node 0, within its memory budget.
//!
//! Other nodes send a little in each round, so no state is held both as bytes and as a value for long.

use super::{Coordinator, End};
use crate::codec::{Values, permute};
use crate::control::protocol::{Command, Report, States};
use crate::error::RunError;
use crate::os::memory::{Bytes, MemoryMonitor, Pressure};
use crate::outcome::Shortfall;

/// The states that have come so far.
pub(super) struct Gathering {
    states: Box<dyn Values>,
    ids: Vec<u32>,
}

impl Gathering {
    pub fn new(no_states: Box<dyn Values>) -> Self {
        Self {
            states: no_states,
            ids: Vec::new(),
        }
    }

    pub fn add(&mut self, mut parts: Vec<States>) -> Result<(), RunError> {
        // Blocks of consecutive ids are then in order already.
        parts.sort_unstable_by_key(|part| part.ids.first().copied());
        for part in parts {
            self.ids.extend(part.ids);
            part.values.append_to(&mut *self.states)?;
        }
        Ok(())
    }

    pub fn by_id(self) -> Box<dyn Values> {
        let Self { mut states, ids } = self;
        permute(ids, &mut |one, other| states.swap_items(one, other));
        states
    }
}

impl Coordinator {
    /// Refuses a run whose first states, of this `size`, already could not be gathered.
    pub(super) fn admit_states(&self, size: Bytes) -> Result<(), RunError> {
        if size <= self.budget {
            return Ok(());
        }
        let method = match self.model.has_results() {
            true => "results",
            false => "sample",
        };
        Err(RunError::Input(format!(
            "the model's `{method}` needs all states on node 0, and they do not fit its memory budget of {}: \
             they take at least {size}",
            self.budget
        )))
    }

    /// Takes a round's states, and asks for more until all have come or the budget is spent.
    pub(super) fn gather(&mut self, end: End, report: Report) -> Result<Command, RunError> {
        let earlier = self.gathering.take();
        let mut gathering = earlier.unwrap_or_else(|| Gathering::new(self.model.no_states()));
        let has_any = report.states.iter().any(|part| !part.ids.is_empty());
        gathering.add(report.states)?;
        let (gathered, objects) = (gathering.ids.len() as u32, self.model.objects());
        // None come if the model has no use for them.
        if gathered == objects || !has_any {
            return self.exit(end, report.totals, Ok(gathering.by_id()));
        }
        let mut memory = MemoryMonitor::new(self.budget);
        if memory.read() == Pressure::Over && memory.reclaim().is_err() {
            drop(gathering);
            let shortfall = Shortfall {
                budget: self.budget,
                gathered,
                objects,
            };
            return self.exit(end, report.totals, Err(shortfall));
        }
        (self.gathering, self.beat) = (Some(gathering), self.beat + 1);
        Ok(Command::Gather)
    }
}
