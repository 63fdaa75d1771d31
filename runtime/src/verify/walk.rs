//! Takes a model's events in order, and examines each before it runs for good.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use super::Verified;
use super::diagnosis::{self, Finding, Reference, TICK, Trace, Trial, Verdict, Way};
use super::trial::Step;
use crate::api::context::Exit;
use crate::api::ledger::Ledger;
use crate::api::model::Model;
use crate::api::sample::Sample;
use crate::engine::console::Pulse;
use crate::engine::guard;
use crate::engine::shard::failure;
use crate::failure::{Cause, Failure, Method, RunError, Unrepeatable};
use crate::message::{Body, Mark};
use crate::order::{Key, Time};
use crate::outcome::Ended;
use crate::pending::Pending;
use crate::record::{Recorder, Recording};
use crate::{codec, results};

/// Each step that is kept for later is this fraction further on than the last: about 100 in all.
const KEEP_SPACING: u64 = 8;

struct Walk<'a, M: Model> {
    model: &'a M,
    pulse: &'a Pulse,
    states: Vec<M::State>,
    ledgers: Vec<Ledger>,
    pending: Pending<M::Event>,
    /// Steps to run again once others have run, and time has passed.
    kept: Vec<(Step<'a, M>, Reference)>,
    next_kept: u64,
    samples: u64,
    is_stopped: bool,
    verified: Verified,
}

pub fn verify<M: Model>(
    model: &M,
    seed: u64,
    end: Time,
    max_wall: Option<Duration>,
    pulse: &Pulse,
) -> Result<Verified, RunError> {
    let mut walk = Walk {
        model,
        pulse,
        states: Vec::new(),
        ledgers: Vec::new(),
        pending: Pending::new(),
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
        let mark = Mark {
            key: Key::turn(Time::ZERO, object),
            object,
        };
        let ledger = Ledger::new(seed, object);
        let (state, ledger) = walk.step(
            Step {
                model,
                pulse,
                mark,
                ledger,
                input: None,
            },
            object.into(),
        )?;
        walk.states.push(state);
        walk.ledgers.push(ledger);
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

impl<'a, M: Model> Walk<'a, M> {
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
        let mark = message.mark();
        let Body::Event(event) = message.body else {
            self.pending.resolve(message, &mut Vec::new());
            return Ok(None);
        };
        let (slot, last) = (mark.object as usize, self.states.len() - 1);
        let step = Step {
            model: self.model,
            pulse: self.pulse,
            mark,
            ledger: self.ledgers[slot].clone(),
            input: Some((self.states.swap_remove(slot), event)),
        };
        let (state, ledger) = self.step(step, self.verified.events)?;
        self.states.push(state);
        self.states.swap(slot, last);
        self.ledgers[slot] = ledger;
        self.verified.events += 1;
        self.verified.time = mark.key.time.get();
        Ok(None)
    }

    fn step(&mut self, step: Step<'a, M>, turn: u64) -> Result<(M::State, Ledger), RunError> {
        let reference = match diagnosis::examine(&step, turn)? {
            Verdict::Repeats(reference) => reference,
            Verdict::Differs(finding) => return Err(unrepeatable(&step, finding)),
        };
        self.verified.stops += reference.stops;
        // The run goes on from the original, which has never been copied.
        let copy = step.with(step.input.clone());
        let serialized = step.attempt(Way::Serialized)?;
        let effects = step.run(None);
        // The clone first: if it is at fault, the serialized copy differs from it too.
        let others: [(&dyn Trace, _); 2] = [
            (&effects, Cause::Clone),
            (&*serialized, Cause::Serialization),
        ];
        for (other, suspect) in others {
            let suspect = copy.input.is_some().then_some(suspect);
            if let Some(finding) = reference.compare(other, &copy, suspect)? {
                return Err(unrepeatable(&copy, finding));
            }
        }
        match effects.exit {
            Exit::Failed(fault) => {
                let (method, sender) = origin(&copy);
                let failure = failure(method, copy.mark.key.time, *fault);
                let object = Some(copy.mark.object);
                return Err(RunError::Model(Box::new(Failure {
                    object,
                    sender,
                    ..failure
                })));
            }
            Exit::Stop => self.is_stopped = true,
            _ => {}
        }
        effects
            .sends
            .into_iter()
            .for_each(|message| self.pending.push(message));
        if turn >= self.next_kept {
            self.next_kept = turn + 1 + turn / KEEP_SPACING;
            self.kept.push((copy, reference));
        }
        Ok((
            effects.state.expect("only a failure leaves no state"),
            effects.ledger,
        ))
    }

    /// Returns whether the sample stopped the run.
    fn sample(&mut self, time: Time) -> Result<bool, RunError> {
        self.samples += 1;
        self.verified.time = time.get();
        let mut cx = Sample::new(time, Recorder::new(Recording::Streams));
        guard::call(|| self.model.sample(&self.states, &mut cx))
            .map_err(|fault| RunError::Model(Box::new(failure(Method::Sample, time, fault))))?;
        Ok(cx.is_stopped())
    }

    /// Finds what only shows later: a slow clock, or a static that another event writes.
    fn revisit(&self) -> Result<(), RunError> {
        for (step, reference) in &self.kept {
            if let Some(finding) = reference.compare(&*step.attempt(Way::Cloned)?, step, None)? {
                return Err(unrepeatable(step, finding));
            }
        }
        Ok(())
    }

    fn results(&self) -> Result<String, RunError> {
        let text = guard::call(|| {
            let results = BTreeMap::from([("results", self.model.results(&self.states))]);
            Ok(results::to_text(&results)?)
        });
        let time = Time::new(self.verified.time);
        text.map_err(|fault| RunError::Model(Box::new(failure(Method::Results, time, fault))))
    }

    fn serialize_states(&mut self) -> Result<(), RunError> {
        for state in &mut self.states {
            *state = codec::round_trip(state).map_err(RunError::Input)?;
        }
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

fn origin<M: Model>(step: &Step<'_, M>) -> (Method, Option<u32>) {
    match step.input {
        Some(_) => (Method::Handle, Some(step.mark.key.sender)),
        None => (Method::Init, None),
    }
}

fn unrepeatable<M: Model>(step: &Step<'_, M>, Finding { difference, cause }: Finding) -> RunError {
    let (method, sender) = origin(step);
    let event = step
        .input
        .as_ref()
        .and_then(|(_, event)| results::to_text(event).ok());
    RunError::Unrepeatable(Box::new(Unrepeatable {
        method,
        time: step.mark.key.time.get(),
        object: Some(step.mark.object),
        sender,
        event: event.filter(|event| event != "null").map(diagnosis::cut),
        difference,
        cause,
    }))
}
