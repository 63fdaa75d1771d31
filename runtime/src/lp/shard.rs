//! One worker's objects and their pending events, and what is done with them outside any event.

use std::any::type_name;
use std::ops::Range;
use std::sync::Arc;

use super::effects::Effects;
use super::event_loop::prefetch_object;
use super::handler;
use super::handover::Handover;
use super::lending::LendingVec;
use super::touches::Touches;
use crate::codec::{self, Payload, footprint};
use crate::control::config::NodeConfig;
use crate::control::protocol::{GvtReport, Report, States, Totals, UnloggedReport};
use crate::control::status::{Heartbeat, NodeStatus};
use crate::error::{Fault, Method, RunError, panics};
use crate::event::message::{Body, EventId, Message};
use crate::event::order::{Key, Time};
use crate::event::queue::PendingSet;
use crate::model::Model;
use crate::model::context::{Context, RunConstants};
use crate::model::meta::ObjectMeta;
pub use crate::model::object::{AT_REST, Object};
use crate::os::memory::{Bytes, MemoryMonitor, Pressure};
use crate::os::sys;
use crate::outcome::breakdown::Breakdown;
use crate::placement::{Share, WorkerId};
use crate::snapshot::part::Part;

/// How many of each worker's first states and events are put through a round trip.
const ROUND_TRIPS: usize = 16;

/// About so many bytes of final states travel to node 0 in a round, but from each worker at least the second.
const GATHERED_AT_ONCE: usize = 1 << 20;
const LEAST_GATHERED: usize = 16 << 10;

pub struct Shard<M: Model> {
    pub model: Arc<M>,
    pub status: Arc<NodeStatus>,
    pub share: Share,
    pub objects: LendingVec<Object<M::State>>,
    pub pending: PendingSet<M::Event>,
    pub effects: Effects,
    pub totals: Totals,
    pub touches: Touches,
    pub memory: MemoryMonitor,
    /// The part of a snapshot, the finding on others, the states and the counts that the next report carries.
    pub(super) saved: Vec<Part>,
    pub(super) has_damage: bool,
    states: Vec<States>,
    state_bytes: Bytes,
    /// The bytes of final states that this worker sends in a round, unless it is on node 0.
    gather_quota: usize,
    breakdown: Option<Box<Breakdown>>,
    pub start: Time,
    pub constants: RunConstants,
    pub(super) handover: Option<Arc<Handover<M>>>,
}

impl<M: Model> Shard<M> {
    pub fn new(model: Arc<M>, node: &NodeConfig, worker: WorkerId) -> Self {
        Self {
            model,
            status: node.status.clone(),
            share: node.map.clone().share(worker),
            objects: LendingVec::new(),
            pending: PendingSet::new(),
            effects: Effects::new(),
            totals: Totals {
                latest: node.start,
                ..Totals::default()
            },
            memory: MemoryMonitor::new(node.budget),
            saved: Vec::new(),
            has_damage: false,
            touches: None,
            states: Vec::new(),
            state_bytes: Bytes(0),
            gather_quota: LEAST_GATHERED.max(GATHERED_AT_ONCE / node.layout.workers() as usize),
            breakdown: None,
            start: node.start,
            constants: node.constants.clone(),
            handover: node
                .handover
                .clone()
                .map(|any| any.downcast().expect("it is of this model")),
        }
    }

    fn heartbeat(&self) -> &Heartbeat {
        &self.status.heartbeats[self.share.worker as usize % self.status.heartbeats.len()]
    }

    pub fn is_first_on_node(&self) -> bool {
        (self.share.worker as usize).is_multiple_of(self.status.heartbeats.len())
    }

    pub fn is_on_node_of(&self, other: WorkerId) -> bool {
        let workers_per_node = self.status.heartbeats.len() as u32;
        self.share.worker / workers_per_node == other / workers_per_node
    }

    /// Makes room for all of this worker's objects.
    pub fn reserve(&mut self) {
        let missing = self.share.len() - self.objects.len();
        self.objects.reserve_exact(missing);
        sys::prefer_huge_pages(&self.objects);
    }

    /// Makes the next object and leaves its sends in `cx`. False once all are made or one failed.
    pub fn init_next(&mut self, cx: &mut Context<M>) -> Result<bool, RunError> {
        let slot = self.objects.len();
        if slot == self.share.len() {
            self.heartbeat().rest();
            return Ok(false);
        }
        if slot == 0 {
            self.reserve();
        }
        let object = self.share.object_in(slot);
        let key = Key::of_object(self.start, object);
        self.heartbeat()
            .beat(slot as u64 + 1, EventId { key, object });
        cx.enter(object, key, &ObjectMeta::new(self.constants.seed, object));
        let state = handler::init(&*self.model, cx);
        if !self.conclude(Method::Init, cx) {
            self.heartbeat().rest();
            return Ok(false);
        }
        if slot < ROUND_TRIPS || slot + 1 == self.share.len() {
            check_round_trip(state.as_ref().expect("it has not failed"))?;
            for message in cx.sends.iter().take(ROUND_TRIPS) {
                if let Body::Event(event) = &message.body {
                    check_round_trip(event)?;
                }
            }
        }
        self.objects.push(Object::new(cx.meta(), state));
        Ok(true)
    }

