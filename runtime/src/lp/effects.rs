//! What events do besides changing states and sending: their records, `stop` and failures.
//!
//! All of it is provisional until GVT passes the event.

use crate::control::protocol::Halt;
use crate::error::{Failure, Method};
use crate::event::message::EventId;
use crate::event::order::{Key, Time};
use crate::model::context::Exit;
use crate::output::record::Record;

#[derive(Default)]
pub struct Effects {
    /// Emitted and not yet reported.
    records: Vec<Record>,
    /// Events that have run and would end the run.
    halts: Vec<Halt>,
}

impl Effects {
    /// Takes in how a method ended, and its records. False if it failed or was doomed: those are
    /// then dropped.
    pub fn add(
        &mut self,
        method: Method,
        event_id: EventId,
        exit: Exit,
        records: &mut Vec<Record>,
    ) -> bool {
        let stands = matches!(exit, Exit::Done | Exit::Stop);
        let halt = |event_id, failure| Some(Halt { event_id, failure });
        self.halts.extend(match (exit, method) {
            // Every object is made, even so.
            (Exit::Stop, Method::Init) => {
                let key = Key::of_object(Time::ZERO, u32::MAX);
                halt(EventId { key, ..event_id }, None)
            }
            (Exit::Stop, Method::Handle) => halt(event_id, None),
            (Exit::Failed(fault), _) => {
                let failure = Failure {
                    object: Some(event_id.object),
                    sender: (method == Method::Handle).then_some(event_id.key.sender),
                    ..Failure::new(method, event_id.key.time.get(), *fault)
                };
                halt(event_id, Some(Box::new(failure)))
            }
            _ => None,
        });
        if !stands {
            records.clear();
        }
        self.records.append(records);
        stands
    }

    #[inline(always)]
    pub fn has_halt(&self) -> bool {
        !self.halts.is_empty()
    }

    pub fn first_halt(&self) -> Option<Halt> {
        self.halts.iter().min_by_key(|halt| halt.event_id).cloned()
    }

    /// The horizon, or the first halt if that is earlier. Nothing beyond a halt need run: either the
    /// run ends there, or an earlier event will undo it. So a failed event's state is never used.
    pub fn limit(&self, horizon: Key) -> Key {
        self.halts
            .iter()
            .map(|halt| halt.event_id.key.next())
            .fold(horizon, Key::min)
    }

    /// Forgets those of one object's events from `from` on.
    pub fn undo(&mut self, from: EventId) {
        self.halts
            .retain(|halt| halt.event_id.object != from.object || halt.event_id.key < from.key);
        self.records
            .retain(|record| record.object() != Some(from.object) || record.key < from.key);
    }

    pub fn take_records_before(&mut self, committed: Key) -> Vec<Record> {
        self.records
            .extract_if(.., |record| record.key < committed)
            .collect()
    }

    pub fn clear_halts(&mut self) {
        self.halts.clear();
    }

    pub fn clear(&mut self) {
        *self = Self::default();
    }
}
