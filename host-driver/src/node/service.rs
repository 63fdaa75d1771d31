//! Heartbeats and shutdown messages, between the nodes' service ports.
//!
//! Node 0 watches every node and every node watches node 0, so the cost grows linearly. These
//! packets can be lost, so each is repeated until it has had its effect.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use peekwarp_firmware::layout;
use peekwarp_firmware::packet::SERVICE_PORT;

use super::delivery::{Delivery, DeliveryWatch};
use crate::card::Card;
use crate::options::LONGEST_TICK;
use crate::{Error, ErrorKind, Kind, Options, Port, Result};

const HEARTBEAT: Kind = Kind::reserved(0);
/// To node 0: alive, and waiting to close.
const CLOSING: Kind = Kind::reserved(1);
/// The run is over: empty if it ended well, or else an error.
const SHUTDOWN: Kind = Kind::reserved(2);
/// Acknowledges a `SHUTDOWN`.
const SHUTDOWN_ACK: Kind = Kind::reserved(3);
/// Asks why data is not acknowledged. The answer is `FULL`, or else a heartbeat.
const PROBE: Kind = Kind::reserved(4);
const FULL: Kind = Kind::reserved(5);

const REPEAT: Duration = Duration::from_millis(10);
/// How long a `SHUTDOWN` is repeated to a node that does not answer it.
const LINGER: Duration = Duration::from_millis(500);
/// How often it is repeated after that, to nodes that have yet to start.
const REPEAT_TO_LATE: Duration = Duration::from_millis(100);
/// Keeps a `SHUTDOWN` within one packet.
const MAX_REASON: usize = 1100;

const ERROR_KINDS: [ErrorKind; 3] = [ErrorKind::Aborted, ErrorKind::Refused, ErrorKind::Silent];

struct Ending {
    outcome: Result<()>,
    /// The nodes that have yet to acknowledge it, and until when we try.
    unacknowledged: BTreeSet<u32>,
    deadline: Instant,
    /// The same for nodes that have never been heard, if they are waited for.
    late_deadline: Option<Instant>,
}

pub struct Service {
    card: Arc<Card>,
    port: Port,
    patience: Duration,
    /// Until all nodes have joined.
    start_patience: Option<Duration>,
    /// The time for which this node has been running, and when it last heard those it watches.
    uptime: Duration,
    last_heard: BTreeMap<u32, Option<Duration>>,
    pub delivery: DeliveryWatch,
    last_tick: Instant,
    next_send: Instant,
    /// The nodes known to be waiting to close.
    closing: BTreeSet<u32>,
    /// This node will not join, and is only here to say why.
    is_refusing: bool,
    ending: Option<Ending>,
}

impl Service {
    pub fn new(card: &Arc<Card>, options: &Options) -> Self {
        // The card cannot tell a node that is late from one that has fallen silent.
        card.sram.set(layout::PATIENCE, u32::MAX);
        let watched = if card.plan.rank == 0 {
            1..card.plan.nodes
        } else {
            0..1
        };
        Self {
            card: card.clone(),
            port: Port::new(card, SERVICE_PORT),
            patience: options.patience,
            start_patience: Some(options.start_patience.unwrap_or(options.patience)),
            uptime: Duration::ZERO,
            last_heard: watched.map(|node| (node, None)).collect(),
            delivery: DeliveryWatch::default(),
            last_tick: Instant::now(),
            next_send: Instant::now(),
            closing: BTreeSet::new(),
            is_refusing: false,
            ending: None,
        }
    }

    pub fn joined(&mut self) {
        self.card
            .sram
            .set(layout::PATIENCE, self.card.plan.patience_ticks);
        self.start_patience = None;
        for last_heard in self.last_heard.values_mut() {
            last_heard.get_or_insert(self.uptime);
        }
    }

    /// A node that has not yet been heard.
    pub fn awaited(&self) -> Option<u32> {
        self.last_heard
            .iter()
            .find(|(_, time)| time.is_none())
            .map(|(node, _)| *node)
    }

    /// Of the nodes that this one watches, that which has been silent longest, and for how long.
    pub fn longest_silence(&self) -> Option<(u32, Duration)> {
        let heard = self.last_heard.iter();
        heard
            .filter_map(|(node, time)| Some((*node, self.uptime - (*time)?)))
            .max_by_key(|(_, silence)| *silence)
    }

    pub fn refuse(&mut self, reason: &str) {
        self.is_refusing = true;
        self.card.abort(reason);
    }

