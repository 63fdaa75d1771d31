//! Objects and their pending events at a cut, apart from any shard: a recovery point, what moves to another worker, and
//! a driven run between two of its steps.

use super::shard::{AT_REST, Object, Shard};
use crate::codec::{Payload, permute};
use crate::control::protocol::{MigrationBatch, States};
use crate::error::RunError;
use crate::event::message::{Body, EventId, Message};
use crate::model::Model;

pub struct Image<M: Model> {
    /// One for each of the objects, in any order.
    pub ids: Vec<u32>,
    pub objects: Vec<Object<M::State>>,
    /// None of them is retracted or cancelled.
    pub events: Vec<Message<M::Event>>,
}

impl<M: Model> Default for Image<M> {
    fn default() -> Self {
        Self {
            ids: Vec::new(),
            objects: Vec::new(),
            events: Vec::new(),
        }
    }
}

impl<M: Model> Clone for Image<M> {
    fn clone(&self) -> Self {
        Self {
            ids: self.ids.clone(),
            objects: self.objects.clone(),
            events: self.events.clone(),
        }
    }
}

impl<M: Model> Image<M> {
    /// Removes the objects that `is_taken` names, with their events.
    pub fn split_off(&mut self, is_taken: impl Fn(u32) -> bool) -> Self {
        let mut ids = self.ids.iter();
        let is_next_taken = |_: &mut _| ids.next().is_some_and(|id| is_taken(*id));
        Self {
            objects: self.objects.extract_if(.., is_next_taken).collect(),
            ids: self.ids.extract_if(.., |id| is_taken(*id)).collect(),
            events: (self.events.extract_if(.., |event| is_taken(event.target))).collect(),
        }
    }

    pub fn append(&mut self, mut other: Self) {
        self.ids.append(&mut other.ids);
        self.objects.append(&mut other.objects);
        self.events.append(&mut other.events);
    }

    /// It must have all objects.
    pub fn sort_by_id(&mut self) {
        let ids = (0..self.ids.len() as u32).collect();
        let swap = &mut |one, other| self.objects.swap(one, other);
        permute(std::mem::replace(&mut self.ids, ids), swap);
    }

    pub fn pack(self, stays_on_node: bool) -> Result<MigrationBatch, RunError> {
        let objects = self.objects.into_iter();
        let (metas, states): (_, Vec<_>) =
            (objects.map(|object| (object.meta, object.state.expect(AT_REST)))).unzip();
        let split = |message: Message<_>| match (message.event_id(), message.body) {
            (event_id, Body::Event(event)) => Some((event_id, event)),
            _ => None,
        };
        let (event_ids, events): (_, Vec<M::Event>) =
            self.events.into_iter().filter_map(split).unzip();
        Ok(MigrationBatch {
            states: States {
                ids: self.ids,
                values: Payload::new(Box::new(states), stays_on_node)?,
            },
            metas,
            event_ids,
            events: Payload::new(Box::new(events), stays_on_node)?,
        })
    }

    pub fn unpack(batch: MigrationBatch) -> Result<Self, RunError> {
        let (mut states, mut events) = (Vec::<M::State>::new(), Vec::<M::Event>::new());
        batch.states.values.append_to(&mut states)?;
        batch.events.append_to(&mut events)?;
        let object = |(meta, state)| Object::new(meta, Some(state));
        let message =
            |(EventId { key, object }, event)| Message::new(key, object, Body::Event(event));
        Ok(Self {
            ids: batch.states.ids,
            objects: batch.metas.into_iter().zip(states).map(object).collect(),
            events: batch
                .event_ids
                .into_iter()
                .zip(events)
                .map(message)
                .collect(),
        })
    }
}

/// All of these are only for a pause.
impl<M: Model> Shard<M> {
    pub fn copy(&self) -> Image<M> {
        let mut events = Vec::with_capacity(self.pending.count());
        self.pending
            .for_each_live(&mut |message| events.push(message.clone()));
        Image {
            ids: self.share.objects(),
            objects: self.objects.clone(),
            events,
        }
    }

    /// Removes each object for which `image_of` names one of so many images, with its events. The others keep their
    /// order.
    pub fn extract(
        &mut self,
        images: usize,
        image_of: impl Fn(u32) -> Option<usize>,
    ) -> Vec<Image<M>> {
        let mut images: Vec<_> = (0..images).map(|_| Image::default()).collect();
        let ids = self.share.objects().into_iter();
        let (mut all, leaving) = (ids.clone(), ids.filter_map(|id| Some((id, image_of(id)?))));
        let objects = (self.objects).extract_if(.., |_| all.next().and_then(&image_of).is_some());
        for (object, (id, image)) in objects.zip(leaving) {
            images[image].ids.push(id);
            images[image]
                .objects
                .push(Object::new(object.meta, object.state));
        }
        if self.objects.len() < self.objects.capacity() * 3 / 4 {
            self.objects.shrink_to_fit();
        }
        self.pending.retain_live(&mut |message| {
            // Its sender may be moving too. No worker gives out this serial, so no later
            // anti-message can take it for its own.
            message.serial = 0;
            let image = image_of(message.target);
            image
                .inspect(|image| images[*image].events.push(message.take()))
                .is_none()
        });
        images
    }

    /// Adds objects at the end, and to `slots` where each belongs.
    pub fn append(&mut self, image: Image<M>, slots: &mut Vec<u32>) {
        slots.extend(image.ids.iter().map(|id| self.share.slot_of(*id) as u32));
        if self.objects.is_empty() && image.objects.len() == self.share.len() {
            *self.objects = image.objects;
        } else {
            self.reserve();
            self.objects.extend(image.objects);
        }
        for message in image.events {
            self.pending.insert(message);
        }
    }

    /// Fills an empty shard with the image of all its objects.
    pub fn absorb(&mut self, image: Image<M>) {
        let mut slots = Vec::new();
        self.append(image, &mut slots);
        permute(slots, &mut |one, other| self.objects.swap(one, other));
        crate::os::sys::prefer_huge_pages(&self.objects);
    }
}
