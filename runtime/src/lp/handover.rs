//! The objects and events of a driven run, while no engine has them.

use std::sync::{Mutex, MutexGuard, PoisonError};

use super::image::Image;
use super::shard::Shard;
use crate::model::Model;

/// It is empty before `init`.
pub struct Handover<M: Model>(pub Mutex<Image<M>>);

impl<M: Model> Handover<M> {
    pub fn lock(&self) -> MutexGuard<'_, Image<M>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl<M: Model> Shard<M> {
    /// Takes this worker's share in place of `init`. False if there is nothing to take.
    pub fn take_over(&mut self) -> bool {
        let own = |shared: &Handover<M>| shared.lock().split_off(|id| self.share.owns(id));
        let image = self.handover.as_deref().map(own).unwrap_or_default();
        let has_any = !image.ids.is_empty();
        if has_any {
            self.absorb(image);
        }
        has_any
    }

    /// Only at a pause.
    pub fn hand_over(&mut self) {
        let shared = self.handover.clone().expect("the run is driven");
        for image in self.extract(1, |_| Some(0)) {
            shared.lock().append(image);
        }
    }
}