    /// Whether every node is known to have heard that the run is over.
    pub fn is_end_shared(&self) -> bool {
        self.ending.as_ref().is_some_and(|ending| {
            ending.unacknowledged.is_empty()
                && !ending
                    .outcome
                    .as_ref()
                    .is_err_and(|error| error.kind() == ErrorKind::Silent)
        })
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
                self.end(Err(error), true, self.is_refusing);
            } else if self.closing.len() == self.card.plan.nodes as usize {
                self.end(Ok(()), true, false);
            }
        }
        if self.port.backlog() > 0 {
            self.port.pump();
            // A card that has stopped takes no heartbeats, and must not keep the node waiting.
            self.give_up_on_silent();
        } else if now >= self.next_send {
            self.next_send = now + self.send_due();
        }
        let ending = self.ending.as_ref()?;
        let acknowledged = ending.unacknowledged.is_empty() && self.port.backlog() == 0;
        (acknowledged || self.still_to_tell(ending).next().is_none() && now > ending.deadline)
            .then(|| ending.outcome.clone())
    }

    /// The nodes to which the `SHUTDOWN` is still repeated.
    fn still_to_tell(&self, ending: &Ending) -> impl Iterator<Item = u32> {
        let now = self.last_tick;
        let awaits_late = ending.late_deadline.is_some_and(|deadline| now < deadline);
        let nodes = ending.unacknowledged.iter().copied();
        nodes.filter(move |node| {
            now < ending.deadline || awaits_late && self.last_heard.get(node) == Some(&None)
        })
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
                // Node 0 passes it on, in case the sender dies before it has told everyone, and
                // to the nodes that have yet to start.
                let is_early = self.start_patience.is_some();
                self.end(outcome, self.card.plan.rank == 0, is_early);
                // Twice, since we may not be here to answer a repeat.
                self.port.send_reserved(SHUTDOWN_ACK, from, &[]);
                self.port.send_reserved(SHUTDOWN_ACK, from, &[]);
            }
            match (kind, &mut self.ending) {
                (CLOSING, None) => _ = self.closing.insert(from),
                (PROBE, None) => {
                    let answer = if self.card.is_full_for(from) {
                        FULL
                    } else {
                        HEARTBEAT
                    };
                    self.port.send_reserved(answer, from, &[]);
                }
                (HEARTBEAT | FULL, _) => self.delivery.answered(from, kind == FULL, self.uptime),
                (SHUTDOWN | SHUTDOWN_ACK, Some(ending)) => _ = ending.unacknowledged.remove(&from),
                _ => {}
            }
            if let Some(ending) = &mut self.ending
                && self.last_heard.get(&from) == Some(&None)
            {
                // It has only just started, and gets as long to answer as the others had.
                ending.deadline = self.last_tick + LINGER;
            }
            self.last_heard
                .entry(from)
                .and_modify(|last_heard| *last_heard = Some(self.uptime));
        }
    }

    fn end(&mut self, outcome: Result<()>, tell_others: bool, awaits_late: bool) {
        if self.ending.is_some() {
            return;
        }
        if let Err(error) = &outcome {
            self.card.fail(error.clone());
        }
        let plan = &self.card.plan;
        // A node that has heard from node 0 may be gone, and would be waited for in vain.
        let unacknowledged = (0..plan.nodes)
            .filter(|node| !awaits_late || self.last_heard.contains_key(node))
            .filter(|&node| tell_others && node != plan.rank)
            .collect();
        self.next_send = self.last_tick;
        let outcome = outcome.and(self.card.health());
        self.ending = Some(Ending {
            outcome,
            unacknowledged,
            deadline: self.last_tick + LINGER,
            late_deadline: (self.start_patience)
                .filter(|_| awaits_late)
                .and_then(|patience| self.last_tick.checked_add(patience.min(self.patience))),
        });
    }

    /// Sends a `SHUTDOWN` or a heartbeat to all who need one, and says when to do so again.
    fn send_due(&mut self) -> Duration {
        if let Some(ending) = &self.ending {
            let shutdown = encode(&ending.outcome);
            for node in self.still_to_tell(ending).collect::<Vec<_>>() {
                self.port.send_reserved(SHUTDOWN, node, &shutdown);
            }
            return match self.last_tick < ending.deadline {
                true => REPEAT,
                false => REPEAT_TO_LATE,
            };
        }
        let rank = self.card.plan.rank;
        let kind = if rank != 0 && self.closing.contains(&rank) {
            CLOSING
        } else {
            HEARTBEAT
        };
        self.give_up_on_silent();
        for &node in self.last_heard.keys() {
            self.port.send_reserved(kind, node, &[]);
        }
        self.watch_delivery();
        let interval = (self.patience / 40).clamp(REPEAT, Duration::from_millis(250));
        if kind == CLOSING {
            2 * REPEAT
        } else {
            interval
        }
    }

    fn give_up_on_silent(&self) {
        for (&node, &last_heard) in &self.last_heard {
            let deadline = last_heard
                .map(|time| time.saturating_add(self.patience))
                .or(self.start_patience);
            if deadline.is_some_and(|deadline| self.uptime > deadline) {
                self.card.give_up_on(node);
            }
        }
    }

    fn watch_delivery(&mut self) {
        let (card, rank) = (&self.card, self.card.plan.rank);
        for node in (0..card.plan.nodes).filter(|node| *node != rank) {
            if self.last_heard.get(&node) == Some(&None) {
                continue;
            }
            match self.delivery.observe(
                node,
                card.oldest_unacknowledged(node),
                self.uptime,
                self.patience,
            ) {
                Delivery::Moving => {}
                Delivery::Late => self.port.send_reserved(PROBE, node, &[]),
                Delivery::Unanswered => card.give_up_on(node),
                Delivery::Dropped => {
                    let message = format!(
                        "node {node} answers node {rank} but takes none of its data, as if the path dropped large packets{}",
                        card.describe(node)
                    );
                    card.fail(Error::new(ErrorKind::Silent, message));
                }
            }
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
