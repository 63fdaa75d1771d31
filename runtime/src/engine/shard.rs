//! One worker's objects and their pending events, and what is done with them outside any event.

use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::console::{Console, Pulse};
use super::guard;
use super::lender::Lender;
use crate::api::context::{Context, Exit};
use crate::api::ledger::Ledger;
use crate::api::model::Model;
use crate::codec;
use crate::digest;
use crate::error::Fault;
use crate::failure::{Failure, Method, RunError};
use crate::memory::{Bytes, Gauge, Pressure};
use crate::message::{Body, Mark, Message};
use crate::order::{Key, Time};
use crate::outcome::Stats;
use crate::pending::Pending;
use crate::placement::{Layout, Map, Share, WorkerId};
use crate::protocol::{Cut, Halt, Report, UnloggedReport};
use crate::record::Record;
use crate::snapshot::part::Part;

/// How many of each worker's first states and events are put through a round trip.
const TRIAL_OBJECTS: usize = 16;

/// Objects of so many bytes in all are not prefetched.
const CACHED: usize = 64 << 10;

/// What all workers of a node start from.
pub struct Plan<M> {
    pub model: Arc<M>,
    pub seed: u64,
    pub layout: Layout,
    pub map: Map,
    pub budget: Bytes,
    pub console: Arc<Console>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Object<S> {
    pub ledger: Ledger,
    /// The kernel's: the position in its log of this object's latest entry.
    pub latest: u64,
    /// `None` while a handler has it.
    pub state: Option<S>,
}

impl<S> Object<S> {
    /// Runs an event on the state where it is, with no way back. Its sends are left in `cx`.
    #[inline(always)]
    pub fn execute<M: Model<State = S>>(
        &mut self,
        model: &M,
        mark: Mark,
        event: &M::Event,
        cx: &mut Context<M>,
    ) {
        cx.enter(mark.object, mark.key, &self.ledger);
        let state = self.state.as_mut().expect("every object has been made");
        guard::handle(model, state, event, cx);
        self.ledger = cx.ledger();
    }
}

/// Objects and their events, on their way to another worker.
#[derive(Serialize, Deserialize)]
#[serde(bound = "")]
pub struct Parcel<M: Model> {
    pub objects: Vec<(u32, Object<M::State>)>,
    pub pending: Vec<Message<M::Event>>,
}

pub struct Shard<M: Model> {
    pub model: Arc<M>,
    pub console: Arc<Console>,
    pub share: Share,
    pub objects: Lender<Object<M::State>>,
    pub pending: Pending<M::Event>,
    /// Emitted and not yet reported.
    pub records: Vec<Record>,
    /// Events that have run and would end the run.
    pub halts: Vec<Halt>,
    pub stats: Stats,
    pub digest: u64,
    pub latest: Time,
    pub gauge: Gauge,
    /// The part of a snapshot that the next report describes.
    pub saved: Vec<Part>,
    /// States that the next report carries.
    states: Vec<(u32, M::State)>,
    seed: u64,
}

impl<M: Model> Shard<M> {
    pub fn new(plan: &Plan<M>, worker: WorkerId) -> Self {
        Self {
            model: plan.model.clone(),
            console: plan.console.clone(),
            share: plan.map.clone().share(worker),
            objects: Lender::new(),
            pending: Pending::new(),
            records: Vec::new(),
            halts: Vec::new(),
            stats: Stats::default(),
            digest: 0,
            latest: Time::ZERO,
            gauge: Gauge::new(plan.budget),
            saved: Vec::new(),
            states: Vec::new(),
            seed: plan.seed,
        }
    }

    pub fn pulse(&self) -> &Pulse {
        &self.console.pulses[self.share.worker as usize % self.console.pulses.len()]
    }

    pub fn is_first_on_node(&self) -> bool {
        (self.share.worker as usize).is_multiple_of(self.console.pulses.len())
    }

    /// Makes room for all of this worker's objects.
    pub fn reserve(&mut self) {
        self.objects.reserve_exact(self.share.len());
        crate::sys::prefer_huge_pages(&self.objects);
    }

