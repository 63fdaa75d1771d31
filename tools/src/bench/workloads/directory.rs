//! Servers that each hold a large table, and look up and update entries for each other. Every delay
//! is exponential, so there is no lookahead. Times are milliseconds.

use std::collections::BTreeMap;

use peekwarp::{Context, Error, Model, Result, Setup};
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
pub struct Directory {
    servers: u32,
    /// On each server.
    entries: u32,
    /// Each has one request out at a time.
    clients: u32,
    update_share: f64,
    think_time: f64,
    network_delay: f64,
}

impl Default for Directory {
    fn default() -> Self {
        Self {
            servers: 64,
            entries: 4000,
            clients: 8,
            update_share: 0.2,
            think_time: 1.0,
            network_delay: 0.5,
        }
    }
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Server {
    table: BTreeMap<u32, String>,
    replies: u64,
    bytes_read: u64,
}

#[derive(Clone, Serialize, Deserialize)]
pub enum Event {
    Ask,
    Lookup { from: u32, key: u32 },
    Update { from: u32, key: u32, value: String },
    Reply(Option<String>),
}

impl Directory {
    fn post(&self, to: u32, event: Event, cx: &mut Context<Self>) -> Result<()> {
        let delay = cx.rng().exponential(self.network_delay);
        cx.send(to, delay, event)?;
        Ok(())
    }

    fn think(&self, cx: &mut Context<Self>) -> Result<()> {
        let delay = cx.rng().exponential(self.think_time);
        cx.send(cx.id(), delay, Event::Ask)?;
        Ok(())
    }
}

impl Model for Directory {
    type State = Server;
    type Event = Event;

    fn objects(&self) -> u32 {
        self.servers
    }

    fn prepare(&mut self, _setup: &mut Setup) -> Result<()> {
        match self.entries {
            0 => Err(Error::new("`entries` must be at least 1")),
            _ => Ok(()),
        }
    }

    fn init(&self, cx: &mut Context<Self>) -> Result<Server> {
        for _ in 0..self.clients {
            self.think(cx)?;
        }
        let entry = |key| (key, format!("host-{key}.zone-{}.example", cx.id()));
        Ok(Server {
            table: (0..self.entries).map(entry).collect(),
            ..Server::default()
        })
    }

    fn handle(&self, server: &mut Server, event: &Event, cx: &mut Context<Self>) -> Result<()> {
        match event {
            Event::Ask => {
                let (from, owner) = (cx.id(), cx.rng().below(self.servers));
                let key = cx.rng().below(self.entries);
                let request = if cx.rng().uniform() < self.update_share {
                    let value = format!("moved-{}.zone-{from}.example", server.replies);
                    Event::Update { from, key, value }
                } else {
                    Event::Lookup { from, key }
                };
                self.post(owner, request, cx)
            }
            Event::Lookup { from, key } => {
                self.post(*from, Event::Reply(server.table.get(key).cloned()), cx)
            }
            Event::Update { from, key, value } => {
                server.table.insert(*key, value.clone());
                self.post(*from, Event::Reply(None), cx)
            }
            Event::Reply(value) => {
                server.replies += 1;
                server.bytes_read += value.as_ref().map_or(0, |value| value.len() as u64);
                self.think(cx)
            }
        }
    }

    fn end(&self) -> Option<f64> {
        Some(6500.0)
    }

    fn results(&self, servers: &[Server]) -> impl Serialize {
        let total = |count: fn(&Server) -> u64| servers.iter().map(count).sum::<u64>();
        BTreeMap::from([
            ("replies", total(|s| s.replies)),
            ("bytes_read", total(|s| s.bytes_read)),
        ])
    }
}
