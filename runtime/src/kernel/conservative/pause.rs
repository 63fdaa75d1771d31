//! What is done with a node's blocks at a pause, when no thread has one.

use super::node::{Node, lock};
use crate::event::message::{Header, Message};
use crate::event::queue::drop_retracted;
use crate::model::object::Object;

impl<S, E> Node<S, E> {
    /// Gives a worker its objects back, and their pending messages. No step can follow.
    pub fn take_share(&self, port: u32, take: &mut dyn FnMut(Message<E>)) -> Vec<Object<S>> {
        let (blocks, mut objects) = (self.homes.blocks_of(port), Vec::new());
        let mut take_all = |messages: &mut dyn Iterator<Item = Message<E>>| {
            messages.for_each(|message| {
                take(Message {
                    serial: 0,
                    ..message
                })
            });
        };
        for calendar in &self.calendars {
            for chunk in lock(calendar).chunks_for(blocks.clone()) {
                take_all(&mut std::mem::take(chunk).into_iter());
            }
        }
        for slot in &self.slots[blocks] {
            let contents = &mut *lock(&slot.contents);
            for delivery in contents.deliveries.drain(..) {
                take_all(&mut delivery.chunk.into_iter());
            }
            let mut block = std::mem::take(&mut contents.block);
            take_all(&mut block.far.into_messages());
            if objects.is_empty() {
                objects = block.objects;
            } else {
                objects.reserve_exact(block.objects.len());
                objects.append(&mut block.objects);
            }
        }
        objects
    }

    /// Shows every object with its id, in the order of the line.
    pub fn for_each_object(&self, visit: &mut dyn FnMut(u32, &mut Object<S>)) {
        for (block, slot) in self.slots.iter().enumerate() {
            let objects = &mut lock(&slot.contents).block.objects;
            for (index, object) in self.homes.indices_of(block).zip(objects) {
                visit(self.homes.object_at(index), object);
            }
        }
    }

    /// Puts back the states that a sample has borrowed, from among those of all objects by id.
    pub fn take_back(&self, states: Vec<S>) {
        let mut states = (0..).zip(states).peekable();
        while let Some((id, _)) = states.peek() {
            let Some(block) = self.homes.block_of(self.homes.index_of(*id)) else {
                states.next();
                continue;
            };
            let indices = self.homes.indices_of(block);
            let objects = &mut lock(&self.slots[block].contents).block.objects;
            while let Some((id, state)) =
                states.next_if(|(id, _)| indices.contains(&self.homes.index_of(*id)))
            {
                objects[(self.homes.index_of(id) - indices.start) as usize].state = Some(state);
            }
        }
    }

    /// Whether any event is left that has not been retracted.
    pub fn has_live_event(&self) -> bool {
        (0..self.slots.len()).any(|block| {
            let mut excess = 0_i64;
            self.for_each_message(block, |message| {
                excess += if message.is_event() { 1 } else { -1 };
            });
            excess > 0 || {
                let mut headers = Vec::new();
                self.for_each_message(block, |message| headers.push(message.header()));
                drop_retracted(&mut headers);
                headers.iter().any(Header::is_event)
            }
        })
    }

    fn for_each_message(&self, block: usize, mut visit: impl FnMut(&Message<E>)) {
        for calendar in &self.calendars {
            for chunk in lock(calendar).chunks_for(block..block + 1) {
                chunk.iter().for_each(&mut visit);
            }
        }
        let contents = lock(&self.slots[block].contents);
        let delivered = contents
            .deliveries
            .iter()
            .flat_map(|delivery| &delivery.chunk);
        delivered
            .chain(contents.block.far.messages())
            .for_each(visit);
    }
}
