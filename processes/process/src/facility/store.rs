//! A store of any type of item.
//!
//! Only its ids know that type. So a store that has been read back stays as bytes until one of them is used.

use std::any::Any;
use std::sync::OnceLock;

use peekwarp::Context;
use peekwarp::toolkit::{StockStatistics, Store, Ticket};
use serde::{Deserialize, Deserializer, Serialize, Serializer, ser};

use crate::frame::Bytes;
use crate::{Data, ProcessModel, Processes, Waiter};

const OTHER_TYPE: &str = "a store's items cannot be read back as the type of its id";

pub struct AnyStore<M: ProcessModel> {
    store: OnceLock<Box<dyn Untyped<M>>>,
    /// It counts only while there is no `store`.
    packed: Option<Box<Packed>>,
}

#[derive(Clone, Deserialize)]
struct Packed {
    statistics: StockStatistics,
    bytes: Vec<u8>,
}

pub trait Untyped<M: ProcessModel>: Any + Send + Sync {
    /// If there are items, the process that waits to get behind the ticket `after`, with its own ticket. Otherwise one
    /// whose item has now been put in.
    fn next_to_wake(
        &mut self,
        after: Option<Ticket>,
        cx: &Context<Processes<M>>,
    ) -> Option<(Option<Ticket>, Waiter)>;
    fn statistics(&self) -> &StockStatistics;
    fn boxed_clone(&self) -> Box<dyn Untyped<M>>;
    fn encode(&self) -> postcard::Result<Vec<u8>>;
}

impl<M: ProcessModel, T: Data> Untyped<M> for Store<T, Waiter> {
    fn next_to_wake(
        &mut self,
        after: Option<Ticket>,
        cx: &Context<Processes<M>>,
    ) -> Option<(Option<Ticket>, Waiter)> {
        match self.next_getter(after).filter(|_| !self.is_empty()) {
            Some((ticket, waiter)) => Some((Some(ticket), *waiter)),
            None => Some((None, self.poll_put(cx)?)),
        }
    }

    fn statistics(&self) -> &StockStatistics {
        self.statistics()
    }

    fn boxed_clone(&self) -> Box<dyn Untyped<M>> {
        Box::new(self.clone())
    }

    fn encode(&self) -> postcard::Result<Vec<u8>> {
        postcard::to_stdvec(self)
    }
}

impl<M: ProcessModel> AnyStore<M> {
    pub fn new<T: Data>(store: Store<T, Waiter>) -> Self {
        Self {
            store: OnceLock::from(Box::new(store) as Box<dyn Untyped<M>>),
            packed: None,
        }
    }

    pub fn typed<T: Data>(&self) -> &Store<T, Waiter> {
        let store = self.store.get_or_init(|| {
            Box::new(
                postcard::from_bytes::<Store<T, Waiter>>(&self.packed().bytes).expect(OTHER_TYPE),
            )
        });
        (&**store as &dyn Any).downcast_ref().expect(OTHER_TYPE)
    }

    #[inline(always)]
    pub fn typed_mut<T: Data>(&mut self) -> &mut Store<T, Waiter> {
        if self.packed.is_some() {
            self.unpack::<T>();
        }
        (self.untyped() as &mut dyn Any)
            .downcast_mut()
            .expect(OTHER_TYPE)
    }

    #[cold]
    fn unpack<T: Data>(&mut self) {
        self.typed::<T>();
        self.packed = None;
    }

    #[inline(always)]
    pub fn untyped(&mut self) -> &mut dyn Untyped<M> {
        &mut **self.store.get_mut().expect("an id has been used")
    }

    pub fn statistics(&self) -> &StockStatistics {
        match self.store.get() {
            Some(store) => store.statistics(),
            None => &self.packed().statistics,
        }
    }

    fn packed(&self) -> &Packed {
        self.packed
            .as_ref()
            .expect("it is in one form or the other")
    }
}

impl<M: ProcessModel> Clone for AnyStore<M> {
    fn clone(&self) -> Self {
        match self.store.get() {
            Some(store) => Self {
                store: store.boxed_clone().into(),
                packed: None,
            },
            None => Self {
                store: OnceLock::new(),
                packed: self.packed.clone(),
            },
        }
    }
}

impl<M: ProcessModel> Serialize for AnyStore<M> {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        let encoded = self.store.get().map(|store| store.encode());
        let encoded = encoded.transpose().map_err(ser::Error::custom)?;
        let bytes = encoded.as_ref().unwrap_or_else(|| &self.packed().bytes);
        (self.statistics(), Bytes(bytes)).serialize(to)
    }
}

impl<'de, M: ProcessModel> Deserialize<'de> for AnyStore<M> {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        Ok(Self {
            store: OnceLock::new(),
            packed: Some(Box::deserialize(from)?),
        })
    }
}
