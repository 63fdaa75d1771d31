//! Something that many processes wait for at once.

use peekwarp::toolkit::CowMap;
use serde::{Deserialize, Serialize};

use crate::Waiter;

/// Processes [wait](crate::Id::wait) for it, and [`notify`](crate::Env::notify) wakes them all, in order of arrival.
/// It does not remember that it was notified.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Signal {
    waiters: CowMap<u64, Waiter>,
    arrivals: u64,
}

impl Signal {
    /// One for which nobody waits.
    pub fn new() -> Self {
        Self::default()
    }

    /// The number of processes that wait for it.
    pub fn waiting(&self) -> usize {
        self.waiters.len()
    }

    /// It gives the number by which to remove the waiter.
    pub(crate) fn add_waiter(&mut self, waiter: Waiter) -> u64 {
        self.arrivals += 1;
        self.waiters.insert(self.arrivals, waiter);
        self.arrivals
    }

    pub(crate) fn remove_waiter(&mut self, number: u64) {
        self.waiters.remove(&number);
    }

    pub(crate) fn take_waiters(&mut self) -> impl Iterator<Item = Waiter> {
        std::iter::from_fn(|| Some(self.waiters.pop_first()?.1))
    }
}
