//! A queue whose items keep their number for life, built of recycled chunks.
//!
//! The chunk that was freed last is filled next. So however long the queue has once been, it touches
//! only as much of the cache as it needs now.

use std::collections::VecDeque;
use std::ops::Range;

const CHUNK_BYTES: usize = 16 << 10;
const SPARE_CHUNKS: usize = 256;

pub struct Ring<T> {
    /// The chunk that is being filled, and the number of its first item.
    newest: Vec<T>,
    newest_from: u64,
    /// The full chunks before it.
    older: VecDeque<Vec<T>>,
    start: u64,
    spare: Vec<Vec<T>>,
}

impl<T> Ring<T> {
    const CHUNK: usize = (CHUNK_BYTES / (size_of::<T>() + 1) / 2 + 1).next_power_of_two();

    /// An empty ring. No item ever has the number 0.
    pub fn new() -> Self {
        Self {
            newest: Self::new_chunk(),
            newest_from: Self::CHUNK as u64,
            older: VecDeque::new(),
            start: Self::CHUNK as u64,
            spare: Vec::new(),
        }
    }

    fn new_chunk() -> Vec<T> {
        let chunk = Vec::with_capacity(Self::CHUNK);
        assert_eq!(
            chunk.capacity(),
            Self::CHUNK,
            "a chunk is full at its capacity"
        );
        chunk
    }

    #[inline(always)]
    pub fn numbers(&self) -> Range<u64> {
        self.start..self.newest_from + self.newest.len() as u64
    }

    /// Appends an item and returns its number. The item is made once there is room, so that it is
    /// built in its place: built on the stack and then copied, it stalls the processor.
    #[inline(always)]
    pub fn push(&mut self, item: impl FnOnce() -> T) -> u64 {
        // A loop, which shows the compiler that the push cannot allocate.
        while self.newest.len() == self.newest.capacity() {
            self.open_chunk();
        }
        let number = self.numbers().end;
        self.newest.push(item());
        number
    }

    #[cold]
    #[inline(never)]
    fn open_chunk(&mut self) {
        let fresh = self.spare.pop().unwrap_or_else(Self::new_chunk);
        self.older
            .push_back(std::mem::replace(&mut self.newest, fresh));
        self.newest_from += Self::CHUNK as u64;
    }

    /// The index among the older chunks, or one past them, and the index in that chunk.
    #[inline]
    fn place(&self, number: u64) -> Option<(usize, usize)> {
        let chunk = Self::CHUNK as u64;
        self.numbers().contains(&number).then(|| {
            (
                (number / chunk - self.start / chunk) as usize,
                (number % chunk) as usize,
            )
        })
    }

    #[inline]
    pub fn get(&self, number: u64) -> Option<&T> {
        let (chunk, index) = self.place(number)?;
        self.older.get(chunk).unwrap_or(&self.newest).get(index)
    }

    #[inline]
    pub fn get_mut(&mut self, number: u64) -> Option<&mut T> {
        self.stretch(number).first_mut()
    }

    /// The item of this number, if there is one, and some of those that follow.
    #[inline]
    pub fn stretch(&mut self, number: u64) -> &mut [T] {
        let Some((chunk, index)) = self.place(number) else {
            return &mut [];
        };
        &mut self.older.get_mut(chunk).unwrap_or(&mut self.newest)[index..]
    }

    /// Frees the chunks that wait to be filled again.
    pub fn release(&mut self) {
        self.spare.clear();
    }

    /// Removes the items before `number`. They are dropped only a chunk at a time.
    pub fn remove_before(&mut self, number: u64) {
        let (chunk, number) = (Self::CHUNK as u64, number.max(self.start));
        let passed = (number.min(self.newest_from) / chunk).saturating_sub(self.start / chunk);
        for mut chunk in self.older.drain(..passed as usize) {
            chunk.clear();
            if self.spare.len() < SPARE_CHUNKS {
                self.spare.push(chunk);
            }
        }
        self.start = number;
        // The start is always in the first chunk.
        if number == self.newest_from + chunk {
            self.newest.clear();
            self.newest_from = number;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Rng;

    #[test]
    fn items_keep_their_numbers_until_they_are_removed() {
        let (mut ring, mut rng) = (Ring::<[u64; 400]>::new(), Rng::new(1, 0));
        let Range { mut start, mut end } = ring.numbers();
        for _ in 0..2000 {
            for _ in 0..rng.below(7) {
                assert_eq!(ring.push(|| [end; _]), end);
                end += 1;
            }
            start = end.min(start + u64::from(rng.below(8)));
            ring.remove_before(start);
            for number in start - 1..=end {
                let expected = (start..end).contains(&number).then_some(number);
                assert_eq!(ring.get(number).map(|item| item[0]), expected);
                assert_eq!(ring.get_mut(number).map(|item| item[0]), expected);
            }
        }
    }
}
