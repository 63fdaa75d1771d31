//! What a worker has run and may have to undo.
//!
//! One log serves all of a worker's objects, so running an event writes to consecutive memory and
//! committing reads it. Each entry points to its object's previous one, so a rollback visits only
//! what it undoes. An undone entry stays behind as a husk until the log's start passes it.
//!
//! A rollback may have to coast forward over committed events. So those stay where they are, in the
//! log's *tail*, for as long as a checkpoint before them is kept.

use std::mem::needs_drop;
use std::ops::Range;

use super::ring::Ring;
use crate::api::ledger::Ledger;
use crate::api::model::Model;
use crate::codec::is_plain;
use crate::kernel::cancellation::Content;
use crate::message::Message;
use crate::order::{Key, Time};

/// An entry's number. 0 is no entry's.
pub type Position = u64;
/// A checkpoint's number. 0 is no checkpoint's.
pub type SaveNumber = u64;

pub struct Entry<M: Model> {
    pub message: Message<M::Event>,
    /// The object's previous entry.
    pub previous: Position,
    /// The checkpoint of its state before this entry, if there is one.
    pub save: SaveNumber,
    /// The low bits of the number of its first send. The next entry's is one past its last.
    first_send: u32,
    pub is_undone: bool,
}

/// An object as it was before an entry.
#[derive(Clone)]
pub struct Saved<S> {
    pub state: S,
    pub ledger: Ledger,
}

/// A state that is not plain, as it was before the entry at `position`.
pub struct Checkpoint<S> {
    pub saved: Saved<S>,
    pub position: Position,
    /// The object's previous checkpoint.
    pub previous: SaveNumber,
    /// No entry from here on depends on it.
    pub expiry: Position,
}

/// What is kept of a send.
pub struct Sent {
    pub anti: Message<()>,
    /// Known only for events that went to another worker during a spell of laziness.
    pub content: Option<Content>,
}

/// What a commit has passed.
pub struct Committed {
    pub events: u64,
    pub latest: Time,
}

pub struct Log<M: Model> {
    entries: Ring<Entry<M>>,
    /// The first entry after the tail.
    start: Position,
    /// From here on, all entries stand, and are in ascending order.
    orderly: Position,
    /// A plain state, before each event that ran.
    copies: Ring<Saved<M::State>>,
    /// Any other state, now and then. One that is no longer needed leaves a gap.
    checkpoints: Ring<Option<Checkpoint<M::State>>>,
    /// The first checkpoint after the tail.
    fresh: SaveNumber,
    /// Everything that the entries sent.
    sends: Ring<Sent>,
}

impl<M: Model> Log<M> {
    const COPIES: bool = is_plain::<M::State>();

    pub fn new() -> Self {
        let (entries, checkpoints) = (Ring::new(), Ring::new());
        Self {
            start: entries.numbers().start,
            orderly: 0,
            entries,
            copies: Ring::new(),
            fresh: checkpoints.numbers().start,
            checkpoints,
            sends: Ring::new(),
        }
    }

    /// The number of entries after the tail.
    #[inline]
    pub fn len(&self) -> usize {
        (self.end() - self.start) as usize
    }

    /// The position of the next entry.
    #[inline]
    pub fn end(&self) -> Position {
        self.entries.numbers().end
    }

    pub fn positions(&self) -> Range<Position> {
        self.start..self.end()
    }

    #[inline(always)]
    pub fn push(
        &mut self,
        message: Message<M::Event>,
        previous: Position,
        save: SaveNumber,
    ) -> Position {
        let first_send = self.sends.numbers().end as u32;
        self.entries.push(|| Entry {
            message,
            previous,
            save,
            first_send,
            is_undone: false,
        })
    }

    /// Saves a plain state for the next entry.
    #[inline(always)]
    pub fn copy(&mut self, state: &M::State, ledger: &Ledger) -> SaveNumber {
        self.copies.push(|| Saved {
            state: state.clone(),
            ledger: ledger.clone(),
        })
    }

    /// Saves any other state for the next entry.
    pub fn save(&mut self, checkpoint: Checkpoint<M::State>) -> SaveNumber {
        self.checkpoints.push(|| Some(checkpoint))
    }

    pub fn checkpoint(&self, number: SaveNumber) -> Option<&Checkpoint<M::State>> {
        self.checkpoints.get(number)?.as_ref()
    }

    pub fn take_checkpoint(&mut self, number: SaveNumber) -> Option<Checkpoint<M::State>> {
        self.checkpoints.get_mut(number)?.take()
    }

    pub fn copied(&self, number: SaveNumber) -> Option<Saved<M::State>> {
        self.copies.get(number).cloned()
    }

    /// Notes a send of the newest entry.
    #[inline(always)]
    pub fn note_send(&mut self, anti: Message<()>, content: Option<Content>) {
        self.sends.push(|| Sent { anti, content });
    }

