//! Heartbeats and shutdown messages, between the nodes' service ports.
//!
//! Node 0 watches every node and every node watches node 0, so the cost grows linearly. These
//! packets can be lost, so each is repeated until it has had its effect.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use peekwarp_firmware::packet::SERVICE_PORT;

use crate::card::Card;
use crate::{Error, ErrorKind, Kind, Port, Result};

const HEARTBEAT: Kind = Kind::reserved(0);
/// To node 0: alive, and waiting to close.
const CLOSING: Kind = Kind::reserved(1);
/// The run is over: empty if it ended well, or else an error.
const SHUTDOWN: Kind = Kind::reserved(2);
/// Acknowledges a `SHUTDOWN`.
const SHUTDOWN_ACK: Kind = Kind::reserved(3);

const REPEAT: Duration = Duration::from_millis(10);
/// How long a `SHUTDOWN` is repeated to a node that does not answer it.
const LINGER: Duration = Duration::from_millis(500);
/// A longer gap between ticks means that this node was stalled, and not that others were silent.
const LONGEST_TICK: Duration = Duration::from_millis(200);
/// Keeps a `SHUTDOWN` within one packet.
const MAX_REASON: usize = 1300;

const ERROR_KINDS: [ErrorKind; 3] = [ErrorKind::Aborted, ErrorKind::Refused, ErrorKind::Silent];

struct Ending {
    outcome: Result<()>,
    /// The nodes that have yet to acknowledge it, and until when we try.
    unacknowledged: BTreeSet<u32>,
    deadline: Instant,
}

pub struct Service {
    card: Arc<Card>,
    port: Port,
    patience: Duration,
    /// The time for which this node has been running, and when it last heard those it watches.
    uptime: Duration,
    last_heard: BTreeMap<u32, Duration>,
    last_tick: Instant,
    next_send: Instant,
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
            uptime: Duration::ZERO,
            last_heard: watched.map(|node| (node, Duration::ZERO)).collect(),
            last_tick: Instant::now(),
            next_send: Instant::now(),
            closing: BTreeSet::new(),
            ending: None,
        }
    }

    pub fn close(&mut self) {
        self.closing.insert(self.card.plan.rank);
        self.next_send = Instant::now();
    }

    /// Does what is due. Returns the outcome of the run, once nothing more needs to be sent.
    pub fn tick(&mut self) -> Option<Result<()>> {
        let now = Instant::now();
        self.uptime += (now - self.last_tick).min(LONGEST_TICK);
        self.last_tick = now;
        self.receive();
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
        } else if now >= self.next_send {
            self.next_send = now + self.send_due();
        }
        let ending = self.ending.as_ref()?;
        let acknowledged = ending.unacknowledged.is_empty() && self.port.backlog() == 0;
        (acknowledged || now > ending.deadline).then(|| ending.outcome.clone())
    }

    /// Drives the card, and says whether all that was sent has left it.
    pub fn has_sent_all(&mut self) -> bool {
        self.port.pump();
        self.port.is_drained()
    }

    fn receive(&mut self) {
        while let Some(message) = self.port.receive_any() {
            let (kind, from) = (message.kind, message.from.machine);
            if kind == SHUTDOWN {
                let outcome = decode(message.bytes);
                // Node 0 passes it on, in case the sender dies before it has told everyone.
                self.end(outcome, self.card.plan.rank == 0);
                // Twice, since we may not be here to answer a repeat.
                self.port.send_reserved(SHUTDOWN_ACK, from, &[]);
                self.port.send_reserved(SHUTDOWN_ACK, from, &[]);
            }
            match (kind, &mut self.ending) {
                (CLOSING, None) => _ = self.closing.insert(from),
                (SHUTDOWN | SHUTDOWN_ACK, Some(ending)) => _ = ending.unacknowledged.remove(&from),
                _ => {}
            }
            self.last_heard
                .entry(from)
                .and_modify(|last_heard| *last_heard = self.uptime);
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
        let unacknowledged = (0..plan.nodes)
            .filter(|&node| tell_others && node != plan.rank)
            .collect();
        self.next_send = self.last_tick;
        let outcome = outcome.and(self.card.health());
        self.ending = Some(Ending {
            outcome,
            unacknowledged,
            deadline: self.last_tick + LINGER,
        });
    }

    /// Sends a `SHUTDOWN` or a heartbeat to all who need one, and says when to do so again.
    fn send_due(&mut self) -> Duration {
        if let Some(ending) = &self.ending {
            let shutdown = encode(&ending.outcome);
            for &node in ending
                .unacknowledged
                .iter()
                .filter(|_| self.last_tick < ending.deadline)
            {
                self.port.send_reserved(SHUTDOWN, node, &shutdown);
            }
            return REPEAT;
        }
        let rank = self.card.plan.rank;
        let kind = if rank != 0 && self.closing.contains(&rank) {
            CLOSING
        } else {
            HEARTBEAT
        };
        for (&node, &last_heard) in &self.last_heard {
            if self.uptime - last_heard > self.patience {
                self.card.give_up_on(node);
            }
            self.port.send_reserved(kind, node, &[]);
        }
        let interval = (self.patience / 40).clamp(REPEAT, Duration::from_millis(250));
        if kind == CLOSING {
            2 * REPEAT
        } else {
            interval
        }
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

fn decode(shutdown: &[u8]) -> Result<()> {
    let Some((&kind, reason)) = shutdown.split_first() else {
        return Ok(());
    };
    let kind = ERROR_KINDS
        .get(usize::from(kind))
        .unwrap_or(&ErrorKind::Aborted);
    Err(Error::new(*kind, String::from_utf8_lossy(reason)))
}
