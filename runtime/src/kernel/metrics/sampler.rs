//! Picks events at random, from which the coordinator learns who talks to whom and what takes time.

use std::num::NonZero;
use std::time::Duration;

use crate::control::protocol::SampledEvent;
use crate::event::message::EventId;
use crate::event::order::Key;
use crate::model::Model;
use crate::model::context::Context;
use crate::model::rng::Rng;

/// One event in so many is picked while the coordinator wants a dense sample, and otherwise.
const DENSE: u32 = 2;
const SPARSE: u32 = 256;
/// Of a dense sample, one in this many is timed. All of a sparse one are.
const TIMED: usize = 16;
/// Any more are dropped until the coordinator asks.
const MOST_KEPT: usize = 1 << 13;
/// Of all workers together, since they go to one node.
const MOST_OF_ALL: usize = 1 << 15;
/// So many of an event's accesses are kept.
const MOST_ACCESSES: usize = 8;

fn sample_of(EventId { key, object }: EventId) -> SampledEvent {
    SampledEvent {
        sender: key.sender,
        target: object,
        delay: (key.time.get() - key.sent_at().get()) as f32,
        ..SampledEvent::default()
    }
}

fn nanoseconds(time: Duration) -> Option<NonZero<u32>> {
    NonZero::new(time.as_nanos().try_into().unwrap_or(u32::MAX))
}

#[derive(Debug)]
pub struct Sampler {
    /// Events until [`visit`](Self::visit) must be called.
    countdown: u32,
    is_dense: bool,
    most_kept: usize,
    rng: Rng,
    /// The event that was picked last, until the next begins: its place, and when it began if timed.
    open: Option<(Key, Option<Duration>)>,
    events: Vec<SampledEvent>,
    /// Those of the events, if they are wanted.
    accesses: Option<Vec<SampledEvent>>,
    /// What an event that is not logged is taken to cost.
    typical: Option<NonZero<u32>>,
}

impl Sampler {
    pub fn new(worker: u32, workers: u32, samples_accesses: bool) -> Self {
        Self {
            countdown: 1,
            is_dense: workers > 1,
            most_kept: MOST_KEPT.min(MOST_OF_ALL / workers as usize),
            rng: Rng::new(0, worker),
            open: None,
            events: Vec::new(),
            accesses: samples_accesses.then(Vec::new),
            typical: None,
        }
    }

    /// Moves it out for a burst with no log, whose events have lately taken so many nanoseconds.
    pub fn lend(&mut self, event_cost: f32) -> Self {
        let empty = Self {
            rng: self.rng.clone(),
            events: Vec::new(),
            accesses: self.accesses.as_ref().map(|_| Vec::new()),
            ..*self
        };
        self.typical = NonZero::new(event_cost as u32);
        std::mem::replace(self, empty)
    }

    /// The events up to and including the next that is picked.
    pub fn countdown(&self) -> u32 {
        self.countdown
    }

    /// Counts events, and says whether the last of them is picked.
    pub fn count(&mut self, events: u32) -> bool {
        self.countdown -= events;
        self.countdown == 0
    }

    /// The event that is picked has just run in `cx`.
    pub fn add_last<M: Model>(&mut self, cx: &Context<M>, is_tied: bool) {
        self.pick_next();
        if self.events.len() >= self.most_kept {
            self.countdown = SPARSE;
            return;
        }
        let (key, object) = (cx.key, cx.id);
        self.events.push(SampledEvent {
            nanoseconds: self.typical,
            is_tied,
            ..sample_of(EventId { key, object })
        });
        if M::SHARES_STATE {
            self.keep_accesses(object, &cx.others.touched);
        }
    }

    /// Drops the events that it has picked so far.
    pub fn forget(&mut self) {
        self.take();
        self.open = None;
    }

    pub fn set_dense(&mut self, is_dense: bool) {
        self.is_dense = is_dense;
    }

    #[inline(always)]
    pub fn is_due(&mut self) -> bool {
        self.countdown -= 1;
        self.countdown == 0
    }

    /// The event at `event_id` is about to begin, and is the one that is picked or the one after it.
    #[cold]
    pub fn visit(&mut self, event_id: EventId, now: &dyn Fn() -> Duration) {
        if self.open.is_some() {
            return self.close(event_id.key, now);
        }
        if self.events.len() == self.most_kept {
            self.countdown = SPARSE;
            return;
        }
        self.events.push(sample_of(event_id));
        let is_timed = !self.is_dense || self.events.len().is_multiple_of(TIMED);
        self.open = Some((event_id.key, is_timed.then(now)));
        self.countdown = 1;
    }

    /// Counts an event of the shared mode, which has taken this `time`.
    pub fn add_ended(&mut self, event_id: EventId, time: Duration) {
        if !self.is_due() {
            return;
        }
        self.pick_next();
        if self.events.len() < self.most_kept {
            self.events.push(SampledEvent {
                nanoseconds: nanoseconds(time),
                ..sample_of(event_id)
            });
        }
    }

    /// The event that has just run on the object `by` has touched these.
    #[inline]
    pub fn add_accesses(&mut self, by: u32, touched: &[u32]) {
        if self.open.is_some() {
            self.keep_accesses(by, touched);
        }
    }

    fn keep_accesses(&mut self, by: u32, touched: &[u32]) {
        if let Some(accesses) = &mut self.accesses {
            let access = |of: &u32| SampledEvent {
                sender: by,
                target: *of,
                is_access: true,
                ..SampledEvent::default()
            };
            accesses.extend(touched.iter().take(MOST_ACCESSES).map(access));
        }
    }

    pub fn is_open(&self) -> bool {
        self.open.is_some()
    }

    /// The event that was picked is over, and the worker's next is at `next`.
    pub fn close(&mut self, next: Key, now: &dyn Fn() -> Duration) {
        let Some((key, began)) = self.open.take() else {
            return;
        };
        if let Some(event) = self.events.last_mut() {
            event.is_tied = key.generation() == next.generation();
            event.nanoseconds = began.and_then(|began| nanoseconds(now() - began));
        }
        self.pick_next();
    }

    fn pick_next(&mut self) {
        let stride = if self.is_dense { DENSE } else { SPARSE };
        self.countdown = 1 + self.rng.below(2 * stride - 2);
    }

    pub fn take(&mut self) -> Vec<SampledEvent> {
        self.accesses
            .iter_mut()
            .for_each(|accesses| self.events.append(accesses));
        std::mem::take(&mut self.events)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::event::order::Time;

    #[test]
    fn a_period_in_the_model_does_not_bias_the_picks() {
        let mut sampler = Sampler::new(0, 2, false);
        for number in 0..24_000_u32 {
            // Three objects take turns, and six events share each time.
            let (key, object) = (Key::at(Time::new((number / 6).into())), number % 3);
            if sampler.is_due() {
                sampler.visit(EventId { key, object }, &|| {
                    Duration::from_nanos(number.into())
                });
            }
        }
        let events = sampler.take();
        let share =
            |of: fn(&&SampledEvent) -> bool| 100 * events.iter().filter(of).count() / events.len();
        assert!((31..36).contains(&share(|event| event.target == 0)));
        assert!((81..86).contains(&share(|event| event.is_tied)));
        assert_eq!(share(|event| event.nanoseconds == NonZero::new(1)), 6);
    }
}
