//! Hands objects to other workers. It happens only at a pause, when nothing is in flight and nothing
//! can be undone, so an object is no more than its state and its pending events.

use std::collections::BTreeMap;

use crate::api::model::Model;
use crate::engine::shard::{Object, Parcel, Shard};
use crate::placement::{Map, WorkerId};

pub struct Migration<M: Model> {
    arrived: Vec<Parcel<M>>,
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

impl<M: Model> Migration<M> {
    pub fn new() -> Self {
        Self {
            arrived: Vec::new(),
            slots: None,
        }
    }

    pub fn is_under_way(&self) -> bool {
        self.slots.is_some()
    }

    /// It may come before this worker has heard of the move.
    pub fn receive(&mut self, parcel: Parcel<M>) {
        self.arrived.push(parcel);
    }

    /// Takes on a new map, and packs the objects that it gives to others.
    pub fn emigrate(
        &mut self,
        map: Map,
        shard: &mut Shard<M>,
        others: &mut impl BySlot,
    ) -> BTreeMap<WorkerId, Parcel<M>> {
        let new = map.share(shard.share.worker);
        let (old, new) = (std::mem::replace(&mut shard.share, new), &shard.share);
        let ids = (0..old.len()).map(|slot| old.object_in(slot));
        let stays: Vec<_> = ids.clone().map(|id| new.owns(id)).collect();
        let staying = ids.clone().filter(|id| new.owns(*id));
        self.slots = Some(staying.map(|id| new.slot_of(id) as u32).collect());
        others.retain(&stays);

        let (mut parcels, mut stays) = (BTreeMap::new(), stays.into_iter());
        let leaving = shard
            .objects
            .extract_if(.., |_| stays.next() == Some(false));
        for (object, id) in leaving.zip(ids.filter(|id| !new.owns(*id))) {
            let parcel = parcels.entry(new.map.worker_of(id)).or_insert(Parcel {
                objects: Vec::new(),
                pending: Vec::new(),
            });
            // Its latest entry is in this worker's log.
            parcel.objects.push((
                id,
                Object {
                    latest: 0,
                    ..object
                },
            ));
            shard.stats.moved += 1;
        }
        if shard.objects.len() < shard.objects.capacity() * 3 / 4 {
            shard.objects.shrink_to_fit();
        }
        shard.pending.retain_live(|message| {
            // Its sender may be moving too. No worker gives out this serial, so no later
            // anti-message can take it for its own.
            message.serial = 0;
            let stays = new.owns(message.target);
            if !stays {
                let parcel = parcels.get_mut(&new.map.worker_of(message.target));
                let parcel = parcel.expect("its object is leaving");
                parcel.pending.push(message.take());
            }
            stays
        });
        parcels
    }

    /// Once all newcomers are here, puts every object in its slot.
    pub fn immigrate(&mut self, shard: &mut Shard<M>, others: &mut impl BySlot) {
        let arrived: usize = self.arrived.iter().map(|parcel| parcel.objects.len()).sum();
        let is_complete = shard.objects.len() + arrived == shard.share.len();
        let Some(mut slots) = self.slots.take_if(|_| is_complete) else {
            return;
        };
        shard.objects.reserve_exact(arrived);
        for parcel in self.arrived.drain(..) {
            for (id, object) in parcel.objects {
                slots.push(shard.share.slot_of(id) as u32);
                shard.objects.push(object);
            }
            for message in parcel.pending {
                shard.pending.push(message);
            }
        }
        others.extend_to(slots.len());
        // In place, since a second vector would double the objects' memory.
        for here in 0..slots.len() {
            while slots[here] as usize != here {
                let there = slots[here] as usize;
                slots.swap(here, there);
                shard.objects.swap(here, there);
                others.swap(here, there);
            }
        }
        crate::sys::prefer_huge_pages(&shard.objects);
    }
}
