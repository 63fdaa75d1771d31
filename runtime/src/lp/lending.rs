//! A vector that lends one item to a handler that may never return, without moving it.
//!
//! To move a state out and back costs as much as a short event. So the handler gets a pointer, and the
//! vector is closed until that comes back. If it never does, the other items move to a new vector.
#![allow(unsafe_code)]

use std::ops::{Deref, DerefMut};
use std::ptr::NonNull;

/// The only way to an item, for as long as this exists. It stays on its thread.
pub struct Loan<T>(NonNull<T>);

impl<T> Loan<T> {
    #[inline(always)]
    pub fn get(&mut self) -> &mut T {
        // SAFETY: until this loan is given back, its lender lets nobody at the item, and it never frees
        // or moves one whose loan is not given back.
        unsafe { self.0.as_mut() }
    }
}

/// It panics if it is used as a vector while an item is out.
pub struct LendingVec<T> {
    items: Vec<T>,
    /// The index of the item that is out, or `NONE`.
    out: usize,
}

const NONE: usize = usize::MAX;

impl<T> LendingVec<T> {
    pub fn new() -> Self {
        // Items with no size would have no address by which to tell their loans apart.
        const { assert!(size_of::<T>() > 0) };
        Self {
            items: Vec::new(),
            out: NONE,
        }
    }

    #[inline(always)]
    pub fn is_lending(&self) -> bool {
        self.out != NONE
    }

    #[inline(always)]
    pub fn lend(&mut self, index: usize) -> Loan<T> {
        assert!(index < self.len());
        self.out = index;
        // SAFETY: the index is within the vector, whose buffer is not null.
        Loan(unsafe { NonNull::new_unchecked(self.items.as_mut_ptr().add(index)) })
    }

    #[inline(always)]
    pub fn take_back(&mut self, loan: Loan<T>) {
        let lent = self.items.as_ptr().wrapping_add(self.out);
        assert!(
            self.is_lending() && std::ptr::eq(lent, loan.0.as_ptr()),
            "it is another's loan"
        );
        self.out = NONE;
    }

    /// Any item but the one that is out.
    pub fn other(&self, index: usize) -> &T {
        assert!(index < self.items.len() && index != self.out);
        // SAFETY: it is within the vector, and not on loan. No reference to the whole slice is made.
        unsafe { &*self.items.as_ptr().add(index) }
    }

    /// Gives up the item that is out, if one is, and puts `substitute` in its place.
    pub fn abandon_loan(&mut self, substitute: T) {
        if !self.is_lending() {
            return;
        }
        let mut old = std::mem::ManuallyDrop::new(std::mem::take(&mut self.items));
        let index = std::mem::replace(&mut self.out, NONE);
        let (len, start) = (old.len(), old.as_mut_ptr());
        let mut new = Vec::with_capacity(len);
        // SAFETY: both ranges are within the old vector, and leave out the item on loan. That vector is
        // never used or dropped again, so each other item has moved, and its old bytes are free.
        unsafe {
            new.extend((0..index).map(|other| start.add(other).read()));
            new.push(substitute);
            new.extend((index + 1..len).map(|other| start.add(other).read()));
            crate::os::sys::release_pages(start, index);
            crate::os::sys::release_pages(start.add(index + 1), len - index - 1);
        }
        self.items = new;
    }
}

impl<T> Deref for LendingVec<T> {
    type Target = Vec<T>;

    #[inline(always)]
    fn deref(&self) -> &Vec<T> {
        assert!(!self.is_lending(), "an item is out");
        &self.items
    }
}

impl<T> DerefMut for LendingVec<T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut Vec<T> {
        assert!(!self.is_lending(), "an item is out");
        &mut self.items
    }
}

impl<T> Drop for LendingVec<T> {
    fn drop(&mut self) {
        if self.is_lending() {
            std::mem::forget(std::mem::take(&mut self.items));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn filled() -> LendingVec<String> {
        let mut vector = LendingVec::new();
        vector.extend((0..20_000).map(|number| number.to_string()));
        vector
    }

    #[test]
    fn a_change_comes_back_with_the_loan() {
        let mut vector = filled();
        let mut loan = vector.lend(7);
        loan.get().push('!');
        vector.take_back(loan);
        assert_eq!(vector[6..9], ["6", "7!", "8"]);
    }

    #[test]
    fn the_others_can_be_read_during_a_loan() {
        let mut vector = filled();
        let mut loan = vector.lend(7);
        loan.get().clone_from(vector.other(8));
        assert!(std::panic::catch_unwind(|| vector.other(7)).is_err());
        vector.take_back(loan);
        assert_eq!(vector[7], "8");
    }

    #[test]
    fn an_item_that_is_written_off_stays_with_its_borrower() {
        for index in [0, 10_000, 19_999] {
            let (mut vector, mut expected) = (filled(), filled());
            let mut loan = vector.lend(index);
            vector.abandon_loan(String::new());
            expected[index].clear();
            assert_eq!(*vector, *expected);
            drop(vector);
            assert_eq!(*loan.get(), index.to_string());
        }
    }

    #[test]
    #[should_panic(expected = "an item is out")]
    fn the_vector_is_closed_during_a_loan() {
        let mut vector = filled();
        let _loan = vector.lend(0);
        vector.clear();
    }

    #[test]
    #[should_panic(expected = "another's loan")]
    fn only_the_right_loan_ends_one() {
        let (mut vector, mut other) = (filled(), filled());
        let _kept = vector.lend(0);
        vector.take_back(other.lend(0));
    }
}
