//! Hands objects to other workers. It happens only at a pause, when nothing is in flight and nothing
//! can be undone, so an object is no more than its state and its pending events.

use std::collections::BTreeSet;

use crate::codec::permute;
use crate::control::protocol::MigrationBatch;
use crate::error::RunError;
use crate::lp::image::Image;
use crate::lp::shard::Shard;
use crate::model::Model;
use crate::placement::{Map, Share, WorkerId};

#[derive(Default)]
pub struct Migration {
    arrived: Vec<MigrationBatch>,
    /// During a move: the new slot of each object that stays, in their present order.
    slots: Option<Vec<u32>>,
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
        shard.totals.stats.moved += leaving.len() as u64;
        others.retain(&stays);
        let index_of = |id| workers.partition_point(|worker| *worker < new.map.worker_of(id));
        let departures = shard.extract(workers.len(), |id| (!new.owns(id)).then(|| index_of(id)));
        shard.share = new;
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
        for batch in std::mem::take(&mut self.arrived) {
            shard.append(Image::unpack(batch)?, &mut slots);
        }
        others.extend_to(slots.len());
        permute(slots, &mut |here, there| {
            shard.objects.swap(here, there);
            others.swap(here, there);
        });
        Ok(())
    }
}
