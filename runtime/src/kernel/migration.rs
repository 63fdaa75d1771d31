//! Hands objects to other workers. It happens only at a pause, when nothing is in flight and nothing
//! can be undone, so an object is no more than its state and its pending events.

use std::collections::BTreeSet;

use crate::codec::{Payload, permute};
use crate::control::protocol::{MigrationBatch, States};
use crate::error::RunError;
use crate::event::message::{Body, EventId, Message};
use crate::lp::shard::{AT_REST, Object, Shard};
use crate::model::Model;
use crate::model::meta::ObjectMeta;
use crate::placement::{Map, Share, WorkerId};

#[derive(Default)]
pub struct Migration {
    arrived: Vec<MigrationBatch>,
    /// During a move: the new slot of each object that stays, in their present order.
    slots: Option<Vec<u32>>,
}

/// What is leaving for one worker.
struct Departure<M: Model> {
    ids: Vec<u32>,
    metas: Vec<ObjectMeta>,
    states: Vec<M::State>,
    event_ids: Vec<EventId>,
    events: Vec<M::Event>,
}

/// What must be kept in step with the shard's objects.
pub trait BySlot {
    /// Drops those for which `stays` is false.
    fn retain(&mut self, stays: &[bool]);
    /// Adds new ones at the end, up to this number.
    fn extend_to(&mut self, len: usize);
    fn swap(&mut self, one: usize, other: usize);
}

impl Migration {
    pub fn is_under_way(&self) -> bool {
        self.slots.is_some()
    }

    /// It may come before this worker has heard of the move.
    pub fn receive(&mut self, batch: MigrationBatch) {
        self.arrived.push(batch);
    }

    /// Notes where the objects go that stay. Says which those are, and gives the others' ids and
    /// their new workers, in order.
    fn start(&mut self, old: &Share, new: &Share) -> (Vec<bool>, Vec<u32>, Vec<WorkerId>) {
        let ids = old.objects();
        let stays = ids.iter().map(|id| new.owns(*id)).collect();
        let (staying, leaving): (Vec<_>, Vec<_>) = ids.into_iter().partition(|id| new.owns(*id));
        self.slots = Some(
            staying
                .into_iter()
                .map(|id| new.slot_of(id) as u32)
                .collect(),
        );
        let workers: BTreeSet<_> = leaving.iter().map(|id| new.map.worker_of(*id)).collect();
        (stays, leaving, workers.into_iter().collect())
    }

    /// Takes on a new map, and packs the objects that it gives to others.
    pub fn emigrate<M: Model>(
        &mut self,
        map: Map,
        shard: &mut Shard<M>,
        others: &mut dyn BySlot,
    ) -> Result<Vec<(WorkerId, MigrationBatch)>, RunError> {
        let new = map.share(shard.share.worker);
        let (stays, leaving, workers) = self.start(&shard.share, &new);
        shard.share = new;
        shard.totals.stats.moved += leaving.len() as u64;
        others.retain(&stays);

        let share = &shard.share;
        let index_of = |id| workers.partition_point(|worker| *worker < share.map.worker_of(id));
        let mut departures = Vec::new();
        departures.resize_with(workers.len(), Departure::<M>::new);
        let mut stays = stays.into_iter();
        let objects = shard
            .objects
            .extract_if(.., |_| stays.next() == Some(false));
        for (object, id) in objects.zip(leaving) {
            let departure = &mut departures[index_of(id)];
            departure.ids.push(id);
            departure.metas.push(object.meta);
            departure.states.push(object.state.expect(AT_REST));
        }
        if shard.objects.len() < shard.objects.capacity() * 3 / 4 {
            shard.objects.shrink_to_fit();
        }
        shard.pending.retain_live(&mut |message| {
            // Its sender may be moving too. No worker gives out this serial, so no later
            // anti-message can take it for its own.
            message.serial = 0;
            let stays = share.owns(message.target);
            if !stays && let Body::Event(event) = message.take().body {
                let departure = &mut departures[index_of(message.target)];
                departure.event_ids.push(message.event_id());
                departure.events.push(event);
            }
            stays
        });
        let mut batches = Vec::new();
        for (departure, &to) in departures.into_iter().zip(&workers) {
            batches.push((to, departure.pack(shard.is_on_node_of(to))?));
        }
        Ok(batches)
    }

    /// Once all newcomers are here, puts every object in its slot.
    pub fn immigrate<M: Model>(
        &mut self,
        shard: &mut Shard<M>,
        others: &mut dyn BySlot,
    ) -> Result<(), RunError> {
        let arrived: usize = self.arrived.iter().map(|batch| batch.metas.len()).sum();
        let is_complete = shard.objects.len() + arrived == shard.share.len();
        let Some(mut slots) = self.slots.take_if(|_| is_complete) else {
            return Ok(());
        };
        shard.reserve();
        for batch in std::mem::take(&mut self.arrived) {
            let (mut states, mut events) = (Vec::<M::State>::new(), Vec::<M::Event>::new());
            batch.states.values.append_to(&mut states)?;
            batch.events.append_to(&mut events)?;
            for (index, state) in states.into_iter().enumerate() {
                slots.push(shard.share.slot_of(batch.states.ids[index]) as u32);
                shard
                    .objects
                    .push(Object::new(batch.metas[index].clone(), Some(state)));
            }
            for (index, event) in events.into_iter().enumerate() {
                let EventId { key, object } = batch.event_ids[index];
                shard
                    .pending
                    .insert(Message::new(key, object, Body::Event(event)));
            }
        }
        others.extend_to(slots.len());
        permute(slots, &mut |here, there| {
            shard.objects.swap(here, there);
            others.swap(here, there);
        });
        Ok(())
    }
}

impl<M: Model> Departure<M> {
    fn new() -> Self {
        Self {
            ids: Vec::new(),
            metas: Vec::new(),
            states: Vec::new(),
            event_ids: Vec::new(),
            events: Vec::new(),
        }
    }

    fn pack(self, stays_on_node: bool) -> Result<MigrationBatch, RunError> {
        Ok(MigrationBatch {
            states: States {
                ids: self.ids,
                values: Payload::new(Box::new(self.states), stays_on_node)?,
            },
            metas: self.metas,
            event_ids: self.event_ids,
            events: Payload::new(Box::new(self.events), stays_on_node)?,
        })
    }
}