    /// Makes the next object and leaves its sends in `cx`. False once all are made or one failed.
    pub fn init_next(&mut self, cx: &mut Context<M>) -> Result<bool, RunError> {
        let slot = self.objects.len();
        if slot == self.share.len() {
            self.pulse().rest();
            return Ok(false);
        }
        if slot == 0 {
            self.reserve();
        }
        let object = self.share.object_in(slot);
        let key = Key::turn(Time::ZERO, object);
        self.pulse().beat(slot as u64 + 1, Mark { key, object });
        cx.enter(object, key, &Ledger::new(self.seed, object));
        let state = guard::call(|| self.model.init(cx))
            .map_err(|fault| cx.fail(fault))
            .ok();
        if !self.conclude(Method::Init, cx) {
            self.pulse().rest();
            return Ok(false);
        }
        if slot < TRIAL_OBJECTS || slot + 1 == self.share.len() {
            codec::round_trip(&state).map_err(RunError::Input)?;
            for message in cx.sends.iter().take(TRIAL_OBJECTS) {
                if let Body::Event(event) = &message.body {
                    codec::round_trip(event).map_err(RunError::Input)?;
                }
            }
        }
        self.objects.push(Object {
            ledger: cx.ledger(),
            latest: 0,
            state,
        });
        Ok(true)
    }

    /// Takes over the records and the exit of what has just run in `cx`. If that failed or was
    /// doomed, drops its sends and records and returns false.
    #[inline(always)]
    pub fn conclude(&mut self, method: Method, cx: &mut Context<M>) -> bool {
        matches!(cx.exit, Exit::Done) && cx.recorder.records.is_empty()
            || self.conclude_fully(method, cx)
    }

    #[inline(never)]
    fn conclude_fully(&mut self, method: Method, cx: &mut Context<M>) -> bool {
        let mark = Mark {
            key: cx.key,
            object: cx.id,
        };
        let stands = match std::mem::take(&mut cx.exit) {
            Exit::Done => true,
            Exit::Stop => {
                match method {
                    // Every object is made, even so.
                    Method::Init => {
                        let mark = Mark {
                            key: Key::turn(Time::ZERO, u32::MAX),
                            ..mark
                        };
                        self.halts.push(Halt {
                            mark,
                            failure: None,
                        });
                    }
                    Method::Handle => self.halts.push(Halt {
                        mark,
                        failure: None,
                    }),
                    _ => {}
                }
                true
            }
            Exit::Failed(fault) => {
                let sender = (method == Method::Handle).then_some(mark.key.sender);
                let failure = failure(method, mark.key.time, *fault);
                let failure = Failure {
                    object: Some(mark.object),
                    sender,
                    ..failure
                };
                self.halts.push(Halt {
                    mark,
                    failure: Some(Box::new(failure)),
                });
                false
            }
            Exit::Doomed => false,
        };
        if !stands {
            cx.sends.clear();
            cx.recorder.records.clear();
        }
        self.records.append(&mut cx.recorder.records);
        stands
    }

    /// Forgets the records and halts of one object's events from `from` on.
    pub fn undo_effects(&mut self, from: Mark) {
        self.halts
            .retain(|halt| halt.mark.object != from.object || halt.mark.key < from.key);
        self.records
            .retain(|record| record.object() != Some(from.object) || record.key < from.key);
    }

    /// The horizon, or the first halt if that is earlier. Nothing beyond a halt need run: either the
    /// run ends there, or an earlier event will undo it. So a failed event's state is never used.
    pub fn limit(&self, horizon: Key) -> Key {
        self.halts
            .iter()
            .map(|halt| halt.mark.key.next())
            .fold(horizon, Key::min)
    }

    pub fn earliest(&mut self) -> Mark {
        self.pending.peek().map_or(Mark::NEVER, Message::mark)
    }

