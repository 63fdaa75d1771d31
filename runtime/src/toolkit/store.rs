//! Items that customers put in and take out.

use serde::{Deserialize, Serialize};

use super::waiting::Waiting;
use super::{CowMap, Level, StockStatistics, Ticket};
use crate::model::Model;
use crate::model::context::Context;

/// A buffer or a shelf of items `T`. Customers `C` wait in order of arrival for an item that suits them, or for
/// room. A customer gets the oldest such item, and one that finds none holds up nobody.
///
/// It sends no events. After each change, call [`poll`](Self::poll) until it gives `None`.
///
/// ```
/// use peekwarp::toolkit::{Exchange, Store};
/// # use peekwarp::{Context, Model, Result, Simulation};
/// # struct Yard;
/// # impl Model for Yard {
/// #     type State = ();
/// #     type Event = ();
/// #     fn objects(&self) -> u32 { 1 }
/// #     fn handle(&self, _: &mut (), _: &(), _: &mut Context<Self>) -> Result<()> { Ok(()) }
/// #     fn init(&self, cx: &mut Context<Self>) -> Result<()> {
/// let mut planks: Store<f64, u8> = [1.5, 4.0].into_iter().collect();
/// let is_long_enough = |needed: &u8, plank: &f64| *plank >= f64::from(*needed);
/// planks.get(5, cx);
/// planks.get(3, cx);
/// assert_eq!(planks.poll(is_long_enough, cx), Some(Exchange::Got { customer: 3, item: 4.0 }));
/// assert_eq!(planks.poll(is_long_enough, cx), None);
/// #         Ok(())
/// #     }
/// # }
/// # Simulation::new(Yard).run()?;
/// # Ok::<(), peekwarp::RunError>(())
/// ```
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Store<T: Clone, C: Clone> {
    /// By the order in which they came.
    items: CowMap<u64, T>,
    stored: u64,
    capacity: u64,
    waiting: Waiting<C, Delivery<T, C>>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Delivery<T, C> {
    customer: C,
    item: T,
}

/// A request that a [`Store`] has met.
#[derive(Clone, Debug, PartialEq)]
pub enum Exchange<T, C> {
    /// A customer has got an item.
    Got {
        /// Who waited.
        customer: C,
        /// What it takes away.
        item: T,
    },
    /// This customer has put its item in.
    Put(C),
}

impl<T: Clone, C: Clone> Store<T, C> {
    /// An empty one with no limit. `collect` makes one that has items.
    pub fn new() -> Self {
        Self::from_iter([])
    }

    /// Has customers wait to put while it has so many items.
    ///
    /// # Panics
    /// If that is 0, since no item could pass.
    #[must_use]
    #[track_caller]
    pub fn capacity(self, items: u64) -> Self {
        assert!(items > 0, "a store's capacity must be at least 1");
        Self {
            capacity: items,
            ..self
        }
    }

    /// The number of its items.
    #[inline]
    pub fn len(&self) -> usize {
        self.items.len()
    }

    /// Whether it has none.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.items.is_empty()
    }

    /// Its items, the oldest first.
    pub fn items(&self) -> impl Iterator<Item = &T> {
        self.items.iter().map(|(_, item)| item)
    }

    /// Whether any customer waits.
    #[inline]
    pub fn has_waiting(&self) -> bool {
        !(self.waiting.gets.is_empty() && self.waiting.puts.is_empty())
    }

    /// Takes out the oldest item that `suits`, whoever waits.
    #[inline]
    pub fn try_get<M: Model>(
        &mut self,
        suits: impl FnMut(&T) -> bool,
        cx: &Context<M>,
    ) -> Option<T> {
        let item = self.take(self.find(suits)?, cx)?;
        self.waiting.statistics.wait.add(0.0, cx);
        Some(item)
    }

    /// Puts an item in, if there is room and nobody waits to put. Otherwise it gives the item back.
    #[inline]
    pub fn try_put<M: Model>(&mut self, item: T, cx: &Context<M>) -> Result<(), T> {
        if !(self.waiting.puts.is_empty() && self.has_room()) {
            return Err(item);
        }
        self.insert(item, cx);
        Ok(())
    }

    /// Has a customer wait for an item.
    #[inline]
    pub fn get<M: Model>(&mut self, customer: C, cx: &Context<M>) -> Ticket {
        self.waiting.add_get(customer, cx)
    }

    /// Has a customer wait to put an item in.
    pub fn put<M: Model>(&mut self, customer: C, item: T, cx: &Context<M>) -> Ticket {
        self.waiting.add_put(Delivery { customer, item }, cx)
    }

    /// Takes a request out of its queue, and gives its customer if it was waiting. An item that it brought is dropped.
    pub fn cancel<M: Model>(&mut self, ticket: Ticket, cx: &Context<M>) -> Option<C> {
        let get = self.waiting.remove_get(ticket, cx).map(|get| get.request);
        get.or_else(|| Some(self.waiting.remove_put(ticket, cx)?.customer))
    }

    /// Meets the first request to get for which an item `suits`, or else the first to put if there is room.
    #[inline]
    pub fn poll<M: Model>(
        &mut self,
        mut suits: impl FnMut(&C, &T) -> bool,
        cx: &Context<M>,
    ) -> Option<Exchange<T, C>> {
        let mut after = None;
        while !self.is_empty()
            && let Some((ticket, customer)) = self.next_getter(after)
        {
            if let Some(number) = self.find(|item| suits(customer, item)) {
                let customer = self.waiting.end_get(ticket, cx)?;
                let item = self.take(number, cx)?;
                return Some(Exchange::Got { customer, item });
            }
            after = Some(ticket);
        }
        self.poll_put(cx).map(Exchange::Put)
    }

    /// The customer that waits to get next behind the ticket `after`, or the first of all.
    ///
    /// With [`serve`](Self::serve) and [`poll_put`](Self::poll_put) it takes the place of `poll`, where only a
    /// customer itself can say what suits it.
    #[inline]
    pub fn next_getter(&self, after: Option<Ticket>) -> Option<(Ticket, &C)> {
        let (number, get) = match after {
            None => self.waiting.gets.first()?,
            Some(ticket) => self.waiting.gets.first_after(&ticket.0)?,
        };
        Some((Ticket(*number), &get.request))
    }

    /// Ends a customer's wait to get, if an item `suits`, and gives the oldest such.
    #[inline]
    pub fn serve<M: Model>(
        &mut self,
        ticket: Ticket,
        suits: impl FnMut(&T) -> bool,
        cx: &Context<M>,
    ) -> Option<T> {
        let number = self.find(suits)?;
        self.waiting.end_get(ticket, cx)?;
        self.take(number, cx)
    }

    /// Meets the first request to put if there is room, and gives its customer.
    #[inline]
    pub fn poll_put<M: Model>(&mut self, cx: &Context<M>) -> Option<C> {
        let (&number, _) = self.waiting.puts.first().filter(|_| self.has_room())?;
        let Delivery { customer, item } = self.waiting.remove_put(Ticket(number), cx)?;
        self.insert(item, cx);
        Some(customer)
    }

    /// What it has measured.
    pub fn statistics(&self) -> &StockStatistics {
        &self.waiting.statistics
    }

    #[inline]
    fn has_room(&self) -> bool {
        (self.len() as u64) < self.capacity
    }

    #[inline]
    fn find(&self, mut suits: impl FnMut(&T) -> bool) -> Option<u64> {
        let (number, oldest) = self.items.first()?;
        if suits(oldest) {
            return Some(*number);
        }
        Some(*self.items.iter().skip(1).find(|(_, item)| suits(item))?.0)
    }

    #[inline]
    fn take<M: Model>(&mut self, number: u64, cx: &Context<M>) -> Option<T> {
        let item = match *self.items.first()?.0 == number {
            true => self.items.pop_first()?.1,
            false => self.items.remove(&number)?,
        };
        self.waiting.statistics.level.set(self.len() as f64, cx);
        Some(item)
    }

    #[inline]
    fn insert<M: Model>(&mut self, item: T, cx: &Context<M>) {
        self.items.insert(self.stored, item);
        self.stored += 1;
        self.waiting.statistics.level.set(self.len() as f64, cx);
    }
}

impl<T: Clone, C: Clone> Default for Store<T, C> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T: Clone, C: Clone> FromIterator<T> for Store<T, C> {
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        let items: CowMap<_, _> = (0..).zip(items).collect();
        Self {
            stored: items.len() as u64,
            capacity: u64::MAX,
            waiting: Waiting::new(Level::starting_at(items.len() as f64)),
            items,
        }
    }
}
