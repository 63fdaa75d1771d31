//! Counts the accesses of a model that shares state.

use super::shard::Shard;
use crate::model::Model;
use crate::outcome::breakdown::{Breakdown, Ranking};

/// By object, if a report wants that.
pub type Touches = Option<Ranking>;

/// Gives the number of the accesses, which have `touched` these.
#[inline(always)]
pub fn count(touches: &mut Touches, touched: &[u32]) -> u64 {
    if let Some(touches) = touches {
        touched.iter().for_each(|object| touches.count(*object, 1));
    }
    touched.len() as u64
}

impl<M: Model> Shard<M> {
    /// An event that has run to its end has made an access to each of these.
    #[inline(always)]
    pub fn count_accesses(&mut self, touched: &[u32]) {
        self.totals.stats.accesses += count(&mut self.touches, touched);
    }

    /// The counts by object, once.
    pub(super) fn take_touches(&mut self) -> Option<Box<Breakdown>> {
        Some(Box::new(Breakdown {
            touched: self.touches.take()?,
            ..Breakdown::default()
        }))
    }
}
