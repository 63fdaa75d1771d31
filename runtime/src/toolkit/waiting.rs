//! What containers and stores share: two queues, and their statistics.

use serde::{Deserialize, Serialize};

use super::{CowMap, Level, Tally};
use crate::error::Result;
use crate::model::Model;
use crate::model::context::Context;

/// Names a request to the resource, container or store that gave it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Ticket(pub(super) u64);

/// What a [`Container`](super::Container) or a [`Store`](super::Store) measures.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct StockStatistics {
    /// The amount, or the number of items.
    pub level: Level,
    /// The time until a customer got what it came for.
    pub wait: Tally,
    /// The customers that wait to get.
    pub queue: Level,
    /// The customers that wait to put.
    pub blocked: Level,
}

impl StockStatistics {
    /// [Publishes](Context::publish) each, as `name.level` and so on.
    pub fn publish<M: Model>(&self, name: &str, cx: &mut Context<M>) -> Result<()> {
        cx.publish(&format!("{name}.level"), &self.level)?;
        cx.publish(&format!("{name}.wait"), &self.wait)?;
        cx.publish(&format!("{name}.queue"), &self.queue)?;
        cx.publish(&format!("{name}.blocked"), &self.blocked)
    }
}

/// The requests `G` to get and `P` to put, each by order of arrival.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Waiting<G: Clone, P: Clone> {
    pub gets: CowMap<u64, Get<G>>,
    pub puts: CowMap<u64, P>,
    arrivals: u64,
    pub statistics: StockStatistics,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Get<G> {
    pub request: G,
    since: f64,
}

impl<G: Clone, P: Clone> Waiting<G, P> {
    pub fn new(level: Level) -> Self {
        Self {
            gets: CowMap::new(),
            puts: CowMap::new(),
            arrivals: 0,
            statistics: StockStatistics {
                level,
                ..StockStatistics::default()
            },
        }
    }

    #[inline]
    pub fn add_get<M: Model>(&mut self, request: G, cx: &Context<M>) -> Ticket {
        let since = cx.now();
        self.arrivals += 1;
        self.gets.insert(self.arrivals, Get { request, since });
        self.statistics.queue.set(self.gets.len() as f64, cx);
        Ticket(self.arrivals)
    }

    pub fn add_put<M: Model>(&mut self, request: P, cx: &Context<M>) -> Ticket {
        self.arrivals += 1;
        self.puts.insert(self.arrivals, request);
        self.statistics.blocked.set(self.puts.len() as f64, cx);
        Ticket(self.arrivals)
    }

    /// Takes out a request that has been met.
    #[inline]
    pub fn end_get<M: Model>(&mut self, ticket: Ticket, cx: &Context<M>) -> Option<G> {
        let get = self.remove_get(ticket, cx)?;
        self.statistics.wait.add(cx.now() - get.since, cx);
        Some(get.request)
    }

    #[inline]
    pub fn remove_get<M: Model>(&mut self, ticket: Ticket, cx: &Context<M>) -> Option<Get<G>> {
        let get = self.gets.remove(&ticket.0)?;
        self.statistics.queue.set(self.gets.len() as f64, cx);
        Some(get)
    }

    pub fn remove_put<M: Model>(&mut self, ticket: Ticket, cx: &Context<M>) -> Option<P> {
        let request = self.puts.remove(&ticket.0)?;
        self.statistics.blocked.set(self.puts.len() as f64, cx);
        Some(request)
    }
}
