//! A growing ring whose items keep their number for life.
//!
//! Unlike `VecDeque`'s, its `push` is small enough to be inlined, so an item is built in its place.
//! Built on the stack and then copied, it stalls the processor: that cost a quarter of an event.

use std::ops::Range;

pub struct Ring<T> {
    /// Item `n` is at `n` modulo the length, which is a power of two.
    slots: Box<[Option<T>]>,
    numbers: Range<u64>,
}

impl<T> Ring<T> {
    /// An empty ring, whose first item will have this number.
    pub fn starting_at(number: u64) -> Self {
        Self {
            slots: Box::new([None]),
            numbers: number..number,
        }
    }

    #[inline]
    pub fn numbers(&self) -> Range<u64> {
        self.numbers.clone()
    }

    #[inline]
    pub fn len(&self) -> usize {
        (self.numbers.end - self.numbers.start) as usize
    }

    #[inline]
    fn slot(&self, number: u64) -> usize {
        number as usize & (self.slots.len() - 1)
    }

    /// Appends an item and returns its number.
    #[inline(always)]
    pub fn push(&mut self, item: T) -> u64 {
        if self.len() == self.slots.len() {
            self.grow();
        }
        let number = self.numbers.end;
        self.slots[self.slot(number)] = Some(item);
        self.numbers.end = number + 1;
        number
    }

    #[cold]
    #[inline(never)]
    fn grow(&mut self) {
        let mut slots: Box<[_]> = (0..2 * self.slots.len()).map(|_| None).collect();
        for number in self.numbers() {
            slots[number as usize & (slots.len() - 1)] = self.slots[self.slot(number)].take();
        }
        self.slots = slots;
    }

    #[inline]
    pub fn get(&self, number: u64) -> Option<&T> {
        self.slots[self.slot(number)]
            .as_ref()
            .filter(|_| self.numbers.contains(&number))
    }

    #[inline]
    pub fn get_mut(&mut self, number: u64) -> Option<&mut T> {
        self.slots[self.slot(number)]
            .as_mut()
            .filter(|_| self.numbers.contains(&number))
    }

    /// Drops the items before `number`.
    #[inline]
    pub fn drop_before(&mut self, number: u64) {
        if std::mem::needs_drop::<T>() {
            (self.numbers.start..number).for_each(|number| self.slots[self.slot(number)] = None);
        }
        self.numbers.start = number;
    }
}
