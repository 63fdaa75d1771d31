//! A queue that is cheap to clone when it is long.

use std::collections::VecDeque;
use std::fmt;

use serde::ser::SerializeSeq;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// Items are shared in chunks of so many.
const CHUNK: usize = 32;

/// A first-in, first-out queue whose clones share all but the 64 or so items at its ends.
///
/// ```
/// let mut jobs: peekwarp::toolkit::CowQueue<u32> = (0..10_000).collect();
/// let saved = jobs.clone();
/// assert_eq!(jobs.pop_front(), Some(0));
/// jobs.push_front(7);
/// assert_eq!((saved.front(), jobs.front()), (Some(&0), Some(&7)));
/// ```
#[derive(Clone)]
pub struct CowQueue<T> {
    /// It is empty only if the queue is.
    front: VecDeque<T>,
    middle: rpds::QueueSync<Vec<T>>,
    back: Vec<T>,
}

impl<T> CowQueue<T> {
    /// An empty queue.
    pub fn new() -> Self {
        Self {
            front: VecDeque::new(),
            middle: rpds::Queue::new_sync(),
            back: Vec::new(),
        }
    }

    /// The number of items.
    pub fn len(&self) -> usize {
        self.front.len() + CHUNK * self.middle.len() + self.back.len()
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.front.is_empty()
    }

    /// The item that has waited longest.
    pub fn front(&self) -> Option<&T> {
        self.front.front()
    }

    /// The items, from the front.
    pub fn iter(&self) -> impl Iterator<Item = &T> {
        self.front
            .iter()
            .chain(self.middle.iter().flatten())
            .chain(&self.back)
    }
}

impl<T: Clone> CowQueue<T> {
    /// Adds an item at the back.
    #[inline]
    pub fn push_back(&mut self, item: T) {
        if self.front.len() < CHUNK && self.back.is_empty() && self.middle.is_empty() {
            return self.front.push_back(item);
        }
        self.back.push(item);
        if self.back.len() == CHUNK {
            self.middle
                .enqueue_mut(std::mem::replace(&mut self.back, Vec::with_capacity(CHUNK)));
        }
    }

    /// Puts an item back at the front, where every clone copies it.
    pub fn push_front(&mut self, item: T) {
        self.front.push_front(item);
    }

    /// Takes the item at the front.
    #[inline]
    pub fn pop_front(&mut self) -> Option<T> {
        let item = self.front.pop_front();
        if self.front.is_empty() {
            self.refill();
        }
        item
    }

    fn refill(&mut self) {
        match self.middle.peek() {
            Some(chunk) => {
                self.front.extend(chunk.iter().cloned());
                self.middle.dequeue_mut();
            }
            None => self.front.extend(self.back.drain(..)),
        }
    }
}

impl<T> Default for CowQueue<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T: Clone> FromIterator<T> for CowQueue<T> {
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        let mut queue = Self::new();
        items.into_iter().for_each(|item| queue.push_back(item));
        queue
    }
}

impl<T: PartialEq> PartialEq for CowQueue<T> {
    fn eq(&self, other: &Self) -> bool {
        self.iter().eq(other.iter())
    }
}

impl<T: fmt::Debug> fmt::Debug for CowQueue<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.iter()).finish()
    }
}

/// As a `VecDeque`.
impl<T: Serialize> Serialize for CowQueue<T> {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        let mut list = to.serialize_seq(Some(self.len()))?;
        self.iter()
            .try_for_each(|item| list.serialize_element(item))?;
        list.end()
    }
}

impl<'de, T: Deserialize<'de> + Clone> Deserialize<'de> for CowQueue<T> {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        Ok(Vec::deserialize(from)?.into_iter().collect())
    }
}

#[cfg(test)]
#[test]
fn it_and_its_clones_behave_as_a_vec_deque_does() {
    let (mut rng, mut longest) = (crate::model::rng::Rng::new(1, 0), 0);
    let (mut ours, mut plain) = (CowQueue::new(), VecDeque::new());
    let mut saved = (ours.clone(), plain.clone());
    for step in 0..20_000 {
        match rng.below(100) {
            0 => saved = (ours.clone(), plain.clone()),
            1 => (ours, plain) = saved.clone(),
            2 => {
                ours.push_front(step);
                plain.push_front(step);
            }
            chance if chance < [75, 25][step / 2000 % 2] => {
                ours.push_back(step);
                plain.push_back(step);
            }
            _ => assert_eq!(ours.pop_front(), plain.pop_front()),
        }
        assert!(
            ours.len() == plain.len() && ours.front() == plain.front() && ours.iter().eq(&plain)
        );
        longest = longest.max(ours.len());
    }
    assert!(longest > 4 * CHUNK);
}
