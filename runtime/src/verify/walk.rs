//! Takes a model's events in order, and examines each before it runs for good.

use std::time::{Duration, Instant};

use super::Verified;
use super::diagnosis::{self, Difference, Examination, Reference, TICK};
use super::step::{Input, Step, Value, Verifiable, Way};
use crate::codec::Values;
use crate::control::status::Heartbeat;
use crate::error::{Cause, Failure, Method, RunError, Unrepeatable, panics};
use crate::event::message::{Body, EventId};
use crate::event::order::{Key, Time};
use crate::event::queue::PendingSet;
use crate::model::context::Exit;
use crate::model::meta::ObjectMeta;
use crate::model::sample::Sample;
use crate::outcome::Ended;
use crate::output::record::{Recorder, Recording};

/// Each step that is kept for later is this fraction further on than the last: about 100 in all.
const KEEP_SPACING: u64 = 8;

struct Walk<'a> {
    model: &'a dyn Verifiable,
    heartbeat: &'a Heartbeat,
    states: Box<dyn Values>,
    metas: Vec<ObjectMeta>,
    pending: PendingSet<Value>,
    /// Steps to run again once others have run, and time has passed.
    kept: Vec<(Step<'a>, Reference)>,
    next_kept: u64,
    samples: u64,
    is_stopped: bool,
    verified: Verified,
}

pub fn verify(
    model: &dyn Verifiable,
    seed: u64,
    end: Time,
    max_wall: Option<Duration>,
    heartbeat: &Heartbeat,
) -> Result<Verified, RunError> {
    let mut walk = Walk {
        model,
        heartbeat,
        states: model.no_states(),
        metas: Vec::new(),
        pending: PendingSet::new(),
        kept: Vec::new(),
        next_kept: 0,
        samples: 0,
        is_stopped: false,
        verified: Verified {
            events: 0,
            stops: 0,
            time: 0.0,
            ended: Ended::MaxWall,
        },
    };
    for object in 0..model.objects() {
        let event_id = EventId {
            key: Key::of_object(Time::ZERO, object),
            object,
        };
        let meta = ObjectMeta::new(seed, object);
        let (state, meta) = walk.step(
            Step {
                model,
                heartbeat,
                event_id,
                meta,
                input: None,
            },
            object.into(),
        )?;
        walk.states.push_all(state);
        walk.metas.push(meta);
    }
    walk.next_kept = 0;
    let begun = Instant::now();
    while max_wall.is_none_or(|limit| begun.elapsed() < limit) {
        if let Some(ended) = walk.advance(end)? {
            walk.verified.ended = ended;
            break;
        }
    }
    let results = walk.results()?;
    walk.compare_results(&results, Cause::HashOrder)?;
    std::thread::sleep(TICK);
    walk.compare_results(&results, Cause::WallClock)?;
    walk.revisit()?;
    walk.compare_results(&results, Cause::SharedState)?;
    // A hash map that is read back has another order.
    walk.serialize_states()?;
    let once = walk.results()?;
    walk.serialize_states()?;
    walk.compare_results(&once, Cause::HashOrder)?;
    walk.compare_results(&results, Cause::Serialization)?;
    Ok(walk.verified)
}

impl<'a> Walk<'a> {
    /// Takes the next sample or event, or says why there is none.
    fn advance(&mut self, end: Time) -> Result<Option<Ended>, RunError> {
        let next = self.pending.peek().map(|message| message.key.time);
        let Some(next) = next.filter(|_| !self.is_stopped) else {
            return Ok(Some(if self.is_stopped {
                Ended::Stop
            } else {
                Ended::NoEvents
            }));
        };
        let sample = self
            .model
            .sample_every()
            .map(|every| Time::new(self.samples as f64 * every));
        if let Some(time) = sample.filter(|time| *time <= next.min(end)) {
            return Ok(self.sample(time)?.then_some(Ended::Condition));
        }
        let Some(message) = self.pending.pop_before(&Key::at(end)) else {
            self.verified.time = end.get();
            return Ok(Some(Ended::EndTime));
        };
        let event_id = message.event_id();
        let Body::Event(event) = message.body else {
            self.pending.resolve(message, &mut Vec::new());
            return Ok(None);
        };
        let (slot, last) = (event_id.object as usize, self.states.count() - 1);
        self.states.swap_items(slot, last);
        let step = Step {
            model: self.model,
            heartbeat: self.heartbeat,
            event_id,
            meta: self.metas[slot].clone(),
            input: Some(Input {
                state: self.states.pop_last(),
                event,
            }),
        };
        let (state, meta) = self.step(step, self.verified.events)?;
        self.states.push_all(state);
        self.states.swap_items(slot, last);
        self.metas[slot] = meta;
        self.verified.events += 1;
        self.verified.time = event_id.key.time.get();
        Ok(None)
    }

