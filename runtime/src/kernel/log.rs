//! What a worker has run and may have to undo.
//!
//! One log serves all of a worker's objects, so running an event writes to consecutive memory and
//! committing reads it. Each entry points to its object's previous one, so a rollback visits only
//! what it undoes. An undone entry stays behind as a husk until the log's start passes it.

use std::ops::Range;

use super::cancellation::Sent;
use super::ring::Ring;
use crate::api::context::Ledger;
use crate::api::model::Model;
use crate::message::Message;

/// An entry's number. 0 is no entry's, and nor is any number that has been committed.
pub type Position = u64;

pub struct Entry<M: Model> {
    pub message: Message<M::Event>,
    /// The object's previous entry.
    pub previous: Position,
    /// The object's ledger before this entry.
    pub ledger: Ledger,
    /// Its state before this entry, if that was saved.
    pub saved: Option<M::State>,
    /// The number of its first send. The next entry's is one past its last.
    first_send: u64,
    pub kind: Kind,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// An event that ran.
    Ran,
    /// An event that ran, after which the state will be saved: coasting never needs it.
    RanLast,
    /// A retraction, or the event that it retracted.
    Retracted,
    Undone,
}

impl Kind {
    #[inline]
    pub fn ran(self) -> bool {
        matches!(self, Self::Ran | Self::RanLast)
    }
}

pub struct Log<M: Model> {
    entries: Ring<Entry<M>>,
    /// Everything that the entries sent.
    sends: Ring<Sent>,
}

impl<M: Model> Log<M> {
    pub fn new() -> Self {
        Self {
            entries: Ring::starting_at(1),
            sends: Ring::starting_at(0),
        }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.entries.len()
    }

    pub fn positions(&self) -> Range<Position> {
        self.entries.numbers()
    }

    /// `sends_to_come` is how many sends of earlier entries are not yet noted.
    #[inline(always)]
    pub fn push(
        &mut self,
        message: Message<M::Event>,
        kind: Kind,
        previous: Position,
        ledger: Ledger,
        saved: Option<M::State>,
        sends_to_come: usize,
    ) -> Position {
        let first_send = self.sends.numbers().end + sends_to_come as u64;
        self.entries.push(Entry {
            message,
            previous,
            ledger,
            saved,
            first_send,
            kind,
        })
    }

    /// Notes the next send, in the order of the entries.
    #[inline(always)]
    pub fn note_send(&mut self, sent: Sent) {
        self.sends.push(sent);
    }

    /// What an entry sent.
    pub fn sends(&self, position: Position) -> impl Iterator<Item = &Sent> {
        let numbers = self.first_send(position)..self.first_send(position + 1);
        numbers.filter_map(|number| self.sends.get(number))
    }

    fn first_send(&self, position: Position) -> u64 {
        self.get(position)
            .map_or(self.sends.numbers().end, |entry| entry.first_send)
    }

    #[inline]
    pub fn get(&self, position: Position) -> Option<&Entry<M>> {
        self.entries.get(position)
    }

    pub fn get_mut(&mut self, position: Position) -> Option<&mut Entry<M>> {
        self.entries.get_mut(position)
    }

    pub fn oldest(&self) -> Option<&Entry<M>> {
        self.get(self.positions().start)
    }

    /// Removes entries from the start for as long as `take` says so.
    #[inline]
    pub fn trim(&mut self, mut take: impl FnMut(&mut Entry<M>) -> bool) {
        let mut position = self.positions().start;
        while self.entries.get_mut(position).is_some_and(&mut take) {
            position += 1;
        }
        self.sends.drop_before(self.first_send(position));
        self.entries.drop_before(position);
    }
}
