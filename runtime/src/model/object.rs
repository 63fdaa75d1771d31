//! A state, with what the runtime keeps for it.

use super::meta::ObjectMeta;

pub const AT_REST: &str = "no handler has the state";

/// A logical process.
#[derive(Clone)]
#[repr(C)] // Of a large object only the start is prefetched, and every event needs the metadata.
pub struct Object<S> {
    pub meta: ObjectMeta,
    /// The number of this object's latest entry in the optimistic mode's log. In a block, the `tie_break` of its latest
    /// event.
    pub latest: u64,
    /// `None` while it is being rolled back, or a stuck handler or a sample has it.
    pub state: Option<S>,
}

impl<S> Object<S> {
    pub fn new(meta: ObjectMeta, state: Option<S>) -> Self {
        Self {
            meta,
            latest: 0,
            state,
        }
    }
}
