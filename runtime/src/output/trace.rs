//! Which events a trace shows.

use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};

use crate::event::message::{Body, Message};

/// By default, all.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct TraceFilter {
    pub objects: Option<Vec<RangeInclusive<u32>>>,
    pub from: f64,
    /// The events before this time.
    #[serde(default)]
    pub to: Option<f64>,
    /// Whether each row also has the [`Effects`].
    #[serde(default)]
    pub has_states: bool,
}

impl TraceFilter {
    pub fn admits(&self, time: f64, object: u32) -> bool {
        let objects = self.objects.as_ref();
        time >= self.from
            && self.to.is_none_or(|to| time < to)
            && objects.is_none_or(|ranges| ranges.iter().any(|range| range.contains(&object)))
    }
}

/// What an event has done: its object's state after it, and what it sent.
#[derive(Serialize)]
pub struct Effects<'a, S, E> {
    state: &'a S,
    sends: Vec<Sent<'a, E>>,
}

#[derive(Serialize)]
struct Sent<'a, E> {
    to: u32,
    time: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    event: Option<&'a E>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    retracted: bool,
}

impl<'a, S, E> Effects<'a, S, E> {
    pub fn new(state: &'a S, sends: &'a [Message<E>]) -> Self {
        let sent = |message: &'a Message<E>| Sent {
            to: message.target,
            time: message.key.time.get(),
            event: match &message.body {
                Body::Event(event) => Some(event),
                _ => None,
            },
            retracted: !message.is_event(),
        };
        Self {
            state,
            sends: sends.iter().map(sent).collect(),
        }
    }
}
