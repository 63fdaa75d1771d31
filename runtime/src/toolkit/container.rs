//! An amount that customers add to and draw from.

use serde::{Deserialize, Serialize};

use super::waiting::Waiting;
use super::{Level, StockStatistics, Ticket};
use crate::error::{Error, Result};
use crate::model::Model;
use crate::model::context::Context;

/// Two amounts that differ by this share are one, reached by two sums.
const ROUNDING: f64 = 4.0 * f64::EPSILON;

/// A tank, a bin or a budget. Customers `C` wait in order of arrival for an amount, or for room.
///
/// It sends no events. After each change, call [`poll`](Self::poll) until it gives `None`.
///
/// ```
/// use peekwarp::toolkit::{Container, Transfer};
/// # use peekwarp::{Context, Model, Result, Simulation};
/// # struct Pump;
/// # impl Model for Pump {
/// #     type State = ();
/// #     type Event = ();
/// #     fn objects(&self) -> u32 { 1 }
/// #     fn handle(&self, _: &mut (), _: &(), _: &mut Context<Self>) -> Result<()> { Ok(()) }
/// #     fn init(&self, cx: &mut Context<Self>) -> Result<()> {
/// let mut tank = Container::new(200.0, 30.0)?;
/// tank.get("car", 45.0, cx)?;
/// assert_eq!(tank.poll(cx), None);
/// assert!(tank.try_put(100.0, cx)?);
/// assert_eq!((tank.poll(cx), tank.level()), (Some(Transfer::Got("car")), 85.0));
/// #         Ok(())
/// #     }
/// # }
/// # Simulation::new(Pump).run()?;
/// # Ok::<(), peekwarp::RunError>(())
/// ```
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Container<C: Clone> {
    capacity: f64,
    waiting: Waiting<Order<C>, Order<C>>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Order<C> {
    customer: C,
    amount: f64,
}

/// A request that a [`Container`] has met.
#[derive(Clone, Debug, PartialEq)]
pub enum Transfer<C> {
    /// This customer has got its amount.
    Got(C),
    /// This one has put its amount in.
    Put(C),
}

impl<C: Clone> Container<C> {
    /// One that holds at most `capacity`, which may be infinite, and has `level` at the start.
    #[track_caller]
    pub fn new(capacity: f64, level: f64) -> Result<Self> {
        if !(level.is_finite() && (0.0..=capacity).contains(&level)) {
            return Err(Error::new(format_args!(
                "a container's level is {level}, and must be finite and from 0 to its capacity of {capacity}"
            )));
        }
        let waiting = Waiting::new(Level::starting_at(level));
        Ok(Self { capacity, waiting })
    }

    /// The amount in it.
    #[inline]
    pub fn level(&self) -> f64 {
        self.waiting.statistics.level.value()
    }

    /// The most that it holds.
    pub fn capacity(&self) -> f64 {
        self.capacity
    }

    /// Whether any customer waits.
    #[inline]
    pub fn has_waiting(&self) -> bool {
        !(self.waiting.gets.is_empty() && self.waiting.puts.is_empty())
    }

    /// Takes `amount` out, if it is there and nobody waits to get.
    #[track_caller]
    pub fn try_get<M: Model>(&mut self, amount: f64, cx: &Context<M>) -> Result<bool> {
        self.check(amount)?;
        let is_met = self.waiting.gets.is_empty() && self.has(amount);
        if is_met {
            self.waiting.statistics.wait.add(0.0, cx);
            self.add(-amount, cx);
        }
        Ok(is_met)
    }

    /// Puts `amount` in, if there is room and nobody waits to put.
    #[track_caller]
    pub fn try_put<M: Model>(&mut self, amount: f64, cx: &Context<M>) -> Result<bool> {
        self.check(amount)?;
        let is_met = self.waiting.puts.is_empty() && self.has_room_for(amount);
        if is_met {
            self.add(amount, cx);
        }
        Ok(is_met)
    }

    /// Has a customer wait to take `amount` out.
    #[track_caller]
    pub fn get<M: Model>(&mut self, customer: C, amount: f64, cx: &Context<M>) -> Result<Ticket> {
        self.check(amount)?;
        Ok(self.waiting.add_get(Order { customer, amount }, cx))
    }

    /// Has a customer wait to put `amount` in.
    #[track_caller]
    pub fn put<M: Model>(&mut self, customer: C, amount: f64, cx: &Context<M>) -> Result<Ticket> {
        self.check(amount)?;
        Ok(self.waiting.add_put(Order { customer, amount }, cx))
    }

    /// Takes a request out of its queue, and gives its customer if it was waiting.
    pub fn cancel<M: Model>(&mut self, ticket: Ticket, cx: &Context<M>) -> Option<C> {
        let get = self.waiting.remove_get(ticket, cx).map(|get| get.request);
        let order = get.or_else(|| self.waiting.remove_put(ticket, cx))?;
        Some(order.customer)
    }

    /// Meets the first request to get if it can, or else the first to put.
    pub fn poll<M: Model>(&mut self, cx: &Context<M>) -> Option<Transfer<C>> {
        if let Some((&number, get)) = self.waiting.gets.first()
            && self.has(get.request.amount)
        {
            let Order { customer, amount } = self.waiting.end_get(Ticket(number), cx)?;
            self.add(-amount, cx);
            return Some(Transfer::Got(customer));
        }
        let (&number, put) = self.waiting.puts.first()?;
        if !self.has_room_for(put.amount) {
            return None;
        }
        let Order { customer, amount } = self.waiting.remove_put(Ticket(number), cx)?;
        self.add(amount, cx);
        Some(Transfer::Put(customer))
    }

    /// What it has measured.
    pub fn statistics(&self) -> &StockStatistics {
        &self.waiting.statistics
    }

    fn has(&self, amount: f64) -> bool {
        amount <= self.level() * (1.0 + ROUNDING)
    }

    fn has_room_for(&self, amount: f64) -> bool {
        self.level() + amount <= self.capacity * (1.0 + ROUNDING)
    }

    fn add<M: Model>(&mut self, amount: f64, cx: &Context<M>) {
        let level = (self.level() + amount).clamp(0.0, self.capacity);
        self.waiting.statistics.level.set(level, cx);
    }

    /// A request for more than the capacity would hold up its queue for ever.
    #[track_caller]
    fn check(&self, amount: f64) -> Result<()> {
        let capacity = self.capacity;
        if amount.is_finite() && (0.0..=capacity).contains(&amount) {
            return Ok(());
        }
        Err(Error::new(format_args!(
            "the amount is {amount}, and must be finite and from 0 to the container's capacity of {capacity}"
        )))
    }
}
