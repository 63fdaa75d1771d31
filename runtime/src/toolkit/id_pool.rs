//! Objects that come and go during a run.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::{CowMap, CowQueue};
use crate::error::{Error, Result};

/// Spare ids, by which a model makes and frees objects during a run.
///
/// The model counts the spare objects among its own, and `init` leaves them empty. Whoever keeps the pool takes a
/// lease and sends it to that object, which sets itself up, and at its end sends the lease back to be freed.
/// An event that carries another lease than the object's was meant for an earlier holder of the id.
/// Give each object that makes others a pool of its own, so that they need not ask each other.
///
/// ```
/// let mut calls = peekwarp::toolkit::IdPool::new(10..12);
/// let (first, second) = (calls.take()?, calls.take()?);
/// assert_eq!((first.id(), second.id(), calls.available()), (10, 11, 0));
/// assert!(calls.take().is_err());
///
/// calls.free(first)?;
/// let third = calls.take()?;
/// assert!(third.id() == first.id() && third != first);
/// assert!(calls.free(first).is_err());
/// # Ok::<(), peekwarp::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct IdPool {
    unused: Range<u32>,
    freed: CowQueue<u32>,
    /// The serial of the lease on each id that is in use.
    leased: CowMap<u32, u64>,
    leases: u64,
}

/// One use of an id from an [`IdPool`]. It equals no other use of that id.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Lease {
    id: u32,
    serial: u64,
}

impl Lease {
    /// The object.
    pub fn id(self) -> u32 {
        self.id
    }
}

impl IdPool {
    /// A pool of these ids, none of which is in use.
    pub fn new(ids: Range<u32>) -> Self {
        Self {
            unused: ids,
            freed: CowQueue::new(),
            leased: CowMap::new(),
            leases: 0,
        }
    }

    /// How many more can be taken.
    pub fn available(&self) -> usize {
        self.unused.len() + self.freed.len()
    }

    /// Leases the id that has been free for longest. It is an error if there is none.
    #[track_caller]
    pub fn take(&mut self) -> Result<Lease> {
        let Some(id) = self.unused.next().or_else(|| self.freed.pop_front()) else {
            return Err(Error::new(format_args!(
                "all {} ids of the pool are in use: give it more spare objects",
                self.leased.len()
            )));
        };
        self.leases += 1;
        let serial = self.leases;
        self.leased.insert(id, serial);
        Ok(Lease { id, serial })
    }

    /// Ends a lease. It is an error if that has ended already, or is another pool's.
    #[track_caller]
    pub fn free(&mut self, Lease { id, serial }: Lease) -> Result<()> {
        if self.leased.get(&id) != Some(&serial) {
            return Err(Error::new(format_args!(
                "this lease on object {id} has been freed already, or is another pool's"
            )));
        }
        self.leased.remove(&id);
        self.freed.push_back(id);
        Ok(())
    }
}
