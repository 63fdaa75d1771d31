//! One run of one event, and all that it did.

use std::cell::Cell;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::rc::Rc;
use std::sync::Arc;

use super::Scope;
use super::standing::{self, Standing};
use crate::codec::{self, Values, json};
use crate::control::config::NodeConfig;
use crate::control::status::Heartbeat;
use crate::error::{Method, RunError};
use crate::event::digest;
use crate::event::message::{Body, EventId, Message};
use crate::lp::handler;
use crate::model::access::{Lender, Others};
use crate::model::context::{Answer, Context, Exit, Probe};
use crate::model::meta::ObjectMeta;
use crate::model::{AnyModel, Model};
use crate::output::record::{Record, Recording};
use crate::snapshot::manifest::SnapshotPosition;
use crate::snapshot::part::Source;

/// One state or one event.
pub type Value = Box<dyn Values>;

/// A model whose events can be run one by one.
pub trait Verifiable: AnyModel {
    fn run_step(
        &self,
        scope: Scope,
        event_id: EventId,
        meta: &ObjectMeta,
        input: Option<Input>,
        probe: Rc<dyn Probe>,
    ) -> Trace;

    fn restore(
        self: Arc<Self>,
        node: &NodeConfig,
        source: &Source,
        position: SnapshotPosition,
    ) -> Result<Standing, RunError>;
}

pub struct Input {
    pub state: Value,
    pub event: Value,
    /// The states of the other objects that it touches.
    pub others: Vec<Other>,
}

pub struct Other {
    pub object: u32,
    pub state: Value,
}

impl Other {
    fn boxed_clone(&self) -> Self {
        Self {
            state: self.state.boxed_clone(),
            ..*self
        }
    }
}

/// An event, or an `init` if it has no input.
pub struct Step<'a> {
    pub model: &'a dyn Verifiable,
    pub heartbeat: &'a Heartbeat,
    pub scope: Scope,
    pub event_id: EventId,
    pub meta: ObjectMeta,
    pub input: Option<Input>,
}

/// How an event gets its state, and whether it may finish.
#[derive(Clone, Copy)]
pub enum Way<'a> {
    Cloned,
    Serialized,
    StoppedAt(u64),
    /// Cloned, and run by another model with the same parameters.
    OnTwin(&'a dyn Verifiable),
}

/// What one run of a step did.
pub struct Trace {
    /// `None` if an `init` failed.
    pub state: Option<Value>,
    pub meta: ObjectMeta,
    pub sends: Vec<Message<Value>>,
    pub exit: Exit,
    pub records: Vec<Record>,
    pub checks: u64,
    pub written: Vec<Other>,
    /// An object that it would have touched, and whose state was not in its input.
    pub missed: Option<u32>,
}

/// Counts an event's checks, and dooms it at one of them.
struct Counter {
    checks: Cell<u64>,
    doom_at: Option<u64>,
}

impl Probe for Counter {
    fn ask(&self) -> Answer {
        match self.doom_at == Some(self.checks.replace(self.checks.get() + 1)) {
            true => Answer::Doomed,
            false => Answer::GoOn { grace: 0 },
        }
    }
}

impl<S: Clone + 'static> Lender<S> for Vec<Other> {
    fn copy(&self, object: u32) -> Option<S> {
        self.iter()
            .find(|other| other.object == object)
            .map(|other| other.state.as_slice::<S>()[0].clone())
    }
}

impl<M: Model> Verifiable for M {
    #[inline(never)]
    fn restore(
        self: Arc<Self>,
        node: &NodeConfig,
        source: &Source,
        position: SnapshotPosition,
    ) -> Result<Standing, RunError> {
        standing::restore(self, node, source, position)
    }

    #[inline(never)]
    fn run_step(
        &self,
        scope: Scope,
        event_id: EventId,
        meta: &ObjectMeta,
        input: Option<Input>,
        probe: Rc<dyn Probe>,
    ) -> Trace {
        let mut cx = Context::new(Model::objects(self), Some(probe), None);
        cx.enter(event_id.object, event_id.key, meta);
        cx.set_recording(Recording::Streams);
        (cx.constants.seed, cx.constants.warm_up) = (scope.seed, scope.warm_up);
        cx.grace = 0;
        let state = match input {
            Some(Input {
                state,
                event,
                others,
            }) => {
                if M::SHARES_STATE {
                    cx.others.lender = Some(Rc::new(others));
                }
                let mut state = state.into_vec();
                handler::handle_bare(self, &mut state[0], &event.as_slice()[0], &mut cx);
                Some(state)
            }
            None => handler::init(self, &mut cx).map(|state| vec![state]),
        };
        let (meta, mut sends) = (cx.meta(), Vec::new());
        let Others {
            copies, touched, ..
        } = cx.others;
        let missed = touched
            .into_iter()
            .find(|object| !copies.iter().any(|copy| copy.object == *object));
        let written = copies
            .into_iter()
            .filter(|copy| copy.is_written)
            .map(|copy| Other {
                object: copy.object,
                state: Box::new(vec![copy.state]),
            })
            .collect();
        for message in cx.sends {
            let header = message.anti::<()>();
            let body = match message.body {
                Body::Event(event) => Body::Event(Box::new(vec![event]) as Value),
                _ => Body::Retraction,
            };
            sends.push(Message::new(header.key, header.target, body));
        }
        Trace {
            state: state.map(|state| Box::new(state) as Value),
            meta,
            sends,
            exit: cx.exit,
            records: cx.recorder.records,
            written,
            missed,
            checks: 0,
        }
    }
}

