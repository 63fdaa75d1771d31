//! Which of a worker's objects are logged.
//!
//! Stragglers come from other workers, and their rollbacks spread by sends. So they seldom reach an object that is many
//! sends from any that hears from another worker or was ever rolled back. With a *margin*, only objects within so many
//! sends of those are logged. The others run under the recovery point, as in a window.

use crate::control::protocol::LEAST_MARGIN;
use crate::event::message::EventId;
use crate::event::order::Key;
use crate::placement::Share;

/// In place of an object's latest entry, if that event was not logged.
pub const UNLOGGED: u64 = u64::MAX;
const FAR: u8 = u8::MAX;
/// With under one object in so many left out of the log, to choose them costs more than it saves.
const HOPELESS: usize = 4;

pub struct Selection {
    /// By slot, the fewest sends from such an object. They only ever fall, so an object that is logged stays so.
    /// It is empty once nearly all are near, and then all are logged.
    sends: Vec<u8>,
    share: Option<Share>,
    margin: u8,
    /// The last event that ran with no log, and whether no logged one has begun since.
    last: EventId,
    is_last_newest: bool,
    /// No other event that ran with no log is later.
    furthest: Key,
}

impl Selection {
    pub fn new() -> Self {
        Self {
            sends: Vec::new(),
            share: None,
            margin: FAR,
            last: EventId {
                key: Key::FIRST,
                object: 0,
            },
            is_last_newest: false,
            furthest: Key::FIRST,
        }
    }

    /// At a pause. With no margin, all objects are logged.
    pub fn restart(&mut self, margin: Option<u8>) {
        *self = Self {
            sends: std::mem::take(&mut self.sends),
            share: self.share.take(),
            margin: margin.unwrap_or(FAR),
            ..Self::new()
        };
    }

    pub fn margin(&self) -> Option<u8> {
        (self.margin < FAR).then_some(self.margin)
    }

    /// The worker goes on with this `share`. What it has learned of the objects that it had before still holds.
    pub fn adopt(&mut self, share: &Share) {
        if self.share.as_ref().is_some_and(|old| old.map == share.map) {
            return;
        }
        let known = |id| self.sends.get(self.share.as_ref()?.slot_of(id)).copied();
        self.sends = (0..share.len())
            .map(|slot| known(share.object_in(slot)).unwrap_or(FAR))
            .collect();
        self.share = Some(share.clone());
    }

    /// Whether to log the event that begins on the object in `slot`. Another worker's `sender` is beyond all slots.
    #[inline(always)]
    pub fn begin(&mut self, event_id: EventId, slot: usize, sender: usize) -> bool {
        let Some(&before) = self.sends.get(slot) else {
            return true;
        };
        let by_sender = (self.sends.get(sender)).map_or(0, |sends| sends.saturating_add(1));
        self.sends[slot] = by_sender.min(before);
        self.is_last_newest = by_sender.min(before) > self.margin;
        if self.is_last_newest {
            if { event_id.key.time } <= { self.last.key.time } {
                self.furthest = self.furthest.max(self.last.key);
            }
            self.last = EventId {
                key: event_id.key.rebuilt(),
                ..event_id
            };
        }
        !self.is_last_newest
    }

    pub fn rolled_back(&mut self, object: u32) {
        // In the shared mode it may be an object of another share.
        let slot = self.share.as_ref().map(|share| share.slot_of(object));
        if let Some(sends) = slot.and_then(|slot| self.sends.get_mut(slot)) {
            *sends = 0;
        }
    }

    /// The event that began last, unless it is logged.
    #[inline(always)]
    pub fn newest_unlogged(&self) -> Option<EventId> {
        self.is_last_newest.then_some(self.last)
    }

    /// No event from here on has run with no log.
    pub fn frontier(&self) -> Key {
        self.furthest.max(self.last.key).next()
    }

    /// How many objects are within the least margin. If nearly all are, no margin can pay, and it stops learning.
    pub fn count_near(&mut self) -> u32 {
        let all = self.share.as_ref().map_or(0, Share::len);
        let far = self
            .sends
            .iter()
            .filter(|sends| **sends > LEAST_MARGIN)
            .count();
        if far < all / HOPELESS && self.margin().is_none() {
            self.sends.clear();
        }
        (all - far) as u32
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::event::order::Time;
    use crate::placement::Map;

    #[test]
    fn the_margin_spreads_along_sends_from_other_workers_and_from_rollbacks() {
        let mut selection = Selection::new();
        selection.adopt(&Map::blocks(16, 2).share(0));
        selection.restart(Some(1));
        let at = |time| EventId {
            key: Key::at(Time::new(time)),
            object: 0,
        };
        // A message comes from elsewhere, and is passed down the row.
        let pass_on = |selection: &mut Selection, time| {
            let logs = |slot: usize| selection.begin(at(time), slot, slot.wrapping_sub(1));
            (0..8).map(logs).map(u8::from).collect::<Vec<_>>()
        };
        assert_eq!(pass_on(&mut selection, 5.0), [1, 1, 0, 0, 0, 0, 0, 0]);
        selection.rolled_back(4);
        assert_eq!(pass_on(&mut selection, 3.0), [1, 1, 0, 0, 1, 1, 0, 0]);
        assert_eq!(selection.count_near(), 8);
        assert_eq!(selection.frontier(), at(5.0).key.next());
        selection.adopt(&Map::blocks(16, 4).share(1));
        assert_eq!(selection.sends, [0, 1, 2, 3]);
    }

    #[test]
    fn where_all_objects_are_near_it_stops_learning_and_logs_them_under_any_margin() {
        let (mut selection, event_id) = (Selection::new(), EventId::NEVER);
        selection.adopt(&Map::blocks(16, 2).share(0));
        (0..7).for_each(|slot| _ = selection.begin(event_id, slot, usize::MAX));
        assert_eq!([selection.count_near(), selection.count_near()], [7, 8]);
        selection.restart(Some(1));
        assert!(selection.begin(event_id, 7, 7));
    }
}