    /// Takes over the records and the exit of what has just run in `cx`. If that failed or was
    /// doomed, drops its sends and records and returns false.
    #[inline(always)]
    pub fn conclude(&mut self, method: Method, cx: &mut Context<M>) -> bool {
        !cx.has_effects() || self.conclude_fully(method, cx)
    }

    #[inline(never)]
    fn conclude_fully(&mut self, method: Method, cx: &mut Context<M>) -> bool {
        self.effects.take_from(method, cx)
    }

    pub fn earliest(&mut self) -> EventId {
        self.pending
            .peek()
            .map_or(EventId::NEVER, Message::event_id)
    }

    /// Starts loading the object of an event that is a few places away, and gives its slot.
    #[inline(always)]
    pub fn prefetch(&self) -> Option<usize> {
        prefetch_object(&self.objects, || {
            Some(self.share.slot_of(self.pending.upcoming()?))
        })
    }

    /// Tidies up at a pause. If memory is short, it calls `free_memory` first.
    pub fn collect(
        &mut self,
        with_states: bool,
        free_memory: &mut dyn FnMut(),
    ) -> Result<(), RunError> {
        self.pending.purge();
        let pressure = self.memory.read();
        if pressure > Pressure::Low {
            free_memory();
        }
        if pressure == Pressure::Over {
            self.memory.reclaim().map_err(RunError::Memory)?;
        }
        if !with_states {
            return Ok(());
        }
        self.lend_states()
    }

    /// Has the next report say how large the states are, if node 0 will need them.
    pub fn measure_states(&mut self) {
        if !self.model.needs_final_states() && self.model.sample_every().is_none() {
            return;
        }
        // What states share is counted for each of them, so the sum may be more than they take.
        let (resident, mut sum) = (self.memory.resident().0, 0);
        for object in self.objects.iter() {
            sum += footprint::least_bytes(object.state.as_ref().expect(AT_REST));
            if sum >= resident {
                break;
            }
        }
        self.state_bytes = Bytes(sum.min(resident));
    }

    /// Hands over the states for good, or as many as one round should carry between nodes.
    pub fn gather(&mut self) -> Result<(), RunError> {
        self.pending = PendingSet::new();
        if self.objects.is_empty() {
            return Ok(());
        }
        if self.is_on_node_of(0) {
            // In place, so that they are not held twice.
            let objects = std::mem::take(&mut *self.objects).into_iter();
            return self.send_states(objects.map(|object| object.state.expect(AT_REST)).collect());
        }
        let (mut ids, mut bytes) = (Vec::new(), Vec::new());
        while bytes.len().max(ids.len() * size_of::<M::State>()) < self.gather_quota
            && let Some(object) = self.objects.pop()
        {
            ids.push(self.share.object_in(self.objects.len()));
            codec::encode(&object.state.expect(AT_REST), &mut bytes)
                .map_err(|error| codec::lost_between_nodes("a state", error))?;
        }
        let count = ids.len();
        let values = Payload::Encoded { count, bytes };
        self.states = vec![States { ids, values }];
        Ok(())
    }

    fn send_states(&mut self, states: Vec<M::State>) -> Result<(), RunError> {
        self.states = vec![States {
            ids: self.share.objects(),
            values: Payload::new(Box::new(states), self.is_on_node_of(0))?,
        }];
        Ok(())
    }

    /// Has the next report carry these.
    pub fn report_later(&mut self, states: States) {
        self.states = vec![states];
    }

    pub fn finish(&mut self, objects: Range<u32>, time: Time, end: Time, cx: &mut Context<M>) {
        self.effects.clear_halts();
        cx.end = Some(end.get());
        self.breakdown = self.take_touches();
        cx.grace = u32::MAX;
        for id in self.share.among(objects) {
            let object = &self.objects[self.share.slot_of(id)];
            cx.enter(id, Key::of_object(time, id), &object.meta);
            let state = object.state.as_ref().expect(AT_REST);
            if let Err(fault) = panics::call(|| self.model.finish(state, cx)) {
                cx.fail(fault);
            }
            if !cx.sends.is_empty() {
                cx.fail(Fault::new("bad send: the run is over".to_owned()));
            }
            if !self.conclude(Method::Finish, cx) {
                break;
            }
        }
    }

    /// This worker's part of a round, with the records from before `committed`.
    pub fn report(&mut self, gvt: GvtReport, committed: Key) -> Report {
        Report {
            worker: self.share.worker,
            gvt,
            halt: self.effects.first_halt(),
            totals: self.totals,
            records: self.effects.take_records_before(committed),
            states: std::mem::take(&mut self.states),
            state_bytes: std::mem::take(&mut self.state_bytes),
            end_request: self.status.end_request(),
            wants_pause: false,
            wants_purge: self.pending.needs_purge(),
            has_damage: std::mem::take(&mut self.has_damage),
            was_short_of_memory: false,
            unlogged: UnloggedReport::default(),
            round_bytes: 0,
            loads: Vec::new(),
            breakdown: self.breakdown.take(),
            parts: std::mem::take(&mut self.saved),
            bookmarks: Default::default(),
        }
    }
}

fn check_round_trip<T: serde::Serialize + serde::de::DeserializeOwned>(
    value: &T,
) -> Result<(), RunError> {
    match codec::round_trip(value) {
        Ok(_) => Ok(()),
        Err(error) => Err(codec::unreadable(type_name::<T>(), error)),
    }
}
