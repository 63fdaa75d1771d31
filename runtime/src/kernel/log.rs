//! What a worker has run and may have to undo.
//!
//! One log serves all of a worker's objects, so running an event writes to consecutive memory and
//! committing reads it. Each entry points to its object's previous one, so a rollback visits only
//! what it undoes. An undone entry stays behind as a husk until the log's start passes it.

use std::collections::VecDeque;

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
    /// The number, modulo 2³², of this entry's first anti-message, and how many it has.
    first_send: u32,
    sends: u32,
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
    entries: VecDeque<Entry<M>>,
    first: Position,
    /// An anti-message for everything that the entries sent.
    antis: VecDeque<Message<()>>,
    first_anti: u32,
}

impl<M: Model> Log<M> {
    pub fn new() -> Self {
        Self {
            entries: VecDeque::new(),
            first: 1,
            antis: VecDeque::new(),
            first_anti: 0,
        }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.entries.len()
    }

    pub fn positions(&self) -> std::ops::Range<Position> {
        self.first..self.first + self.entries.len() as u64
    }

    #[inline(always)]
    pub fn push(
        &mut self,
        message: Message<M::Event>,
        kind: Kind,
        previous: Position,
        ledger: Ledger,
        saved: Option<M::State>,
    ) -> Position {
        let position = self.positions().end;
        let first_send = self.first_anti.wrapping_add(self.antis.len() as u32);
        self.entries.push_back(Entry {
            message,
            previous,
            ledger,
            saved,
            first_send,
            sends: 0,
            kind,
        });
        position
    }

    /// Notes what the newest entry sends.
    #[inline(always)]
    pub fn note_sends(&mut self, sends: &[Message<M::Event>]) {
        self.entries.back_mut().expect("an event is running").sends = sends.len() as u32;
        sends
            .iter()
            .for_each(|message| self.antis.push_back(message.anti()));
    }

    /// The anti-message for one of an entry's sends, while it has that many.
    pub fn anti(&self, position: Position, send: u32) -> Option<Message<M::Event>> {
        let entry = self.get(position).filter(|entry| send < entry.sends)?;
        let index = entry.first_send.wrapping_sub(self.first_anti) + send;
        Some(self.antis[index as usize].anti())
    }

    #[inline]
    pub fn get(&self, position: Position) -> Option<&Entry<M>> {
        self.entries.get(position.checked_sub(self.first)? as usize)
    }

    pub fn get_mut(&mut self, position: Position) -> Option<&mut Entry<M>> {
        self.entries
            .get_mut(position.checked_sub(self.first)? as usize)
    }

    #[inline]
    pub fn oldest(&self) -> Option<&Entry<M>> {
        self.entries.front()
    }

    /// Removes entries from the start for as long as `take` says so.
    #[inline]
    pub fn trim(&mut self, mut take: impl FnMut(&mut Entry<M>) -> bool) {
        let count = self.entries.iter_mut().position(|entry| !take(entry));
        let count = count.unwrap_or(self.entries.len());
        self.entries.drain(..count);
        self.first += count as u64;
        let kept = self
            .oldest()
            .map(|entry| entry.first_send.wrapping_sub(self.first_anti));
        let dropped = kept.unwrap_or(self.antis.len() as u32);
        self.antis.drain(..dropped as usize);
        self.first_anti = self.first_anti.wrapping_add(dropped);
    }
}
