//! Hands objects to other workers of the node. It happens only at a pause, when nothing is in flight
//! and nothing can be undone, so an object is no more than its state and its pending events.

use std::ops::Range;

use super::Worker;
use crate::api::model::Model;
use crate::engine::shard::Parcel;
use crate::failure::RunError;
use crate::link::Control;
use crate::message::Message;
use crate::placement::Bounds;

impl<M: Model> Worker<M> {
    /// Takes on new bounds, and sends away the objects that they give to others.
    pub(super) fn emigrate(&mut self, bounds: Bounds) -> Result<(), RunError> {
        let (worker, old) = (self.shard.share.worker, self.shard.share.map.clone());
        let map = old.with_bounds(bounds);
        self.shard.share = map.clone().share(worker);
        let held = old.ranks_of(worker);
        if held == map.ranks_of(worker) {
            return Ok(());
        }
        let mut objects = std::mem::take(&mut self.shard.objects).into_iter();
        let mut parcels = Vec::new();
        for to in 0..map.workers() {
            let ranks = overlap(&held, &map.ranks_of(to));
            if !ranks.is_empty() {
                let objects = objects.by_ref().take(ranks.len()).collect();
                parcels.push((
                    to,
                    Parcel {
                        first: ranks.start,
                        objects,
                        pending: Vec::new(),
                    },
                ));
            }
        }
        for message in self.shard.pending.take_live() {
            let to = map.worker_of(message.target);
            let index = parcels.partition_point(|(worker, _)| *worker < to);
            // No worker gives out this serial, so no later anti-message can take it for its own.
            parcels[index].1.pending.push(Message {
                serial: 0,
                ..message
            });
        }
        self.histories = Vec::new();
        self.is_moving = true;
        for (to, parcel) in parcels {
            match to == worker {
                true => self.post.parcels.push(parcel),
                false => {
                    self.shard.stats.moved += parcel.objects.len() as u64;
                    self.post
                        .link
                        .signal(to, Control::Parcel(Box::new(parcel)))?;
                }
            }
        }
        Ok(())
    }

    /// Settles the objects of this worker's new stretch, once all have come.
    pub(super) fn immigrate(&mut self) {
        let arrived: usize = self
            .post
            .parcels
            .iter()
            .map(|parcel| parcel.objects.len())
            .sum();
        if arrived < self.shard.share.len() {
            return;
        }
        self.post
            .parcels
            .sort_unstable_by_key(|parcel| parcel.first);
        self.shard.reserve();
        for parcel in self.post.parcels.drain(..) {
            self.shard.objects.extend(parcel.objects);
            parcel
                .pending
                .into_iter()
                .for_each(|message| self.shard.pending.push(message));
        }
        self.shard
            .objects
            .iter_mut()
            .for_each(|object| object.latest = 0);
        self.start_histories();
        self.is_moving = false;
    }
}

fn overlap(a: &Range<u32>, b: &Range<u32>) -> Range<u32> {
    a.start.max(b.start)..a.end.min(b.end)
}
