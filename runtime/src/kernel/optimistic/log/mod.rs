//! What a worker has run and may have to undo.
//!
//! One log serves all of a worker's objects, so running an event writes to consecutive memory and
//! committing reads it. Each entry points to its object's previous one, so a rollback visits only
//! what it undoes. An undone entry stays behind as a tombstone until the log's start passes it.
//!
//! A rollback may have to coast forward over committed events. So those stay where they are, in the
//! log's *retained prefix*, for as long as a saved state before them is kept.

use std::collections::VecDeque;
use std::mem::needs_drop;
use std::ops::Range;

use super::ring::Ring;
use crate::codec::is_plain;
use crate::event::message::{Body, Message};
use crate::event::order::{Key, Time};
use crate::kernel::outbox::cancellation::Content;
use crate::model::Model;
use crate::model::meta::ObjectMeta;

/// An entry's number. 0 is no entry's.
pub type EntryNumber = u64;
/// A saved state's number. 0 is no saved state's.
pub type SaveNumber = u64;

pub struct Entry<M: Model> {
    pub message: Message<M::Event>,
    /// The object's previous entry.
    pub previous: EntryNumber,
    /// The state that was saved before this entry, if there is one.
    pub save: SaveNumber,
    /// The low bits of the number of its first send. The next entry's is one past its last.
    first_send: u32,
    pub is_undone: bool,
}

/// An object as it was before an entry.
#[derive(Clone)]
#[repr(C)] // With padding before it, the state is copied through the stack, which stalls the processor.
pub struct Saved<S> {
    pub state: S,
    pub meta: ObjectMeta,
}

/// A state that is not plain, as it was before the entry at `position`.
pub struct PeriodicSave<S> {
    pub saved: Saved<S>,
    pub position: EntryNumber,
    /// The object's previous saved state.
    pub previous: SaveNumber,
    /// No entry from here on depends on it.
    pub expiry: EntryNumber,
}

/// What is kept of a send.
pub struct LoggedSend {
    key: Key,
    target: u32,
    serial: u32,
}

impl LoggedSend {
    pub fn anti<E>(&self) -> Message<E> {
        Message {
            serial: self.serial,
            ..Message::new(self.key, self.target, Body::Anti)
        }
    }
}

/// What a commit has passed.
pub struct Committed {
    pub events: u64,
    pub latest: Time,
}

pub struct Log<M: Model> {
    entries: Ring<Entry<M>>,
    /// The first entry after the retained prefix.
    start: EntryNumber,
    /// From here on, all entries stand, and are in ascending order.
    sorted_from: EntryNumber,
    /// A plain state, before each event that ran.
    copies: Ring<Saved<M::State>>,
    /// Any other state, now and then. One that is no longer needed leaves a gap.
    periodic_saves: Ring<Option<PeriodicSave<M::State>>>,
    /// The first saved state after the retained prefix.
    fresh: SaveNumber,
    /// Everything that the entries sent.
    sends: Ring<LoggedSend>,
    /// By their numbers, those that went to another worker while cancellation was lazy.
    contents: VecDeque<(u64, Content)>,
}

impl<M: Model> Log<M> {
    const COPIES: bool = is_plain::<M::State>();

    pub fn new() -> Self {
        let (entries, periodic_saves) = (Ring::new(), Ring::new());
        Self {
            start: entries.numbers().start,
            sorted_from: 0,
            entries,
            copies: Ring::new(),
            fresh: periodic_saves.numbers().start,
            periodic_saves,
            sends: Ring::new(),
            contents: VecDeque::new(),
        }
    }

    /// The number of entries after the retained prefix.
    #[inline]
    pub fn len(&self) -> usize {
        (self.end() - self.start) as usize
    }

    /// The position of the next entry.
    #[inline]
    pub fn end(&self) -> EntryNumber {
        self.entries.numbers().end
    }

    pub fn positions(&self) -> Range<EntryNumber> {
        self.start..self.end()
    }

