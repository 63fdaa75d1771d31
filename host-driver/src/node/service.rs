//! Heartbeats and farewells, between the nodes' service ports.
//!
//! Node 0 watches every node and every node watches node 0, so the cost grows linearly. These
//! packets can be lost, so each is repeated until it has had its effect.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use peekwarp_firmware::packet::SERVICE_PORT;

use crate::card::Card;
use crate::{Error, ErrorKind, Kind, Port, Result};

const ALIVE: Kind = Kind::reserved(0);
/// To node 0: alive, and waiting to close.
const CLOSING: Kind = Kind::reserved(1);
/// The run is over: empty if it ended well, or else an error.
const FAREWELL: Kind = Kind::reserved(2);
/// The answer to a farewell.
const GONE: Kind = Kind::reserved(3);

const REPEAT: Duration = Duration::from_millis(10);
/// How long a farewell is repeated to a node that does not answer it.
const LINGER: Duration = Duration::from_millis(500);
/// A longer gap between ticks means that this node stood still, and is not held against others.
const LONGEST_TICK: Duration = Duration::from_millis(200);
/// Keeps a farewell within one packet.
const MAX_REASON: usize = 1300;

const ERROR_KINDS: [ErrorKind; 3] = [ErrorKind::Aborted, ErrorKind::Refused, ErrorKind::Silent];

struct Ending {
    outcome: Result<()>,
    /// The nodes that we have yet to tell, and until when we try.
    untold: BTreeSet<u32>,
    deadline: Instant,
}

pub struct Service {
    card: Arc<Card>,
    port: Port,
    patience: Duration,
    /// The time for which this node has been listening, and when it last heard those it watches.
    listened: Duration,
    heard: BTreeMap<u32, Duration>,
    last_tick: Instant,
    next_post: Instant,
    /// The nodes known to be waiting to close.
    closing: BTreeSet<u32>,
    ending: Option<Ending>,
}

impl Service {
    pub fn new(card: &Arc<Card>, patience: Duration) -> Self {
        let watched = if card.plan.rank == 0 {
            1..card.plan.nodes
        } else {
            0..1
        };
        Self {
            card: card.clone(),
            port: Port::new(card, SERVICE_PORT),
            patience,
            listened: Duration::ZERO,
            heard: watched.map(|node| (node, Duration::ZERO)).collect(),
            last_tick: Instant::now(),
            next_post: Instant::now(),
            closing: BTreeSet::new(),
            ending: None,
        }
    }

    pub fn close(&mut self) {
        self.closing.insert(self.card.plan.rank);
        self.next_post = Instant::now();
    }

    /// Does what is due. Returns the outcome of the run, once nothing more needs to be said.
    pub fn tick(&mut self) -> Option<Result<()>> {
        let now = Instant::now();
        self.listened += (now - self.last_tick).min(LONGEST_TICK);
        self.last_tick = now;
        self.listen();
        if self.ending.is_none() {
            self.card.read_reports();
            if let Err(error) = self.card.health() {
                self.end(Err(error), true);
            } else if self.closing.len() == self.card.plan.nodes as usize {
                self.end(Ok(()), true);
            }
        }
        if self.port.backlog() > 0 {
            self.port.pump();
        } else if now >= self.next_post {
            self.next_post = now + self.post();
        }
        let ending = self.ending.as_ref()?;
        let told = ending.untold.is_empty() && self.port.backlog() == 0;
        (told || now > ending.deadline).then(|| ending.outcome.clone())
    }

    /// Drives the card, and says whether all that was posted has left it.
    pub fn has_spoken(&mut self) -> bool {
        self.port.pump();
        self.port.is_drained()
    }

    fn listen(&mut self) {
        while let Some(message) = self.port.receive_any() {
            let (kind, from) = (message.kind, message.from.machine);
            if kind == FAREWELL {
                let outcome = decode(message.bytes);
                // Node 0 passes it on, in case the sender does not live to tell everyone.
                self.end(outcome, self.card.plan.rank == 0);
                // Twice, since we may not be here to answer a repeat.
                self.port.post(GONE, from, &[]);
                self.port.post(GONE, from, &[]);
            }
            match (kind, &mut self.ending) {
                (CLOSING, None) => _ = self.closing.insert(from),
                (FAREWELL | GONE, Some(ending)) => _ = ending.untold.remove(&from),
                _ => {}
            }
            self.heard
                .entry(from)
                .and_modify(|heard| *heard = self.listened);
        }
    }

    fn end(&mut self, outcome: Result<()>, tell_others: bool) {
        if self.ending.is_some() {
            return;
        }
        if let Err(error) = &outcome {
            self.card.fail(error.clone());
        }
        let plan = &self.card.plan;
        let untold = (0..plan.nodes)
            .filter(|&node| tell_others && node != plan.rank)
            .collect();
        self.next_post = self.last_tick;
        let outcome = outcome.and(self.card.health());
        self.ending = Some(Ending {
            outcome,
            untold,
            deadline: self.last_tick + LINGER,
        });
    }

    /// Sends a farewell or a heartbeat to all who need one, and says when to do so again.
    fn post(&mut self) -> Duration {
        if let Some(ending) = &self.ending {
            let farewell = encode(&ending.outcome);
            for &node in ending
                .untold
                .iter()
                .filter(|_| self.last_tick < ending.deadline)
            {
                self.port.post(FAREWELL, node, &farewell);
            }
            return REPEAT;
        }
        let rank = self.card.plan.rank;
        let kind = if rank != 0 && self.closing.contains(&rank) {
            CLOSING
        } else {
            ALIVE
        };
        for (&node, &heard) in &self.heard {
            if self.listened - heard > self.patience {
                self.card.give_up_on(node);
            }
            self.port.post(kind, node, &[]);
        }
        let beat = (self.patience / 40).clamp(REPEAT, Duration::from_millis(250));
        if kind == CLOSING { 2 * REPEAT } else { beat }
    }
}

fn encode(outcome: &Result<()>) -> Vec<u8> {
    let Err(error) = outcome else {
        return Vec::new();
    };
    let kind = ERROR_KINDS
        .iter()
        .position(|&kind| kind == error.kind())
        .unwrap_or(0);
    let mut reason = error.to_string();
    reason.truncate(reason.floor_char_boundary(MAX_REASON));
    [&[kind as u8], reason.as_bytes()].concat()
}

fn decode(farewell: &[u8]) -> Result<()> {
    let Some((&kind, reason)) = farewell.split_first() else {
        return Ok(());
    };
    let kind = ERROR_KINDS
        .get(usize::from(kind))
        .unwrap_or(&ErrorKind::Aborted);
    Err(Error::new(*kind, String::from_utf8_lossy(reason)))
}
