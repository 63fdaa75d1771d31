//! Takes a model's events and samples in order, and has an inspector run each event.

use super::Scope;
use super::standing::{Standing, live_events};
use super::step::{Input, Other, Step, Trace, Value, Verifiable, Way};
use crate::codec::Values;
use crate::control::status::Heartbeat;
use crate::error::{Failure, Method, Number, RunError, panics};
use crate::event::message::{Body, EventId};
use crate::event::order::{Key, Time};
use crate::event::queue::PendingSet;
use crate::model::context::Exit;
use crate::model::meta::ObjectMeta;
use crate::model::sample::Sample;
use crate::model::sample_times::SampleTimes;
use crate::model::span::Span;
use crate::outcome::Ended;
use crate::output::record::{Recorder, Recording};

pub trait Inspector<'a> {
    /// Runs a step for good, and may run copies of it too.
    fn run(&mut self, step: Step<'a>) -> Result<Trace, RunError>;
}

struct Unchecked;

impl<'a> Inspector<'a> for Unchecked {
    fn run(&mut self, step: Step<'a>) -> Result<Trace, RunError> {
        Ok(step.run(None))
    }
}

pub struct Walk<'a> {
    pub model: &'a dyn Verifiable,
    pub heartbeat: &'a Heartbeat,
    pub scope: Scope,
    pub states: Box<dyn Values>,
    pub events: u64,
    pub time: Time,
    metas: Vec<ObjectMeta>,
    pending: PendingSet<Value>,
    samples: SampleTimes,
    is_stopped: bool,
}

impl<'a> Walk<'a> {
    /// Makes the objects.
    pub fn start(
        model: &'a dyn Verifiable,
        scope: Scope,
        heartbeat: &'a Heartbeat,
        inspector: &mut dyn Inspector<'a>,
    ) -> Result<Self, RunError> {
        let mut walk = Self {
            model,
            heartbeat,
            scope,
            states: model.no_states(),
            events: 0,
            time: scope.start,
            metas: Vec::new(),
            pending: PendingSet::new(),
            samples: SampleTimes::new(scope.start, model.sample_every()),
            is_stopped: false,
        };
        for object in 0..model.objects() {
            let event_id = EventId {
                key: Key::of_object(scope.start, object),
                object,
            };
            let (state, meta, _) = walk.step(
                event_id,
                ObjectMeta::new(scope.seed, object),
                None,
                inspector,
            )?;
            walk.states.push_all(state);
            walk.metas.push(meta);
        }
        Ok(walk)
    }

    pub fn resume(
        model: &'a dyn Verifiable,
        scope: Scope,
        heartbeat: &'a Heartbeat,
        standing: Standing,
    ) -> Self {
        let (mut pending, mut samples) = (
            PendingSet::new(),
            SampleTimes::new(scope.start, model.sample_every()),
        );
        standing
            .events
            .into_iter()
            .for_each(|message| pending.push(message));
        samples.taken = standing.samples;
        Self {
            model,
            heartbeat,
            scope,
            states: standing.states,
            events: 0,
            time: standing.time,
            metas: standing.metas,
            pending,
            samples,
            is_stopped: standing.is_stopped,
        }
    }

    /// Runs the events before `time` unchecked and uncounted, and gives a copy of where it then stands.
    pub fn skip_to(&mut self, time: f64) -> Result<Standing, RunError> {
        let mut has_ended = time >= self.scope.end.get();
        while !has_ended
            && self
                .pending
                .peek()
                .is_none_or(|next| next.key.time.get() < time)
        {
            has_ended = self.advance(&mut Unchecked)?.is_some();
        }
        if has_ended || self.is_stopped {
            let time = Number(time);
            return Err(RunError::Input(format!(
                "there is nothing to check from time {time} on, since the run has ended by then"
            )));
        }
        self.events = 0;
        Ok(Standing {
            states: self.states.boxed_clone(),
            metas: self.metas.clone(),
            events: live_events(&self.pending, |event| event.boxed_clone()),
            time: self.time,
            samples: self.samples.taken,
            is_stopped: false,
        })
    }