    #[inline(always)]
    pub fn push(
        &mut self,
        message: Message<M::Event>,
        previous: EntryNumber,
        save: SaveNumber,
    ) -> EntryNumber {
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
    pub fn copy(&mut self, state: &M::State, meta: &ObjectMeta) -> SaveNumber {
        self.copies.push(
            #[inline(always)]
            || Saved {
                state: state.clone(),
                meta: ObjectMeta::at(meta.clock, &meta.rng(), meta.sent),
            },
        )
    }

    /// Saves any other state for the next entry.
    pub fn save(&mut self, periodic_save: PeriodicSave<M::State>) -> SaveNumber {
        self.periodic_saves.push(|| Some(periodic_save))
    }

    pub fn periodic_save(&self, number: SaveNumber) -> Option<&PeriodicSave<M::State>> {
        self.periodic_saves.get(number)?.as_ref()
    }

    pub fn take_periodic_save(&mut self, number: SaveNumber) -> Option<PeriodicSave<M::State>> {
        self.periodic_saves.get_mut(number)?.take()
    }

    pub fn copied(&self, number: SaveNumber) -> Option<Saved<M::State>> {
        self.copies.get(number).cloned()
    }

    /// Notes a send of the newest entry.
    #[inline(always)]
    pub fn note_send<E>(&mut self, message: &Message<E>) {
        self.sends.push(|| LoggedSend {
            key: message.key.rebuilt(),
            target: message.target,
            serial: message.serial,
        });
    }

    /// The send that was noted last has this content.
    pub fn note_content(&mut self, content: Content) {
        self.contents
            .push_back((self.sends.numbers().end - 1, content));
    }

    /// What an entry sent.
    pub fn sends(
        &self,
        position: EntryNumber,
    ) -> impl Iterator<Item = (&LoggedSend, Option<Content>)> {
        let content = |number| {
            Some(
                self.contents[self
                    .contents
                    .binary_search_by_key(&number, |(of, _)| *of)
                    .ok()?]
                .1,
            )
        };
        let numbers = self.first_send(position)..self.first_send(position + 1);
        numbers.filter_map(move |number| Some((self.sends.get(number)?, content(number))))
    }

    /// The first send of the entries that are not committed.
    pub fn oldest_send(&self) -> Option<&LoggedSend> {
        self.sends.get(self.first_send(self.start))
    }

    fn first_send(&self, position: EntryNumber) -> u64 {
        // No memory holds four billion sends that are not committed.
        let end = self.sends.numbers().end;
        let since = self
            .get(position)
            .map_or(0, |entry| (end as u32).wrapping_sub(entry.first_send));
        end - u64::from(since)
    }

    #[inline]
    pub fn get(&self, position: EntryNumber) -> Option<&Entry<M>> {
        self.entries.get(position)
    }

    pub fn get_mut(&mut self, position: EntryNumber) -> Option<&mut Entry<M>> {
        self.entries.get_mut(position)
    }

    /// An object's entries, from its `latest` back.
    pub fn chain(&self, latest: EntryNumber) -> impl Iterator<Item = &Entry<M>> {
        std::iter::successors(self.get(latest), |entry| self.get(entry.previous))
    }

    pub fn oldest(&self) -> Option<&Entry<M>> {
        self.get(self.start)
    }

    /// To be called when an entry is undone, or the next may be earlier than the last.
    #[inline]
    pub fn mark_unsorted(&mut self) {
        self.sorted_from = self.end();
    }

    /// Commits the entries before `gvt`, as far as they lie at the start of the log.
    pub fn commit(&mut self, gvt: Key) -> Committed {
        let (mut events, mut latest, mut last_save) = (0, Time::ZERO, 0);
        while self.len() > 0 {
            let mut stretch = self.entries.stretch(self.start);
            // The last of a sorted stretch stands for the others, which may have left the cache.
            let others = stretch.len() - 1;
            if self.start >= self.sorted_from
                && !needs_drop::<M::Event>()
                && !M::SHARES_STATE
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
                if !entry.is_undone && (!M::SHARES_STATE || entry.message.is_event()) {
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
        let first_send = self.first_send(self.start);
        self.sends.remove_before(first_send);
        while self
            .contents
            .pop_front_if(|(number, _)| *number < first_send)
            .is_some()
        {}
        if Self::COPIES {
            self.copies.remove_before(last_save + 1);
            self.entries.remove_before(self.start);
        } else {
            self.free_superseded_saves();
            self.trim_prefix(self.start);
        }
        Committed { events, latest }
    }

    /// Frees what comes before each saved state that has just joined the retained prefix.
    fn free_superseded_saves(&mut self) {
        while self.fresh < self.periodic_saves.numbers().end {
            if let Some(periodic_save) = self.periodic_save(self.fresh) {
                let position = periodic_save.position;
                let is_alone = periodic_save.expiry == position + 1;
                if position >= self.start {
                    return;
                }
                self.take_periodic_save(periodic_save.previous);
                if is_alone {
                    self.take_periodic_save(self.fresh);
                }
                if needs_drop::<M::Event>() {
                    self.free_events(position, is_alone);
                }
            }
            self.fresh += 1;
        }
    }

    /// Frees the events of the interval before a saved state's entry, and that entry's if `is_alone`.
    fn free_events(&mut self, position: EntryNumber, is_alone: bool) {
        let entry = self.get_mut(position).expect("a saved state has its entry");
        if is_alone {
            entry.message.take();
        }
        let mut position = entry.previous;
        while let Some(entry) = self.get_mut(position) {
            entry.message.take();
            position = if entry.save == 0 { entry.previous } else { 0 };
        }
    }

    /// Shortens the retained prefix to its oldest saved state that has not expired by `position`.
    fn trim_prefix(&mut self, position: EntryNumber) {
        let (mut number, mut oldest) = (self.periodic_saves.numbers().start, self.start);
        while number < self.fresh {
            match self.periodic_save(number) {
                Some(periodic_save) if periodic_save.expiry > position => {
                    oldest = periodic_save.position;
                    break;
                }
                _ => drop(self.take_periodic_save(number)),
            }
            number += 1;
        }
        self.periodic_saves.remove_before(number);
        if needs_drop::<M::Event>() {
            for position in self.entries.numbers().start..oldest {
                self.get_mut(position).map(|entry| entry.message.take());
            }
        }
        self.entries.remove_before(oldest);
    }

    /// Frees the retained prefix, and all spare room. Each object's next event must then be saved.
    pub fn free_prefix(&mut self) {
        self.trim_prefix(EntryNumber::MAX);
        self.entries.release();
        self.copies.release();
        self.periodic_saves.release();
        self.sends.release();
    }
}

#[cfg(test)]
mod tests;
