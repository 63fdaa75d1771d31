//! The arrivals of one class from outside.

use peekwarp::{Context, Error, Handle, Result, Rng};
use serde::{Deserialize, Serialize};

use super::step::Action;
use crate::queueing::Queueing;
use crate::queueing::checks::MOST_JOBS;
use crate::queueing::rules::{ClassId, ClassRules, Layout};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Source {
    pub class: ClassId,
    /// Its own, so that two scenarios have the same arrivals.
    rng: Rng,
    next: Option<Handle>,
}

impl Source {
    pub fn new(class: ClassId, layout: &Layout, cx: &Context<Queueing>) -> Self {
        let purpose = layout
            .class_name(class)
            .map_or("arrivals".to_owned(), |name| format!("arrivals of {name}"));
        Self {
            class,
            rng: cx.generator(&purpose),
            next: None,
        }
    }

    pub fn await_entry(&mut self, rules: &ClassRules, cx: &mut Context<Queueing>) -> Result<()> {
        let (now, rng) = (cx.now(), &mut self.rng);
        let start = rules
            .rates
            .as_ref()
            .map_or(f64::INFINITY, |rates| rates.start);
        let own = rules
            .arrivals
            .as_ref()
            .filter(|_| now < start)
            .map(|arrivals| now + arrivals.draw(rng));
        let scheduled = || {
            rules
                .rates
                .as_ref()?
                .time_after(now.max(start), rng.exponential(1.0))
        };
        let (time, entry) = (
            own.filter(|time| *time < start).or_else(scheduled),
            Action::Entry { class: self.class },
        );
        self.next = time.map(|time| entry.schedule(time, cx)).transpose()?;
        Ok(())
    }

    /// After a branch has changed the rates. Poisson arrivals have no memory, so nothing is lost.
    pub fn draw_anew(&mut self, rules: &ClassRules, cx: &mut Context<Queueing>) -> Result<()> {
        if rules
            .rates
            .as_ref()
            .is_some_and(|rates| rates.start > cx.now())
            || rules.rates.is_none() && self.next.is_some()
        {
            return Ok(());
        }
        self.next.take().map_or(Ok(()), |next| cx.retract(next))?;
        self.await_entry(rules, cx)
    }

    /// The jobs that an arrival brings.
    pub fn batch(&mut self, rules: &ClassRules) -> Result<u32> {
        let Some(batch) = &rules.batch else {
            return Ok(1);
        };
        match batch.draw(&mut self.rng).round() {
            jobs if jobs <= MOST_JOBS.into() => Ok(jobs as u32),
            jobs => Err(Error::new(format_args!(
                "{batch} has drawn a batch of {jobs:e} jobs, and the limit is {MOST_JOBS}"
            ))),
        }
    }
}