    fn step(&mut self, step: Step<'a>, number: u64) -> Result<(Value, ObjectMeta), RunError> {
        let reference = match diagnosis::examine(&step, number)? {
            Examination::Repeats(reference) => reference,
            Examination::Differs(difference) => return Err(unrepeatable(&step, difference)),
        };
        self.verified.stops += reference.stops;
        // The run goes on from the original, which has never been copied.
        let copy = step.clone();
        let serialized = step.attempt(Way::Serialized)?;
        let trace = step.run(None);
        // The clone first: if it is at fault, the serialized copy differs from it too.
        let others = [(&trace, Cause::Clone), (&serialized, Cause::Serialization)];
        for (other, suspect) in others {
            let suspect = copy.input.is_some().then_some(suspect);
            if let Some(difference) = reference.compare(other, &copy, suspect)? {
                return Err(unrepeatable(&copy, difference));
            }
        }
        match trace.exit {
            Exit::Failed(fault) => {
                let (method, sender) = origin(&copy);
                let failure = Failure::new(method, copy.event_id.key.time.get(), *fault);
                let object = Some(copy.event_id.object);
                return Err(RunError::Model(Box::new(Failure {
                    object,
                    sender,
                    ..failure
                })));
            }
            Exit::Stop => self.is_stopped = true,
            _ => {}
        }
        trace
            .sends
            .into_iter()
            .for_each(|message| self.pending.push(message));
        if number >= self.next_kept {
            self.next_kept = number + 1 + number / KEEP_SPACING;
            self.kept.push((copy, reference));
        }
        Ok((
            trace.state.expect("only a failure leaves no state"),
            trace.meta,
        ))
    }

    /// Returns whether the sample stopped the run.
    fn sample(&mut self, time: Time) -> Result<bool, RunError> {
        self.samples += 1;
        self.verified.time = time.get();
        let mut cx = Sample::new(time, Recorder::new(Recording::Streams));
        panics::call(|| self.model.sample(&*self.states, &mut cx)).map_err(|fault| {
            RunError::Model(Box::new(Failure::new(Method::Sample, time.get(), fault)))
        })?;
        Ok(cx.is_stopped())
    }

    /// Finds what only shows later: a slow clock, or a static that another event writes.
    fn revisit(&self) -> Result<(), RunError> {
        for (step, reference) in &self.kept {
            if let Some(difference) = reference.compare(&step.attempt(Way::Cloned)?, step, None)? {
                return Err(unrepeatable(step, difference));
            }
        }
        Ok(())
    }

    fn results(&self) -> Result<String, RunError> {
        let text = panics::call(|| {
            Ok(format!(
                r#"{{"results":{}}}"#,
                self.model.results(&*self.states)?
            ))
        });
        let time = Time::new(self.verified.time);
        text.map_err(|fault| {
            RunError::Model(Box::new(Failure::new(Method::Results, time.get(), fault)))
        })
    }

    fn serialize_states(&mut self) -> Result<(), RunError> {
        self.states = self.states.round_trip()?;
        Ok(())
    }

    /// Finds what no event reads, such as a static counter. Only `cause` has changed since `before`.
    fn compare_results(&self, before: &str, cause: Cause) -> Result<(), RunError> {
        let now = self.results()?;
        if now == before {
            return Ok(());
        }
        Err(RunError::Unrepeatable(Box::new(Unrepeatable {
            method: Method::Results,
            time: self.verified.time,
            object: None,
            sender: None,
            event: None,
            difference: diagnosis::difference(before, &now).1,
            cause,
        })))
    }
}

fn origin(step: &Step) -> (Method, Option<u32>) {
    match step.input {
        Some(_) => (Method::Handle, Some(step.event_id.key.sender)),
        None => (Method::Init, None),
    }
}

fn unrepeatable(step: &Step, Difference { difference, cause }: Difference) -> RunError {
    let (method, sender) = origin(step);
    let event = step
        .input
        .as_ref()
        .and_then(|input| input.event.json(0).ok());
    RunError::Unrepeatable(Box::new(Unrepeatable {
        method,
        time: step.event_id.key.time.get(),
        object: Some(step.event_id.object),
        sender,
        event: event.filter(|event| event != "null").map(diagnosis::cut),
        difference,
        cause,
    }))
}
