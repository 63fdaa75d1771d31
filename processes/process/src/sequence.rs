//! What a `for` that waits can go through. Few iterators can be serialized, so it keeps a cursor of its own.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::ops::{Range, RangeFrom, RangeInclusive};

/// Takes the place of `IntoIterator`.
#[diagnostic::on_unimplemented(
    message = "a `for` that waits cannot save its place in `{Self}`",
    label = "not a range, an array or an owned collection",
    note = "collect the items into a `Vec` first, or go through their indices"
)]
pub trait Sequence {
    /// What is left.
    type Cursor;

    /// All of it.
    fn start(self) -> Self::Cursor;
}

/// Takes the place of `Iterator`.
pub trait Cursor {
    /// What the loop's pattern binds.
    type Item;

    /// The next item.
    fn advance(&mut self) -> Option<Self::Item>;
}

macro_rules! collections {
    ($([$($parameters:tt)*] $collection:ty;)*) => {$(
        #[diagnostic::do_not_recommend]
        impl<$($parameters)*> Sequence for $collection {
            type Cursor = VecDeque<<Self as IntoIterator>::Item>;

            fn start(self) -> Self::Cursor {
                self.into_iter().collect()
            }
        }
    )*};
}

collections! {
    [T] Vec<T>;
    [T] VecDeque<T>;
    [T] BTreeSet<T>;
    [K, V] BTreeMap<K, V>;
    [T, const N: usize] [T; N];
}

impl<T> Cursor for VecDeque<T> {
    type Item = T;

    fn advance(&mut self) -> Option<T> {
        self.pop_front()
    }
}

macro_rules! ranges {
    ($($range:ident),*) => {$(
        #[diagnostic::do_not_recommend]
        impl<T> Sequence for $range<T> {
            type Cursor = Self;

            fn start(self) -> Self {
                self
            }
        }

        impl<T> Cursor for $range<T>
        where
            Self: Iterator<Item = T>,
        {
            type Item = T;

            fn advance(&mut self) -> Option<T> {
                self.next()
            }
        }
    )*};
}

ranges!(Range, RangeFrom);

/// Serde forgets that such a range is exhausted, so an exhausted one becomes `None`.
#[diagnostic::do_not_recommend]
impl<T> Sequence for RangeInclusive<T> {
    type Cursor = Option<Self>;

    fn start(self) -> Option<Self> {
        Some(self)
    }
}

impl<T: PartialOrd> Cursor for Option<RangeInclusive<T>>
where
    RangeInclusive<T>: Iterator<Item = T>,
{
    type Item = T;

    fn advance(&mut self) -> Option<T> {
        let item = self.as_mut()?.next();
        self.take_if(|range| RangeInclusive::is_empty(range));
        item
    }
}
