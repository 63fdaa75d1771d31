//! Traders and one exchange, which matches their limit orders and answers at once. No order is ever
//! cancelled, so the book grows. Times are seconds, and prices are cents from the opening price.

use std::collections::BTreeMap;

use peekwarp::{Context, Model, Result, Sample};
use serde::{Deserialize, Serialize};

const EXCHANGE: u32 = 0;
/// The mean time between two orders of a trader.
const INTERVAL: f64 = 1.0;
const LATENCY: f64 = 0.001;

#[derive(Serialize, Deserialize)]
pub struct Market {
    traders: u32,
}

impl Default for Market {
    fn default() -> Self {
        Self { traders: 300 }
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub enum Agent {
    Exchange(Book),
    Trader { shares: i64, cash: i64 },
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Book {
    /// Bids and asks, best first: by price, negated for bids, and then by arrival.
    sides: [BTreeMap<(i64, u64), Order>; 2],
    orders: u64,
    last_price: i64,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Order {
    trader: u32,
    limit: i64,
    /// Negative to sell.
    shares: i64,
}

/// `Accepted` tells a trader the last price, and `Wake` carries it to the next order.
#[derive(Clone, Serialize, Deserialize)]
pub enum Event {
    Wake(i64),
    Submit(Order),
    Accepted(i64),
    Filled { price: i64, bought: i64 },
}

impl Book {
    fn submit(&mut self, mut order: Order, cx: &mut Context<Market>) -> Result<()> {
        let sign = order.shares.signum();
        let (own, opposite) = (usize::from(sign < 0), usize::from(sign > 0));
        while order.shares != 0
            && let Some(mut best) = self.sides[opposite].first_entry()
            && sign * (order.limit - best.get().limit) >= 0
        {
            let resting = best.get_mut();
            let price = resting.limit;
            let bought = sign * order.shares.abs().min(resting.shares.abs());
            for (party, bought) in [(&mut order, bought), (&mut *resting, -bought)] {
                party.shares -= bought;
                cx.send(party.trader, 0.0, Event::Filled { price, bought })?;
            }
            self.last_price = price;
            if resting.shares == 0 {
                best.remove();
            }
        }
        self.orders += 1;
        if order.shares != 0 {
            self.sides[own].insert((-sign * order.limit, self.orders), order);
        }
        cx.send(order.trader, 0.0, Event::Accepted(self.last_price))?;
        Ok(())
    }
}

fn think(last_price: i64, cx: &mut Context<Market>) -> Result<()> {
    let delay = cx.rng().exponential(INTERVAL);
    cx.send(cx.id(), delay, Event::Wake(last_price)).map(drop)
}

impl Model for Market {
    type State = Agent;
    type Event = Event;

    fn objects(&self) -> u32 {
        self.traders.saturating_add(1)
    }

    fn init(&self, cx: &mut Context<Self>) -> Result<Agent> {
        if cx.id() == EXCHANGE {
            return Ok(Agent::Exchange(Book::default()));
        }
        think(0, cx)?;
        Ok(Agent::Trader { shares: 0, cash: 0 })
    }

    fn handle(&self, agent: &mut Agent, event: &Event, cx: &mut Context<Self>) -> Result<()> {
        match (agent, event) {
            (Agent::Exchange(book), Event::Submit(order)) => book.submit(*order, cx)?,
            (_, Event::Wake(last_price)) => {
                let sign = if cx.rng().below(2) == 0 { 1 } else { -1 };
                // Traders ask for a margin, so most orders come to rest.
                let margin = cx.rng().normal(10.0, 20.0).round() as i64;
                let order = Order {
                    trader: cx.id(),
                    limit: last_price - sign * margin,
                    shares: sign * i64::from(1 + cx.rng().below(100)),
                };
                cx.send(EXCHANGE, LATENCY, Event::Submit(order))?;
            }
            (_, Event::Accepted(last_price)) => think(*last_price, cx)?,
            (Agent::Trader { shares, cash, .. }, Event::Filled { price, bought }) => {
                *shares += bought;
                *cash -= price * bought;
            }
            _ => unreachable!("no such event for this agent"),
        }
        Ok(())
    }

    fn sample_every(&self) -> Option<f64> {
        Some(60.0)
    }

    fn sample(&self, agents: &[Agent], cx: &mut Sample) -> Result<()> {
        let Agent::Exchange(book) = &agents[EXCHANGE as usize] else {
            unreachable!("the exchange comes first");
        };
        let [bids, asks] = book.sides.each_ref().map(|side| side.len() as i64);
        let quote = [("price", book.last_price), ("depth", bids + asks)];
        cx.emit("quotes", &BTreeMap::from(quote))
    }

    fn end(&self) -> Option<f64> {
        Some(4000.0)
    }
}
