//! The objects and events of a driven run, while no engine has them.

use std::sync::{Mutex, MutexGuard, PoisonError};

use super::shard::{Object, Shard};
use crate::event::message::Message;
use crate::model::Model;
use crate::model::meta::ObjectMeta;

pub struct Handover<M: Model> {
    /// By id. There are none before `init`.
    pub objects: Vec<Object<M::State>>,
    pub events: Vec<Message<M::Event>>,
}

impl<M: Model> Handover<M> {
    pub fn lock(shared: &Mutex<Self>) -> MutexGuard<'_, Self> {
        shared.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl<M: Model> Shard<M> {
    /// Takes this worker's share in place of `init`. False if there is nothing to take.
    pub fn take_over(&mut self) -> bool {
        let Some(shared) = self.handover.clone() else {
            return false;
        };
        let Handover { objects, events } = &mut *Handover::lock(&shared);
        if objects.is_empty() {
            return false;
        }
        self.reserve();
        for slot in 0..self.share.len() {
            let object = &mut objects[self.share.object_in(slot) as usize];
            self.objects
                .push(Object::new(object.meta.clone(), object.state.take()));
        }
        for message in events.extract_if(.., |message| self.share.owns(message.target)) {
            self.pending.insert(message);
        }
        true
    }

    /// Only at a pause.
    pub fn hand_over(&mut self) {
        let Handover { objects, events } =
            &mut *Handover::lock(self.handover.as_ref().expect("the run is driven"));
        objects.resize_with(self.model.objects() as usize, || {
            Object::new(ObjectMeta::new(0, 0), None)
        });
        for (slot, object) in self.objects.drain(..).enumerate() {
            objects[self.share.object_in(slot) as usize] = object;
        }
        self.pending.for_each_live(&mut |message| {
            events.push(Message::new(
                message.key,
                message.target,
                message.body.clone(),
            ))
        });
    }
}
