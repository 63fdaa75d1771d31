//! The messages that wait for each other worker, and which of those batches must leave.

use crate::event::message::{EventId, Message};
use crate::event::order::Time;
use crate::placement::WorkerId;

/// Unused batches at each end of the table. Every send writes a batch's length, and the allocator puts
/// the table beside what other workers read. Padding each batch would take too much with many workers.
const MARGIN: usize = 128_usize.div_ceil(size_of::<OpenBatch<()>>());
/// With so many messages, a batch's own cost hardly counts.
const FULL: usize = 32;

struct OpenBatch<E> {
    messages: Vec<Message<E>>,
    /// The least time of its messages.
    earliest: Time,
}

pub struct Batches<E> {
    /// By worker, between the margins.
    table: Vec<OpenBatch<E>>,
    /// The workers whose batches are not empty.
    addressed: Vec<WorkerId>,
}

impl<E> Batches<E> {
    pub fn new(workers: u32) -> Self {
        let empty = |_| OpenBatch {
            messages: Vec::new(),
            earliest: Time::NEVER,
        };
        Self {
            table: (0..workers as usize + 2 * MARGIN).map(empty).collect(),
            addressed: Vec::new(),
        }
    }

    #[inline(always)]
    pub fn push(&mut self, to: WorkerId, message: Message<E>) {
        let batch = &mut self.table[MARGIN + to as usize];
        if batch.messages.is_empty() {
            self.addressed.push(to);
        }
        batch.earliest = batch.earliest.min(message.key.time);
        batch.messages.push(message.rebuilt());
    }

    /// How many are not empty.
    pub fn count(&self) -> usize {
        self.addressed.len()
    }

    /// How many have a message for before this `time`.
    pub fn count_before(&self, time: Time) -> usize {
        let is_before = |to: &&WorkerId| self.table[MARGIN + **to as usize].earliest < time;
        self.addressed.iter().filter(is_before).count()
    }

    pub fn has_any_for(&self, to: WorkerId) -> bool {
        !self.table[MARGIN + to as usize].messages.is_empty()
    }

    pub fn earliest(&self) -> EventId {
        let each = self
            .addressed
            .iter()
            .map(|to| earliest_of(&self.table[MARGIN + *to as usize].messages));
        each.min().unwrap_or(EventId::NEVER)
    }

    /// Has `send` empty each batch that is full or has a message for a time up to `due`.
    pub fn send_due<Error>(
        &mut self,
        due: Time,
        mut send: impl FnMut(WorkerId, &mut Vec<Message<E>>) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let mut result = Ok(());
        self.addressed.retain(|&to| {
            let batch = &mut self.table[MARGIN + to as usize];
            let waits = batch.earliest > due && batch.messages.len() < FULL || result.is_err();
            if !waits {
                batch.earliest = Time::NEVER;
                result = send(to, &mut batch.messages);
            }
            waits
        });
        result
    }
}

pub fn earliest_of<E>(batch: &[Message<E>]) -> EventId {
    let earliest = batch
        .iter()
        .reduce(|a, b| if b.is_before(a) { b } else { a });
    earliest.map_or(EventId::NEVER, Message::event_id)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::event::message::Body;
    use crate::event::order::Key;

    #[test]
    fn a_batch_waits_until_it_is_full_or_its_earliest_message_is_due() {
        let mut batches = Batches::new(3);
        let times = [vec![9.0, 2.0], vec![7.0; FULL], vec![7.0, 8.0]];
        for (to, times) in (0..).zip(times) {
            for time in times {
                batches.push(
                    to,
                    Message::new(Key::at(Time::new(time)), 0, Body::Event(())),
                );
            }
        }
        let mut sent_by = |due| {
            let mut sent = Vec::new();
            let note = |to, batch: &mut Vec<_>| {
                sent.push((to, batch.drain(..).count()));
                Ok::<_, ()>(())
            };
            batches.send_due(Time::new(due), note).unwrap();
            sent
        };
        assert_eq!(sent_by(2.0), [(0, 2), (1, FULL)]);
        assert_eq!(sent_by(6.9), []);
        assert_eq!(sent_by(7.0), [(2, 2)]);
    }
}
