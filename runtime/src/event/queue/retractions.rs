//! Brings retractions and their events together, in linear time.

use crate::event::message::{EventId, Message};

const EMPTY: u32 = u32::MAX;

/// A hash table of the indices of messages, by their places. It has open addressing.
pub struct Places(Vec<u32>);

impl Places {
    /// With room for so many.
    pub fn new(count: usize) -> Self {
        Self(vec![EMPTY; (4 * count).next_power_of_two().max(2)])
    }

    #[inline]
    fn slots(&self, EventId { key, .. }: EventId) -> impl Iterator<Item = usize> + use<> {
        let mixed = key.time.bits() ^ u64::from(key.sender) << 20 ^ u64::from(key.index) << 8;
        let mixed = (mixed ^ key.tie_break().rotate_left(29)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let (first, mask) = (mixed >> (64 - self.0.len().ilog2()), self.0.len() - 1);
        (first as usize..).map(move |slot| slot & mask)
    }

    #[inline]
    pub fn insert(&mut self, place: EventId, index: usize) {
        let slot = self.slots(place).find(|slot| self.0[*slot] == EMPTY);
        self.0[slot.expect("there is room")] = index as u32;
    }

    /// The indices that were inserted for this place, and a few others.
    #[inline]
    pub fn candidates(&self, place: EventId) -> impl Iterator<Item = usize> {
        let indices = self.slots(place).map(|slot| self.0[slot]);
        indices.map_while(|index| (index != EMPTY).then_some(index as usize))
    }
}

/// Drops each event that has a retraction among the `messages`, and that retraction. One whose event is elsewhere
/// stays, once.
pub fn drop_retracted<E>(messages: &mut Vec<Message<E>>) {
    let of_kind = |is_event| {
        let all = messages.iter().enumerate();
        all.filter(move |(_, message)| message.is_event() == is_event)
    };
    let (mut places, mut stays) = (
        Places::new(of_kind(false).count()),
        vec![true; messages.len()],
    );
    let find = |places: &Places, place| {
        (places.candidates(place)).find(|other| messages[*other].event_id() == place)
    };
    for (index, retraction) in of_kind(false) {
        match find(&places, retraction.event_id()) {
            None => places.insert(retraction.event_id(), index),
            Some(_) => stays[index] = false,
        }
    }
    for (index, event) in of_kind(true) {
        if let Some(retraction) = find(&places, event.event_id()) {
            (stays[index], stays[retraction]) = (false, false);
        }
    }
    let mut stays = stays.into_iter();
    messages.retain(|_| stays.next() == Some(true));
}
