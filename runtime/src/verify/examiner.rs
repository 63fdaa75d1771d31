//! The first pass: examines each event before it runs for good, and keeps some for later.

use super::diagnosis::{self, Examination, Reference};
use super::step::{Step, Trace, Verifiable, Way};
use super::walk::Inspector;
use crate::control::status::NodeStatus;
use crate::error::{Cause, RunError};
use crate::model::rounding::RoundingJudge;

/// Each step that is kept for later is this fraction further on than the last: about 100 in all.
const KEEP_SPACING: u64 = 8;
const MOST_RECENT: usize = 64;

pub struct Examiner<'a> {
    twins: &'a [&'a dyn Verifiable],
    status: &'a NodeStatus,
    rounding: RoundingJudge,
    /// Counts the objects, and then the events.
    number: u64,
    /// Steps to run again once others have run, and time has passed.
    kept: Vec<(Step<'a>, Reference)>,
    next_kept: u64,
    /// The first steps since they were last taken.
    recent: Vec<Step<'a>>,
    /// One for each step.
    pub fingerprints: Vec<u32>,
    pub stops: u64,
}

impl<'a> Examiner<'a> {
    pub fn new(twins: &'a [&'a dyn Verifiable], status: &'a NodeStatus) -> Self {
        Self {
            twins,
            status,
            rounding: RoundingJudge::default(),
            number: 0,
            kept: Vec::new(),
            next_kept: 0,
            recent: Vec::new(),
            fingerprints: Vec::new(),
            stops: 0,
        }
    }

    pub fn begin_events(&mut self) {
        (self.number, self.next_kept) = (0, 0);
        self.recent.clear();
    }

    pub fn take_recent(&mut self) -> Vec<Step<'a>> {
        std::mem::take(&mut self.recent)
    }

    /// Finds what only shows later: a slow clock, or a static that another event writes.
    pub fn revisit(&self) -> Result<(), RunError> {
        for (step, reference) in &self.kept {
            reference.demand(&step.attempt(Way::Cloned)?, step, None)?;
        }
        for ((step, reference), &twin) in self
            .kept
            .iter()
            .flat_map(|kept| std::iter::repeat(kept).zip(self.twins))
        {
            reference.demand(
                &step.attempt(Way::OnTwin(twin))?,
                step,
                Some(Cause::HashOrder),
            )?;
        }
        Ok(())
    }
}

impl<'a> Inspector<'a> for Examiner<'a> {
    fn run(&mut self, step: Step<'a>) -> Result<Trace, RunError> {
        let reference = match diagnosis::examine(&step, self.number)? {
            Examination::Repeats(reference) => reference,
            Examination::Differs(difference) => return Err(difference.at(&step)),
        };
        self.stops += reference.stops;
        // The run goes on from the original, which has never been copied.
        let copy = step.clone();
        let serialized = step.attempt(Way::Serialized)?;
        let mut trace = step.run(None);
        // The clone first: if it is at fault, the serialized copy differs from it too.
        for (other, suspect) in [(&trace, Cause::Clone), (&serialized, Cause::Serialization)] {
            reference.demand(other, &copy, copy.input.is_some().then_some(suspect))?;
        }
        if let Some(&twin) = self
            .twins
            .get(self.number as usize % self.twins.len().max(1))
        {
            reference.demand(
                &copy.attempt(Way::OnTwin(twin))?,
                &copy,
                Some(Cause::HashOrder),
            )?;
        }
        self.fingerprints.push(trace.fingerprint());
        if let Some(warning) = self.rounding.judge(&mut trace.records, self.number) {
            self.status.warn(warning);
        }
        if self.number >= self.next_kept {
            self.next_kept = self.number + 1 + self.number / KEEP_SPACING;
            self.kept.push((copy.clone(), reference));
        }
        if self.recent.len() < MOST_RECENT {
            self.recent.push(copy);
        }
        self.number += 1;
        Ok(trace)
    }
}
