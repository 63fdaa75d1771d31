//! The events that have a copy of each of a worker's objects.

use crate::control::protocol::Access;
use crate::event::order::Key;

/// By slot, and then in order.
#[derive(Default)]
pub struct Readers(Vec<Vec<Access>>);

impl Readers {
    /// Those before `gvt` are forgotten when their room is needed.
    pub fn add(&mut self, slot: usize, reader: Access, gvt: Key) {
        if self.0.len() <= slot {
            self.0.resize_with(slot + 1, Vec::new);
        }
        let readers = &mut self.0[slot];
        if readers.len() == readers.capacity() {
            readers.drain(..readers.partition_point(|known| known.key < gvt));
            readers.reserve(readers.len());
        }
        if readers.last().is_none_or(|last| *last < reader) {
            readers.push(reader);
        } else if let Err(index) = readers.binary_search(&reader) {
            readers.insert(index, reader);
        }
    }

    #[inline]
    pub fn pop_after(&mut self, slot: usize, change: Key) -> Option<Access> {
        self.0
            .get_mut(slot)?
            .pop_if(|last| change.is_before(&last.key))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::event::order::Time;

    #[test]
    fn only_readers_after_a_change_are_stale_and_each_once() {
        let (at, mut readers) = (
            |time: u32| Key::at(Time::new(time.into())),
            Readers::default(),
        );
        for time in [5, 9, 3, 7, 9] {
            readers.add(
                2,
                Access {
                    key: at(time),
                    by: time,
                    of: 2,
                },
                Key::FIRST,
            );
        }
        assert_eq!(readers.pop_after(7, at(0)), None);
        let stale: Vec<_> = std::iter::from_fn(|| readers.pop_after(2, at(5)))
            .map(|reader| reader.by)
            .collect();
        assert_eq!(stale, [9, 7]);
    }
}
