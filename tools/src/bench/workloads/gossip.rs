//! Peers that spread rumours by push and pull, over a clustered random graph that loses messages.
//! A peer's id says nothing of its cluster. Times are milliseconds.

use std::collections::BTreeSet;

use peekwarp::{Context, Handle, Model, Result, Setup};
use serde::{Deserialize, Serialize};

const CLUSTER: usize = 50;
const LINKS: usize = 8;
const FAR_SHARE: f64 = 0.1;
const NEAR_LATENCY: f64 = 2.0;
const FAR_LATENCY: f64 = 20.0;
const MEAN_JITTER: f64 = 1.0;
const LOSS: f64 = 0.02;
const PERIOD: f64 = 100.0;
const TIMEOUT: f64 = 80.0;
/// The chance that a peer starts a rumour in a round.
const NEWS: f64 = 0.001;
/// A peer keeps only so many rumours, the newest.
const MEMORY: usize = 16;

#[derive(Serialize, Deserialize)]
pub struct Gossip {
    peers: u32,
    /// Each peer's neighbours, and the fixed part of the latency to them.
    #[serde(skip)]
    links: Vec<[(u32, f64); LINKS]>,
}

impl Default for Gossip {
    fn default() -> Self {
        let links = Vec::new();
        Self { peers: 4000, links }
    }
}

/// When it began, and at which peer.
type Rumour = (u64, u32);

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Peer {
    known: BTreeSet<Rumour>,
    timeout: Option<Handle>,
    timeouts: u64,
}

#[derive(Clone, Serialize, Deserialize)]
pub enum Event {
    Round,
    /// From this peer, over a link of this latency.
    Push(u32, f64, Vec<Rumour>),
    Reply(Vec<Rumour>),
    Timeout,
}

impl Peer {
    fn learn(&mut self, rumours: &[Rumour]) {
        self.known.extend(rumours);
        while self.known.len() > MEMORY {
            self.known.pop_first();
        }
    }
}

fn transmit(to: u32, latency: f64, event: Event, cx: &mut Context<Gossip>) -> Result<()> {
    if cx.rng().uniform() >= LOSS {
        let jitter = cx.rng().exponential(MEAN_JITTER);
        cx.send(to, latency + jitter, event)?;
    }
    Ok(())
}

impl Model for Gossip {
    type State = Peer;
    type Event = Event;

    fn objects(&self) -> u32 {
        self.peers
    }

    fn prepare(&mut self, setup: &mut Setup) -> Result<()> {
        let rng = setup.rng();
        let mut ids: Vec<u32> = (0..self.peers).collect();
        for last in 1..self.peers {
            ids.swap(last as usize, rng.below(last + 1) as usize);
        }
        self.links = vec![Default::default(); ids.len()];
        for cluster in ids.chunks(CLUSTER) {
            let size = cluster.len() as u32;
            for &peer in cluster {
                self.links[peer as usize].fill_with(|| match rng.uniform() < FAR_SHARE {
                    true => (rng.below(self.peers), FAR_LATENCY),
                    false => (cluster[rng.below(size) as usize], NEAR_LATENCY),
                });
            }
        }
        Ok(())
    }

    fn init(&self, cx: &mut Context<Self>) -> Result<Peer> {
        let phase = cx.rng().uniform() * PERIOD;
        cx.send(cx.id(), phase, Event::Round)?;
        Ok(Peer::default())
    }

    fn handle(&self, peer: &mut Peer, event: &Event, cx: &mut Context<Self>) -> Result<()> {
        match event {
            Event::Round => {
                let from = cx.id();
                if cx.rng().uniform() < NEWS {
                    peer.learn(&[(cx.now() as u64, from)]);
                }
                let link = cx.rng().below(LINKS as u32) as usize;
                let (to, latency) = self.links[from as usize][link];
                let rumours = peer.known.iter().copied().collect();
                transmit(to, latency, Event::Push(from, latency, rumours), cx)?;
                peer.timeout = Some(cx.send(from, TIMEOUT, Event::Timeout)?);
                cx.send(from, PERIOD, Event::Round)?;
            }
            Event::Push(from, latency, rumours) => {
                peer.learn(rumours);
                let missing = peer.known.iter().filter(|known| !rumours.contains(known));
                let reply = Event::Reply(missing.copied().collect());
                transmit(*from, *latency, reply, cx)?;
            }
            Event::Reply(rumours) => {
                peer.learn(rumours);
                if let Some(timeout) = peer.timeout.take() {
                    cx.retract(timeout)?;
                }
            }
            Event::Timeout => (peer.timeout, peer.timeouts) = (None, peer.timeouts + 1),
        }
        Ok(())
    }

    fn end(&self) -> Option<f64> {
        Some(42_000.0)
    }
}
