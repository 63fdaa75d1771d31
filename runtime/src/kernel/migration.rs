//! Hands objects to other workers of the node. It happens only at a pause, when nothing is in flight
//! and nothing can be undone, so an object is no more than its state and its pending events.

use std::collections::BTreeMap;
use std::ops::Range;

use super::Worker;
use super::saving::Interval;
use crate::api::model::Model;
use crate::engine::shard::{Object, Parcel};
use crate::failure::RunError;
use crate::link::{Claim, Control};
use crate::placement::Bounds;

impl<M: Model> Worker<M> {
    /// Takes on new bounds, and sends away the objects that they give to others.
    pub(super) fn emigrate(&mut self, bounds: Bounds) -> Result<(), RunError> {
        let (worker, old) = (self.shard.share.worker, &self.shard.share.map);
        let (held, map) = (old.ranks_of(worker), old.with_bounds(bounds));
        self.shard.share = map.clone().share(worker);

        // From the back, so that no cut shifts the objects of the next.
        let mut parcels = BTreeMap::new();
        for to in (0..map.workers()).rev().filter(|to| *to != worker) {
            let ranks = overlap(&held, &map.ranks_of(to));
            if !ranks.is_empty() {
                let slots = (ranks.start - held.start) as usize..(ranks.end - held.start) as usize;
                self.drop_intervals(slots.clone());
                let parcel = Parcel {
                    first: ranks.start,
                    objects: self.shard.objects.drain(slots).collect(),
                    pending: Vec::new(),
                };
                parcels.insert(to, parcel);
            }
        }
        if self.shard.objects.len() < self.shard.objects.capacity() * 3 / 4 {
            self.shard.objects.shrink_to_fit();
            self.intervals.shrink_to_fit();
        }
        if self.shard.objects.is_empty() {
            self.log.shed_tail();
        }
        let share = &self.shard.share;
        self.shard.pending.retain_live(|message| {
            // Its sender may be moving too. No worker gives out this serial, so no later
            // anti-message can take it for its own.
            message.serial = 0;
            let stays = share.owns(message.target);
            if !stays {
                let parcel = parcels.get_mut(&map.worker_of(message.target));
                parcel
                    .expect("its object is leaving")
                    .pending
                    .push(message.take());
            }
            stays
        });
        self.first_to_stay = Some(held.start.max(map.ranks_of(worker).start));
        for (to, parcel) in parcels {
            self.shard.stats.moved += parcel.objects.len() as u64;
            self.post
                .link
                .signal(to, Control::Parcel(Box::new(parcel)))?;
        }
        Ok(())
    }

    /// Tells the link this worker's place among those of its node that have objects.
    pub(super) fn take_core(&mut self) {
        let share = &self.shard.share;
        let node = self.layout.node_of(share.worker);
        let active: Vec<_> = (0..self.layout.workers_per_node)
            .map(|port| self.layout.worker_at(node, port))
            .filter(|worker| !share.map.ranks_of(*worker).is_empty())
            .collect();
        let nth = active.iter().position(|worker| *worker == share.worker);
        let claim = nth.map(|nth| Claim {
            nth,
            of: active.len(),
        });
        self.post.link.take_core(claim);
    }

    /// Settles the newcomers around the objects that stayed, once all have come.
    pub(super) fn immigrate(&mut self) {
        let (objects, parcels) = (&mut self.shard.objects, &mut self.post.parcels);
        let arrived: usize = parcels.iter().map(|parcel| parcel.objects.len()).sum();
        let is_complete = objects.len() + arrived == self.shard.share.len();
        let Some(first_to_stay) = self.first_to_stay.take_if(|_| is_complete) else {
            return;
        };
        objects.reserve_exact(arrived);
        parcels.sort_unstable_by_key(|parcel| parcel.first);
        let mut front = 0;
        for parcel in parcels.drain(..) {
            let (count, is_in_front) = (parcel.objects.len(), parcel.first < first_to_stay);
            let slot = if is_in_front { front } else { objects.len() };
            front += if is_in_front { count } else { 0 };
            // Its latest entry is in another worker's log.
            let arrive = |object| Object {
                latest: 0,
                ..object
            };
            objects.splice(slot..slot, parcel.objects.into_iter().map(arrive));
            if !Self::SAVES_ALWAYS {
                let fresh = (0..count).map(|_| Interval::default());
                self.intervals.splice(slot..slot, fresh);
            }
            for message in parcel.pending {
                self.shard.pending.push(message);
            }
        }
        crate::sys::prefer_huge_pages(objects);
        // The newcomers' clocks may be beyond any of the others.
        self.high_water = self.high_water.max(self.gvt.time);
    }
}

fn overlap(a: &Range<u32>, b: &Range<u32>) -> Range<u32> {
    a.start.max(b.start)..a.end.min(b.end)
}