    /// Takes the next event before `limit` for good: nothing is kept that could undo it.
    #[inline(always)]
    pub fn next_event(&mut self, limit: &Key) -> Option<(Mark, M::Event)> {
        loop {
            let message = self.pending.pop_before(limit)?;
            let mark = message.mark();
            match message.body {
                Body::Event(event) => {
                    self.digest = self
                        .digest
                        .wrapping_add(digest::term(mark.key, mark.object));
                    return Some((mark, event));
                }
                _ => self.pending.discard(message.rebuilt()),
            }
        }
    }

    /// Starts loading the object of an event that is a few places away, and gives its slot.
    #[inline(always)]
    pub fn prefetch(&self, objects: &[Object<M::State>]) -> Option<usize> {
        // So few stay in the cache.
        if codec::is_plain::<M::State>() && size_of_val(objects) <= CACHED {
            return None;
        }
        let slot = self.share.slot_of(self.pending.upcoming()?);
        crate::prefetch::whole(objects.get(slot)?);
        Some(slot)
    }

    /// Tidies up at a pause. If memory is short, it calls `free_memory` first.
    pub fn survey(
        &mut self,
        with_states: bool,
        free_memory: impl FnOnce(),
    ) -> Result<(), RunError> {
        self.pending.purge();
        let pressure = self.gauge.read();
        if pressure > Pressure::Low {
            free_memory();
        }
        if pressure == Pressure::Over {
            self.gauge.reclaim().map_err(RunError::Memory)?;
        }
        if with_states {
            // The first worker has the coordinator, which only borrows its states.
            let (share, lends) = (&self.share, self.share.worker == 0);
            let states = self
                .objects
                .iter_mut()
                .enumerate()
                .filter_map(|(slot, object)| {
                    let state = if lends {
                        object.state.take()
                    } else {
                        object.state.clone()
                    };
                    Some((share.object_in(slot), state?))
                });
            self.states = states.collect();
        }
        Ok(())
    }

    /// Takes back what a survey has lent, from among the states of all objects by id.
    pub fn take_back(&mut self, states: Vec<M::State>) {
        for (id, state) in (0..).zip(states).filter(|(id, _)| self.share.owns(*id)) {
            self.objects[self.share.slot_of(id)].state = Some(state);
        }
    }

    pub fn finish(&mut self, objects: Range<u32>, time: Time, cx: &mut Context<M>) {
        self.halts.clear();
        cx.grace = u32::MAX;
        for id in self.share.among(objects) {
            let object = &self.objects[self.share.slot_of(id)];
            cx.enter(id, Key::turn(time, id), &object.ledger);
            let state = object.state.as_ref().expect("no event is running");
            if let Err(fault) = guard::call(|| self.model.finish(state, cx)) {
                cx.fail(fault);
            }
            if !cx.sends.is_empty() {
                let message = "bad send: the run is over".to_owned();
                cx.fail(Fault {
                    message,
                    place: None,
                });
            }
            if !self.conclude(Method::Finish, cx) {
                break;
            }
        }
    }

    pub fn gather(&mut self) {
        self.pending = Pending::new();
        let slots = std::mem::take(&mut *self.objects).into_iter().enumerate();
        let states =
            slots.filter_map(|(slot, object)| Some((self.share.object_in(slot), object.state?)));
        self.states = states.collect();
    }

    /// This worker's part of a round, with the records from before `committed`.
    pub fn report(&mut self, cut: Cut, committed: Key) -> Report<M::State> {
        Report {
            cut,
            halt: self.halts.iter().min_by_key(|halt| halt.mark).cloned(),
            stats: self.stats,
            digest: self.digest,
            latest: self.latest,
            records: self
                .records
                .extract_if(.., |record| record.key < committed)
                .collect(),
            states: std::mem::take(&mut self.states),
            ending: self.console.ending(),
            wants_pause: self.pending.is_cluttered(),
            unlogged: UnloggedReport::default(),
            loads: Vec::new(),
            account: None,
            parts: std::mem::take(&mut self.saved),
        }
    }
}

pub fn failure(method: Method, time: Time, Fault { message, place }: Fault) -> Failure {
    Failure {
        method,
        time: time.get(),
        object: None,
        sender: None,
        message,
        place,
    }
}
