//! The ids of each kind of object in a model.

use std::ops::Range;

use crate::error::{Error, Result};

/// The consecutive ids of one kind of object.
///
/// ```
/// use peekwarp::toolkit::Ids;
///
/// let [office, mechanics, machines] = Ids::ranges([1, 3, 30])?;
/// assert_eq!((office.id(0), machines.id(2), machines.end()), (0, 6, 34));
/// assert_eq!((mechanics.index_of(3), mechanics.index_of(4)), (Some(2), None));
/// assert_eq!(mechanics.all(), 1..4);
/// assert!(Ids::ranges([u32::MAX, 1]).is_err());
/// # Ok::<(), peekwarp::Error>(())
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Ids {
    start: u32,
    end: u32,
}

impl Ids {
    /// One for each kind, with so many objects, from id 0 on.
    #[track_caller]
    pub fn ranges<const KINDS: usize>(counts: [u32; KINDS]) -> Result<[Self; KINDS]> {
        let total: u64 = counts.iter().copied().map(u64::from).sum();
        if total > u32::MAX.into() {
            return Err(Error::new(format_args!(
                "there are {total} objects, and the limit is {}",
                u32::MAX
            )));
        }
        let mut end = 0;
        Ok(counts.map(|count| {
            end += count;
            Self {
                start: end - count,
                end,
            }
        }))
    }

    /// The id of the object with this `index` among its kind.
    ///
    /// # Panics
    /// If the kind has fewer.
    #[inline]
    #[track_caller]
    pub fn id(self, index: u32) -> u32 {
        let count = self.end - self.start;
        assert!(
            index < count,
            "there is no object {index} of this kind, which has {count}"
        );
        self.start + index
    }

    /// The index of an object among its kind, if it is of this one.
    #[inline]
    pub fn index_of(self, id: u32) -> Option<u32> {
        self.all().contains(&id).then(|| id - self.start)
    }

    /// Every id of this kind.
    #[inline]
    pub fn all(self) -> Range<u32> {
        self.start..self.end
    }

    /// The id after its last. For the last kind, that is the number of objects.
    pub fn end(self) -> u32 {
        self.end
    }
}
