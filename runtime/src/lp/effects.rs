//! What events do besides changing states and sending: their records, `stop` and failures.
//!
//! All of it is provisional until GVT passes the event.

use super::uncommitted::Uncommitted;
use crate::control::protocol::Halt;
use crate::error::{Failure, Method};
use crate::event::message::EventId;
use crate::event::order::Key;
use crate::model::Model;
use crate::model::context::{Context, Exit};
use crate::output::record::Record;

/// In allowances.
const LONG_BACKLOG: usize = 10;

pub struct Effects {
    records: Uncommitted,
    /// The records that it may hand over in a round.
    allowance: usize,
    /// With so many records the worker waits, so that a slow reader is not left far behind.
    full_at: usize,
    /// From here on, a whole allowance of records would come before an event's own.
    bound: Key,
    /// Events that have run and would end the run.
    halts: Vec<Halt>,
    /// Whether there is a halt, or the allowance is used up.
    is_limiting: bool,
}

impl Effects {
    pub fn new() -> Self {
        Self {
            records: Uncommitted::new(),
            allowance: usize::MAX,
            full_at: usize::MAX,
            bound: Key::NEVER,
            halts: Vec::new(),
            is_limiting: false,
        }
    }

    /// Takes over the records and the exit of what has just run in `cx`. If that failed or was doomed, drops its sends
    /// and records and returns false.
    pub fn take_from<M: Model>(&mut self, method: Method, cx: &mut Context<M>) -> bool {
        let event_id = EventId {
            key: cx.key,
            object: cx.id,
        };
        let exit = std::mem::take(&mut cx.exit);
        let stands = self.add(method, event_id, exit, &mut cx.recorder.records);
        if !stands {
            cx.sends.clear();
        }
        stands
    }

    /// Takes in how a method ended, and its records. False if it failed or was doomed: those are
    /// then dropped.
    fn add(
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
                let key = Key::of_object(event_id.key.time, u32::MAX);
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
        self.update();
        stands
    }

    /// Sets the allowance for a round. Records far ahead must not hold back the events before them.
    pub fn allow(&mut self, records: u32) {
        let records = records as usize;
        self.allowance = records;
        (self.bound, self.full_at) = match self
            .records
            .nth_key_from(Key::FIRST, records.saturating_sub(1))
        {
            Some(key) => (key, self.records.len() + records),
            None => (Key::NEVER, records),
        };
        self.update();
    }

    /// A window runs whole, whatever it emits. If that is more than the allowance, GVT must wait at this place.
    pub fn backlog(&self, gvt: Key) -> Option<Key> {
        let first = self.records.nth_key_from(gvt, self.allowance)?;
        Some(first.max(gvt.next()))
    }

    /// Whether writing the records would take longer than a recovery.
    pub fn is_far_ahead_of_reader(&self) -> bool {
        self.records.len() / LONG_BACKLOG > self.allowance
    }

    fn is_full(&self) -> bool {
        self.records.len() >= self.full_at
    }

    fn update(&mut self) {
        self.is_limiting = !self.halts.is_empty() || self.is_full();
    }

    /// Whether an event may have lowered [`limit`](Self::limit).
    #[inline(always)]
    pub fn is_limiting(&self) -> bool {
        self.is_limiting
    }

    pub fn has_halt(&self) -> bool {
        !self.halts.is_empty()
    }

    pub fn first_halt(&self) -> Option<Halt> {
        self.halts.iter().min_by_key(|halt| halt.event_id).cloned()
    }

    /// The horizon, or the first halt if that is earlier. Nothing beyond a halt need run: either the
    /// run ends there, or an earlier event will undo it. So a failed event's state is never used.
    /// With too many records, only the event at GVT may run.
    pub fn limit(&self, horizon: Key, gvt: Key) -> Key {
        let bound = if self.is_full() {
            Key::FIRST
        } else {
            self.bound
        };
        let horizon = match bound < horizon {
            true => horizon.min(bound.max(gvt.next())),
            false => horizon,
        };
        horizon.min(self.after_halt())
    }

    /// The place after the first halt.
    pub fn after_halt(&self) -> Key {
        self.halts
            .iter()
            .map(|halt| halt.event_id.key.next())
            .fold(Key::NEVER, Key::min)
    }

    /// Forgets those of one object's events from `from` on.
    pub fn undo(&mut self, from: EventId) {
        self.halts
            .retain(|halt| halt.event_id.object != from.object || halt.event_id.key < from.key);
        self.records.undo(from);
        self.update();
    }

    pub fn take_records_before(&mut self, committed: Key) -> Vec<Record> {
        let records = self.records.take_before(committed);
        self.update();
        records
    }

    pub fn clear_halts(&mut self) {
        self.halts.clear();
        self.update();
    }

    pub fn clear(&mut self) {
        self.records = Uncommitted::new();
        self.clear_halts();
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::event::order::Time;
    use crate::output::record::{Recorder, Recording};

    #[test]
    fn records_far_ahead_hold_back_only_what_comes_after_them() {
        let at = |time: f64| Key::at(Time::new(time));
        let emit = |effects: &mut Effects, time| {
            let (key, mut recorder) = (at(time), Recorder::new(Recording::Streams));
            recorder.emit(key, Some(0), "times", &time).unwrap();
            effects.add(
                Method::Handle,
                EventId { key, object: 0 },
                Exit::Done,
                &mut recorder.records,
            );
            effects.limit(Key::NEVER, at(1.0))
        };
        let (mut effects, at_gvt) = (Effects::new(), at(1.0).next());
        effects.allow(2);
        assert_eq!(
            [100.0, 200.0].map(|time| emit(&mut effects, time)),
            [Key::NEVER, at_gvt]
        );
        effects.allow(2);
        assert_eq!(
            [10.0, 20.0].map(|time| emit(&mut effects, time)),
            [at(200.0), at_gvt]
        );
        effects.allow(2);
        assert_eq!(effects.limit(Key::NEVER, at(1.0)), at(20.0));
    }
}