    /// What an entry sent.
    pub fn sends(&self, position: Position) -> impl Iterator<Item = &Sent> {
        let numbers = self.first_send(position)..self.first_send(position + 1);
        numbers.filter_map(|number| self.sends.get(number))
    }

    fn first_send(&self, position: Position) -> u64 {
        // No memory holds four billion sends that are not committed.
        let end = self.sends.numbers().end;
        let since = self
            .get(position)
            .map_or(0, |entry| (end as u32).wrapping_sub(entry.first_send));
        end - u64::from(since)
    }

    #[inline]
    pub fn get(&self, position: Position) -> Option<&Entry<M>> {
        self.entries.get(position)
    }

    pub fn get_mut(&mut self, position: Position) -> Option<&mut Entry<M>> {
        self.entries.get_mut(position)
    }

    pub fn oldest(&self) -> Option<&Entry<M>> {
        self.get(self.start)
    }

    /// To be called when an entry is undone, or the next may be earlier than the last.
    #[inline]
    pub fn disturb(&mut self) {
        self.orderly = self.end();
    }

    /// Commits the entries before `gvt`, as far as they lie at the start of the log.
    pub fn commit(&mut self, gvt: Key) -> Committed {
        let (mut events, mut latest, mut last_save) = (0, Time::ZERO, 0);
        while self.len() > 0 {
            let mut stretch = self.entries.stretch(self.start);
            // The last of an orderly stretch speaks for the others, which may have left the cache.
            let others = stretch.len() - 1;
            if self.start >= self.orderly
                && !needs_drop::<M::Event>()
                && stretch[others].message.key.is_before(&gvt)
            {
                debug_assert!(stretch.is_sorted_by_key(|entry| entry.message.key));
                debug_assert!(stretch.iter().all(|entry| !entry.is_undone));
                (events, self.start) = (events + others as u64, self.start + others as u64);
                stretch = &mut stretch[others..];
            }
            let first_to_stay = stretch.iter_mut().position(|entry| {
                if !entry.message.key.is_before(&gvt) && !entry.is_undone {
                    return true;
                }
                last_save = last_save.max(entry.save);
                if !entry.is_undone {
                    events += 1;
                    latest = latest.max(entry.message.key.time);
                }
                if needs_drop::<M::Event>() && (Self::COPIES || entry.is_undone) {
                    entry.message.take();
                }
                false
            });
            self.start += first_to_stay.unwrap_or(stretch.len()) as u64;
            if first_to_stay.is_some() {
                break;
            }
        }
        self.sends.remove_before(self.first_send(self.start));
        if Self::COPIES {
            self.copies.remove_before(last_save + 1);
            self.entries.remove_before(self.start);
        } else {
            self.supersede_checkpoints();
            self.trim_tail(self.start);
        }
        Committed { events, latest }
    }

    /// Frees what comes before each checkpoint that has just joined the tail.
    fn supersede_checkpoints(&mut self) {
        while self.fresh < self.checkpoints.numbers().end {
            if let Some(checkpoint) = self.checkpoint(self.fresh) {
                let position = checkpoint.position;
                let is_alone = checkpoint.expiry == position + 1;
                if position >= self.start {
                    return;
                }
                self.take_checkpoint(checkpoint.previous);
                if is_alone {
                    self.take_checkpoint(self.fresh);
                }
                if needs_drop::<M::Event>() {
                    self.free_events(position, is_alone);
                }
            }
            self.fresh += 1;
        }
    }

    /// Frees the events of the interval before a checkpoint's entry, and that entry's if `is_alone`.
    fn free_events(&mut self, position: Position, is_alone: bool) {
        let entry = self.get_mut(position).expect("a checkpoint has its entry");
        if is_alone {
            entry.message.take();
        }
        let mut position = entry.previous;
        while let Some(entry) = self.get_mut(position) {
            entry.message.take();
            position = if entry.save == 0 { entry.previous } else { 0 };
        }
    }

    /// Shortens the tail to its oldest checkpoint that has not expired by `position`.
    fn trim_tail(&mut self, position: Position) {
        let (mut number, mut oldest) = (self.checkpoints.numbers().start, self.start);
        while number < self.fresh {
            match self.checkpoint(number) {
                Some(checkpoint) if checkpoint.expiry > position => {
                    oldest = checkpoint.position;
                    break;
                }
                _ => drop(self.take_checkpoint(number)),
            }
            number += 1;
        }
        self.checkpoints.remove_before(number);
        if needs_drop::<M::Event>() {
            for position in self.entries.numbers().start..oldest {
                self.get_mut(position).map(|entry| entry.message.take());
            }
        }
        self.entries.remove_before(oldest);
    }

    /// Frees the tail, and all spare room. Each object's next event must then be saved.
    pub fn shed_tail(&mut self) {
        self.trim_tail(Position::MAX);
        self.entries.release();
        self.copies.release();
        self.checkpoints.release();
        self.sends.release();
    }
}

#[cfg(test)]
mod tests;
