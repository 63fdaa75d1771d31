//! The shared mode: one pending set for all of a node's threads.
//!
//! The node's first worker has all its objects, and moves behind a lock. Each thread takes that lock to give
//! back one event and take the next, and does whatever else is due: messages, rollbacks and GVT. The other
//! workers have no objects, and their threads are the set's other [`Member`]s.
//!
//! The set is open while the command is to run. For any other it closes, and the first worker goes back to
//! its own thread. So a pause is the same as in the optimistic mode.

mod member;
mod set;
mod signals;
mod watch;

pub use self::member::Member;
pub use self::set::AnySharedSet;
pub use self::signals::Signals;
