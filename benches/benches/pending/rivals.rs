//! Pending sets from the literature, with the same messages and the same order as ours.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use peekwarp::internals::{Key, Time};

use crate::{Message, Set};

/// Brown's calendar queue (1988): a year of sorted days, refitted when operations grow costly.
pub struct Calendar {
    /// Each latest first.
    days: Vec<Vec<Message>>,
    days_per_time: f64,
    today: u64,
    len: usize,
    /// Steps taken beyond those that a well-fitted calendar needs.
    excess: isize,
}

impl Calendar {
    fn day_of(&self, message: &Message) -> u64 {
        (message.key.time.get() * self.days_per_time) as u64
    }

    fn insert(&mut self, message: Message) {
        let slot = self.day_of(&message) as usize & (self.days.len() - 1);
        let day = &mut self.days[slot];
        let place = day.partition_point(|other| *other > message);
        self.excess += ((day.len() - place) / 4) as isize;
        day.insert(place, message);
    }

    fn refit(&mut self) {
        let mut all: Vec<_> = self.days.drain(..).flatten().collect();
        all.sort_unstable();
        let sample = all.len().min(256);
        let span = all[sample - 1].key.time.get() - all[0].key.time.get();
        self.days_per_time = if span > 0.0 {
            sample as f64 / (3.0 * span)
        } else {
            1.0
        };
        self.days
            .resize_with(all.len().next_power_of_two(), Vec::new);
        self.today = self.day_of(&all[0]);
        all.into_iter()
            .rev()
            .for_each(|message| self.insert(message));
        self.excess = 0;
    }
}

impl Set for Calendar {
    fn new(_: u32) -> Self {
        Self {
            days: vec![Vec::new()],
            days_per_time: 1.0,
            today: 0,
            len: 0,
            excess: 0,
        }
    }

    fn push(&mut self, message: Message) {
        self.len += 1;
        self.today = self.today.min(self.day_of(&message));
        self.insert(message);
        if self.len > 2 * self.days.len() {
            self.refit();
        }
    }

    fn pop(&mut self) -> Option<Message> {
        let left = self.len.checked_sub(1)?;
        loop {
            let slot = self.today as usize & (self.days.len() - 1);
            if self.days[slot]
                .last()
                .is_some_and(|first| self.day_of(first) <= self.today)
            {
                (self.len, self.excess) = (left, (self.excess - 4).max(0));
                return self.days[slot].pop();
            }
            self.today += 1;
            self.excess += 1;
            if self.excess > 256 * self.len as isize {
                self.refit();
            }
        }
    }
}

/// One object's own queue, below a heap of objects.
pub trait Tier: Default + Clone {
    fn first(&self) -> Option<Key>;
    fn push(&mut self, message: Message);
    fn pop(&mut self) -> Option<Message>;
}

/// The tiered queues of DePero's thesis on MUSE: a heap of objects, each with its own queue.
pub struct Tiered<T> {
    tiers: Vec<T>,
    /// Each object with its first key, and by object its place in that heap.
    heap: Vec<(Key, u32)>,
    places: Vec<usize>,
}

/// A heap for each object.
pub type TwoTier = Tiered<BinaryHeap<Reverse<Message>>>;
/// For each object a sorted list of times, each with its simultaneous messages.
pub type ThreeTier = Tiered<Vec<(Time, Vec<Message>)>>;

impl<T: Tier> Tiered<T> {
    fn fix(&mut self, object: u32) {
        let entry = (
            self.tiers[object as usize].first().unwrap_or(Key::NEVER),
            object,
        );
        let mut place = self.places[object as usize];
        loop {
            let children = 2 * place + 1..self.heap.len().min(2 * place + 3);
            let child = children
                .min_by_key(|child| self.heap[*child])
                .filter(|child| self.heap[*child] < entry);
            let parent = place
                .checked_sub(1)
                .map(|before| before / 2)
                .filter(|parent| self.heap[*parent] > entry);
            let Some(next) = parent.or(child) else { break };
            self.heap[place] = self.heap[next];
            self.places[self.heap[place].1 as usize] = place;
            self.heap[next] = entry;
            place = next;
        }
        (self.heap[place], self.places[object as usize]) = (entry, place);
    }
}

impl<T: Tier> Set for Tiered<T> {
    fn new(objects: u32) -> Self {
        Self {
            tiers: vec![T::default(); objects as usize],
            heap: (0..objects).map(|object| (Key::NEVER, object)).collect(),
            places: (0..objects as usize).collect(),
        }
    }

    fn push(&mut self, message: Message) {
        let (key, object) = (message.key, message.target);
        let tier = &mut self.tiers[object as usize];
        tier.push(message);
        if tier.first() == Some(key) {
            self.fix(object);
        }
    }

    fn pop(&mut self) -> Option<Message> {
        let object = self.heap[0].1;
        let message = self.tiers[object as usize].pop();
        self.fix(object);
        message
    }
}

impl Tier for BinaryHeap<Reverse<Message>> {
    fn first(&self) -> Option<Key> {
        self.peek().map(|first| first.0.key)
    }

    fn push(&mut self, message: Message) {
        self.push(Reverse(message));
    }

    fn pop(&mut self) -> Option<Message> {
        self.pop().map(|first| first.0)
    }
}

/// Latest first, at both levels.
impl Tier for Vec<(Time, Vec<Message>)> {
    fn first(&self) -> Option<Key> {
        Some(self.last()?.1.last()?.key)
    }

    fn push(&mut self, message: Message) {
        let time = message.key.time;
        match self.binary_search_by(|(other, _)| time.cmp(other)) {
            Ok(found) => {
                let ties = &mut self[found].1;
                ties.insert(ties.partition_point(|other| *other > message), message);
            }
            Err(place) => self.insert(place, (time, vec![message])),
        }
    }

    fn pop(&mut self) -> Option<Message> {
        let message = self.last_mut()?.1.pop();
        self.pop_if(|(_, ties)| ties.is_empty());
        message
    }
}