impl Clone for Step<'_> {
    fn clone(&self) -> Self {
        self.with(self.input.as_ref().map(|input| Input {
            state: input.state.boxed_clone(),
            event: input.event.boxed_clone(),
            others: input.others.iter().map(Other::boxed_clone).collect(),
        }))
    }
}

impl Step<'_> {
    fn with(&self, input: Option<Input>) -> Self {
        Self {
            input,
            meta: self.meta.clone(),
            ..*self
        }
    }

    /// Its method, and the sender of its event.
    pub fn origin(&self) -> (Method, Option<u32>) {
        match self.input {
            Some(_) => (Method::Handle, Some(self.event_id.key.sender)),
            None => (Method::Init, None),
        }
    }

    /// Runs it on the input itself.
    pub fn run(self, doom_at: Option<u64>) -> Trace {
        let (counter, event_id) = (
            Rc::new(Counter {
                checks: Cell::new(0),
                doom_at,
            }),
            self.event_id,
        );
        self.heartbeat
            .beat(digest::term(event_id.key, event_id.object) | 1, event_id);
        let trace = self.model.run_step(
            self.scope,
            event_id,
            &self.meta,
            self.input,
            counter.clone(),
        );
        self.heartbeat.rest();
        Trace {
            checks: counter.checks.get(),
            ..trace
        }
    }

    /// Runs it on a copy of the input.
    pub fn attempt(&self, way: Way) -> Result<Trace, RunError> {
        Ok(match (way, &self.input) {
            (Way::Serialized, Some(input)) => {
                let (state, event) = (input.state.round_trip()?, input.event.round_trip()?);
                let other = |other: &Other| {
                    Ok(Other {
                        state: other.state.round_trip()?,
                        ..*other
                    })
                };
                let others = input
                    .others
                    .iter()
                    .map(other)
                    .collect::<Result<_, RunError>>()?;
                self.with(Some(Input {
                    state,
                    event,
                    others,
                }))
                .run(None)
            }
            (Way::OnTwin(model), _) => Step {
                model,
                ..self.clone()
            }
            .run(None),
            (Way::StoppedAt(check), _) => self.clone().run(Some(check)),
            _ => self.clone().run(None),
        })
    }

    /// The bytes of the state and the event that every attempt copies.
    pub fn input_bytes(&self) -> Option<Vec<u8>> {
        let (input, mut bytes) = (self.input.as_ref()?, Vec::new());
        input.state.encode_all(&mut bytes).ok()?;
        input.event.encode_all(&mut bytes).ok()?;
        Some(bytes)
    }
}

impl Trace {
    fn ending(&self) -> &str {
        match &self.exit {
            Exit::Failed(fault) => &fault.message,
            Exit::Stop => "stop",
            _ => "done",
        }
    }

    fn records(&self) -> Vec<(&str, &str)> {
        self.records
            .iter()
            .map(|record| (record.stream(), record.json()))
            .collect()
    }

    /// A checksum of what it did, but for states and events, whose hash maps have no fixed order.
    pub fn fingerprint(&self) -> u32 {
        let mut hasher = DefaultHasher::new();
        (
            self.ending(),
            self.records(),
            self.meta.rng().uniform().to_bits(),
        )
            .hash(&mut hasher);
        self.sends
            .iter()
            .for_each(|message| (message.target, message.key).hash(&mut hasher));
        hasher.finish() as u32
    }

    /// Quicker to make than its JSON, but in the order of any hash map.
    pub fn bytes(&self) -> postcard::Result<Vec<u8>> {
        let mut bytes = Vec::new();
        let random = self.meta.rng().uniform();
        codec::encode(
            &(self.ending(), self.records(), random, self.sends.len()),
            &mut bytes,
        )?;
        for message in &self.sends {
            codec::encode(
                &(message.target, message.key.time, message.is_event()),
                &mut bytes,
            )?;
            if let Body::Event(event) = &message.body {
                event.encode_all(&mut bytes)?;
            }
        }
        self.state
            .iter()
            .try_for_each(|state| state.encode_all(&mut bytes))?;
        codec::encode(&self.missed, &mut bytes)?;
        for Other { object, state } in &self.written {
            codec::encode(object, &mut bytes)?;
            state.encode_all(&mut bytes)?;
        }
        Ok(bytes)
    }

    pub fn json(&self) -> String {
        self.try_json().unwrap_or_else(|error| error.to_string())
    }

    /// In the order in which a difference is best reported: a cause before what follows from it.
    fn try_json(&self) -> serde_json::Result<String> {
        let or_null =
            |value: Option<&Value>| value.map_or(Ok("null".to_owned()), |value| value.json(0));
        let mut sends = Vec::new();
        for message in &self.sends {
            let event = or_null(if let Body::Event(event) = &message.body {
                Some(event)
            } else {
                None
            })?;
            let (to, time) = (message.target, json::to_text(&message.key.time.get())?);
            sends.push(format!(r#"{{"to":{to},"time":{time},"event":{event}}}"#));
        }
        let written = self
            .written
            .iter()
            .map(|other| Ok(format!(r#""{}":{}"#, other.object, other.state.json(0)?)))
            .collect::<serde_json::Result<Vec<_>>>()?;
        Ok(format!(
            r#"{{"also_touches":{},"ending":{},"state":{},"written":{{{}}},"sends":[{}],"records":{},"next_random_number":{}}}"#,
            json::to_text(&self.missed)?,
            json::to_text(self.ending())?,
            or_null(self.state.as_ref())?,
            written.join(","),
            sends.join(","),
            json::to_text(&self.records())?,
            json::to_text(&self.meta.rng().uniform())?,
        ))
    }
}
