//! What is done with a node's blocks at a pause, when no thread has one.

use super::node::{Node, lock};
use crate::event::message::{Header, Message};
use crate::event::queue::drop_retracted;
use crate::model::object::Object;
use crate::os::memory::Trimmer;

impl<S, E> Node<S, E> {
    /// Gives a worker its objects back, and their pending messages. No step can follow.
    pub fn take_share(&self, port: u32, take: &mut dyn FnMut(Message<E>)) -> Vec<Object<S>> {
        let (blocks, mut objects) = (self.homes.blocks_of(port), Vec::new());
        let mut trimmer = Trimmer::default();
        let mut take_all = |messages: Vec<Message<E>>, trimmer: &mut Trimmer| {
            let bytes = size_of_val(messages.as_slice());
            for mut message in messages {
                message.serial = 0;
                take(message);
            }
            trimmer.note_freed(bytes);
        };
        for calendar in &self.calendars {
            for chunk in lock(calendar).chunks_for(blocks.clone()) {
                take_all(std::mem::take(chunk), &mut trimmer);
            }
        }
        for slot in &self.slots[blocks] {
            let contents = &mut *lock(&slot.contents);
            for delivery in contents.deliveries.drain(..) {
                take_all(delivery.chunk, &mut trimmer);
            }
            let block = std::mem::take(&mut contents.block);
            for messages in block.far.into_messages() {
                take_all(messages, &mut trimmer);
            }
            if objects.is_empty() {
                objects = block.objects;
            } else {
                let bytes = size_of_val(block.objects.as_slice());
                objects.reserve_exact(block.objects.len());
                objects.extend(block.objects);
                trimmer.note_freed(bytes);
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
