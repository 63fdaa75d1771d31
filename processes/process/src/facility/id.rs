//! How processes name what they wait for.

use std::fmt;
use std::marker::PhantomData;

use peekwarp::toolkit::{Container, Resource, Store};
use serde::{Deserialize, Serialize};

use crate::{Signal, Waiter};

/// Names something that was [added](crate::Env::add) to an object. It is of use only in that object.
#[derive(Serialize, Deserialize)]
#[serde(bound = "")]
pub struct Id<T> {
    pub(crate) object: u32,
    pub(crate) index: u32,
    #[serde(skip)]
    kind: PhantomData<fn() -> T>,
}

/// Names servers with a queue.
pub type ResourceId = Id<Resource<Waiter>>;
/// Names an amount.
pub type ContainerId = Id<Container<Waiter>>;
/// Names a store of items `T`.
pub type StoreId<T> = Id<Store<T, Waiter>>;
/// Names a signal.
pub type SignalId = Id<Signal>;

impl<T> Id<T> {
    pub(super) fn new(object: u32, index: u32) -> Self {
        let kind = PhantomData;
        Self {
            object,
            index,
            kind,
        }
    }
}

impl<T> Clone for Id<T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Id<T> {}

impl<T> PartialEq for Id<T> {
    fn eq(&self, other: &Self) -> bool {
        (self.object, self.index) == (other.object, other.index)
    }
}

impl<T> Eq for Id<T> {}

impl<T> fmt::Debug for Id<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("Id");
        fields
            .field("object", &self.object)
            .field("index", &self.index)
            .finish()
    }
}