    pub fn span(&self) -> Span {
        Span {
            start: self.scope.warm_up,
            end: self.time.get(),
        }
    }

    /// Takes the next sample or event, or says why there is none.
    pub fn advance(
        &mut self,
        inspector: &mut dyn Inspector<'a>,
    ) -> Result<Option<Ended>, RunError> {
        let next = self.pending.peek().map(|message| message.key.time);
        let Some(next) = next.filter(|_| !self.is_stopped) else {
            return Ok(Some(if self.is_stopped {
                Ended::Stop
            } else {
                Ended::NoEvents
            }));
        };
        let end = self.scope.end;
        let sample = if self.samples.is_just_after(end) {
            end
        } else {
            self.samples.next()
        };
        if sample <= next.min(end) {
            return Ok(self.sample(sample)?.then_some(Ended::Condition));
        }
        let Some(message) = self.pending.pop_before(&Key::at(end)) else {
            self.time = end;
            return Ok(Some(Ended::EndTime));
        };
        let event_id = message.event_id();
        let Body::Event(event) = message.body else {
            self.pending.resolve(message, &mut Vec::new());
            return Ok(None);
        };
        let (slot, last) = (event_id.object as usize, self.states.count() - 1);
        self.states.swap_items(slot, last);
        let input = Input {
            state: self.states.pop_last(),
            event,
            others: Vec::new(),
        };
        let (state, meta, written) =
            self.step(event_id, self.metas[slot].clone(), Some(input), inspector)?;
        self.states.push_all(state);
        self.states.swap_items(slot, last);
        self.metas[slot] = meta;
        for Other { object, state } in written {
            self.states.push_all(state);
            self.states.swap_items(object as usize, last + 1);
            self.states.pop_last();
        }
        self.events += 1;
        self.time = event_id.key.time;
        Ok(None)
    }

    fn step(
        &mut self,
        event_id: EventId,
        meta: ObjectMeta,
        input: Option<Input>,
        inspector: &mut dyn Inspector<'a>,
    ) -> Result<(Value, ObjectMeta, Vec<Other>), RunError> {
        let mut step = Step {
            model: self.model,
            heartbeat: self.heartbeat,
            scope: self.scope,
            event_id,
            meta,
            input,
        };
        if self.model.shares_state() {
            self.add_touched(&mut step)?;
        }
        let (method, sender) = step.origin();
        let trace = inspector.run(step)?;
        match trace.exit {
            Exit::Failed(fault) => {
                let failure = Failure::new(method, event_id.key.time.get(), *fault);
                return Err(Failure {
                    object: Some(event_id.object),
                    sender,
                    ..failure
                }
                .into_error());
            }
            Exit::Stop => self.is_stopped = true,
            _ => {}
        }
        trace
            .sends
            .into_iter()
            .for_each(|message| self.pending.push(message));
        Ok((
            trace.state.expect("only a failure leaves no state"),
            trace.meta,
            trace.written,
        ))
    }

    /// Gives a step the other states that it touches, by trying it until it lacks none.
    fn add_touched(&self, step: &mut Step) -> Result<(), RunError> {
        while let Some(object) = step.attempt(Way::Cloned)?.missed
            && let Some(input) = &mut step.input
        {
            // The last state has taken the place of the running object's.
            let slot = if object as usize == self.states.count() {
                step.event_id.object
            } else {
                object
            };
            input.others.push(Other {
                object,
                state: self.states.clone_item(slot as usize),
            });
        }
        Ok(())
    }

    /// Returns whether the sample stopped the run.
    fn sample(&mut self, time: Time) -> Result<bool, RunError> {
        self.samples.taken += 1;
        self.time = time;
        let mut cx = Sample::new(time, self.scope.warm_up, Recorder::new(Recording::Streams));
        panics::call(|| self.model.sample(&*self.states, &mut cx))
            .map_err(|fault| Failure::new(Method::Sample, time.get(), fault).into_error())?;
        Ok(cx.is_stopped())
    }
}
