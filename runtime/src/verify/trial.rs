//! One run of one event, and all that it did.

use std::cell::Cell;
use std::rc::Rc;

use serde::Serialize;

use super::diagnosis::{Trace, Trial, Way};
use crate::api::context::{Answer, Context, Exit, Probe};
use crate::api::ledger::Ledger;
use crate::api::model::Model;
use crate::engine::console::Pulse;
use crate::engine::guard;
use crate::failure::RunError;
use crate::message::{Body, Mark, Message};
use crate::record::{Record, Recording};
use crate::{codec, digest, results};

/// An event, or an `init` if it has no input.
pub struct Step<'a, M: Model> {
    pub model: &'a M,
    pub pulse: &'a Pulse,
    pub mark: Mark,
    pub ledger: Ledger,
    pub input: Option<(M::State, M::Event)>,
}

pub struct Effects<M: Model> {
    /// `None` if an `init` failed.
    pub state: Option<M::State>,
    pub ledger: Ledger,
    pub sends: Vec<Message<M::Event>>,
    pub exit: Exit,
    records: Vec<Record>,
    checks: u64,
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

impl<M: Model> Step<'_, M> {
    pub fn with(&self, input: Option<(M::State, M::Event)>) -> Self {
        Self {
            input,
            ledger: self.ledger.clone(),
            ..*self
        }
    }

    pub fn run(self, doom_at: Option<u64>) -> Effects<M> {
        let counter = Rc::new(Counter {
            checks: Cell::new(0),
            doom_at,
        });
        let mut cx = Context::new(self.model.objects());
        cx.enter(self.mark.object, self.mark.key, &self.ledger);
        cx.recorder.recording = Recording::Streams;
        cx.grace = 0;
        cx.probe = Some(counter.clone());
        self.pulse
            .beat(digest::term(self.mark.key, self.mark.object) | 1, self.mark);
        let state = match self.input {
            Some((mut state, event)) => {
                guard::handle(self.model, &mut state, &event, &mut cx);
                Some(state)
            }
            None => guard::call(|| self.model.init(&mut cx))
                .map_err(|fault| cx.fail(fault))
                .ok(),
        };
        self.pulse.rest();
        Effects {
            state,
            ledger: cx.ledger(),
            sends: cx.sends,
            exit: cx.exit,
            records: cx.recorder.records,
            checks: counter.checks.get(),
        }
    }
}

impl<M: Model> Trial for Step<'_, M> {
    fn attempt(&self, way: Way) -> Result<Box<dyn Trace>, RunError> {
        let input = match (way, &self.input) {
            (Way::Serialized, Some((state, event))) => Some((
                codec::round_trip(state).map_err(RunError::Input)?,
                codec::round_trip(event).map_err(RunError::Input)?,
            )),
            _ => self.input.clone(),
        };
        let doom_at = if let Way::StoppedAt(check) = way {
            Some(check)
        } else {
            None
        };
        Ok(Box::new(self.with(input).run(doom_at)))
    }

    fn input(&self) -> Vec<u8> {
        postcard::to_stdvec(&self.input).unwrap_or_default()
    }
}

impl<M: Model> Effects<M> {
    /// In the order in which a difference is best reported: a cause before what follows from it.
    fn view(&self) -> impl Serialize {
        #[derive(Serialize)]
        struct Send<'a, E> {
            to: u32,
            time: f64,
            /// `None` for a retraction.
            event: Option<&'a E>,
        }
        #[derive(Serialize)]
        struct View<'a, S, E> {
            ending: &'a str,
            state: &'a Option<S>,
            sends: Vec<Send<'a, E>>,
            records: Vec<(&'a str, &'a str)>,
            next_random_number: f64,
        }
        let sends = self.sends.iter().map(|message| Send {
            to: message.target,
            time: message.key.time.get(),
            event: if let Body::Event(event) = &message.body {
                Some(event)
            } else {
                None
            },
        });
        View {
            ending: match &self.exit {
                Exit::Failed(fault) => &fault.message,
                Exit::Stop => "stop",
                _ => "done",
            },
            state: &self.state,
            sends: sends.collect(),
            records: self
                .records
                .iter()
                .map(|record| (record.stream(), record.json()))
                .collect(),
            next_random_number: self.ledger.rng().uniform(),
        }
    }
}

impl<M: Model> Trace for Effects<M> {
    fn bytes(&self) -> Option<Vec<u8>> {
        postcard::to_stdvec(&self.view()).ok()
    }

    fn json(&self) -> String {
        results::to_text(&self.view()).unwrap_or_else(|error| error.to_string())
    }

    fn checks(&self) -> u64 {
        self.checks
    }
}
