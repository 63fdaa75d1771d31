//! One end of the hop between a gateway and a neighbour: batches, credit and signs of life.
//!
//! | bytes | content of a datagram, inside its envelope (little-endian) |
//! | --- | --- |
//! | 1 | its kind: 0 for a batch, or else a status with flags |
//! | 4 | CRC-32 of this format's version and the shape of the sites |
//! | 4 | how many batches the sender has sent, this one included |
//! | 4 | how many the receiver may send, in all |
//! | | a batch: for each packet its sender, receiver and length in 2 bytes each, and then itself |
//! | | a status: 4 bytes for each gateway that the sender does not hear |
//!
//! Both counts run from the start, so any later datagram makes up for a lost one. Packets are not
//! sent again here: the cards at the two ends see to that.

use std::collections::VecDeque;
use std::time::Duration;

use crate::wire::sites::{MAX_GATEWAYS, Sites, Station};
use crate::wire::udp::BYTES_FOR_ANY_PATH;

const VERSION: u32 = 1;
pub const HEADER: usize = 13;
pub const PACKET_HEADER: usize = 6;
/// What a hop adds to a lone packet, in whole words.
pub const OVERHEAD: u32 = (HEADER + PACKET_HEADER).next_multiple_of(4) as u32;
const _: () = assert!(HEADER + 4 * MAX_GATEWAYS as usize <= BYTES_FOR_ANY_PATH);

const BEACON: Duration = Duration::from_millis(100);
/// How often a sender without credit asks for it, in case a grant was lost.
const ASK_AGAIN: Duration = Duration::from_millis(5);
/// Ten beacons. Packets for such a neighbour are dropped, so that they hold up no others.
const SILENT_AFTER: Duration = Duration::from_secs(1);
/// Credit keeps a gateway's queues shorter. This bounds memory whatever a neighbour does.
const MOST_BATCHES: usize = 8192;
/// Nobody answers a farewell, so it is repeated.
const FAREWELLS: usize = 3;

pub mod kind {
    pub const BATCH: u8 = 0;
    pub const STATUS: u8 = 1 << 0;
    pub const ASKING: u8 = 1 << 1;
    pub const IN_USE: u8 = 1 << 2;
    pub const LEAVING: u8 = 1 << 3;
}

/// A card's packet, on its way between two nodes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Packet<'a> {
    pub from: u32,
    pub to: u32,
    pub bytes: &'a [u8],
}

/// The packets of a batch, as far as they are whole.
#[derive(Default)]
pub struct Packets<'a>(&'a [u8]);

impl<'a> Iterator for Packets<'a> {
    type Item = Packet<'a>;

    fn next(&mut self) -> Option<Packet<'a>> {
        let (header, rest) = self.0.split_first_chunk::<PACKET_HEADER>()?;
        let [from, to, length] =
            std::array::from_fn(|i| u16::from_le_bytes(header.as_chunks().0[i]));
        let bytes;
        (bytes, self.0) = rest.split_at_checked(length.into())?;
        Some(Packet {
            from: from.into(),
            to: to.into(),
            bytes,
        })
    }
}

/// What a station says of itself.
#[derive(Debug, Default)]
pub struct Status {
    /// It is a running node, or the gateway of one.
    pub is_in_use: bool,
    /// The gateways that it does not hear.
    pub unheard: Vec<Station>,
}

#[derive(Debug)]
pub struct Hop {
    fingerprint: u32,
    queue: VecDeque<Vec<u8>>,
    /// The batches that we have sent, and may send.
    sent: u32,
    allowed: u32,
    /// The batches that the neighbour has sent, may send, and has been told that it may send.
    seen: u32,
    granted: u32,
    told: u32,
    credit: u32,
    is_asked: bool,
    status_sent_at: Option<Duration>,
    pub heard_at: Option<Duration>,
    pub has_left: bool,
    /// The neighbour's latest.
    pub status: Status,
    datagram: Vec<u8>,
}

impl Hop {
    /// The neighbour may have `credit` batches on their way to us.
    pub fn new(sites: &Sites, credit: u32) -> Self {
        Self {
            fingerprint: crc32fast::hash(format!("{VERSION} {}", sites.shape()).as_bytes()),
            queue: VecDeque::new(),
            sent: 0,
            allowed: 0,
            seen: 0,
            granted: 0,
            told: 0,
            credit,
            is_asked: false,
            status_sent_at: None,
            heard_at: None,
            has_left: false,
            status: Status::default(),
            datagram: Vec::new(),
        }
    }

    pub fn is_silent(&self, now: Duration) -> bool {
        now.saturating_sub(self.heard_at.unwrap_or_default()) > SILENT_AFTER
    }

    /// How many batches wait.
    pub fn queued(&self) -> usize {
        self.queue.len()
    }

    /// Drops the batches that wait, and returns the number of their packets.
    pub fn clear(&mut self) -> usize {
        let packets = |batch: Vec<u8>| Packets(&batch).count();
        self.queue.drain(..).map(packets).sum()
    }

    /// Adds a packet to the last batch that waits, or starts one. Says whether there was room.
    pub fn push(&mut self, packet: Packet) -> bool {
        let bytes = PACKET_HEADER + packet.bytes.len();
        let is_full = |batch: &Vec<u8>| HEADER + batch.len() + bytes > BYTES_FOR_ANY_PATH;
        if self.queue.back().is_none_or(is_full) {
            if self.queue.len() == MOST_BATCHES {
                return false;
            }
            self.queue.push_back(Vec::with_capacity(bytes));
        }
        let batch = self.queue.back_mut().expect("there is a batch with room");
        for field in [packet.from, packet.to, packet.bytes.len() as u32] {
            batch.extend((field as u16).to_le_bytes());
        }
        batch.extend(packet.bytes);
        true
    }

    /// Takes a datagram from the neighbour. `None` if it is of another format or other sites.
    pub fn receive<'a>(&mut self, now: Duration, datagram: &'a [u8]) -> Option<Packets<'a>> {
        let ([kind, counts @ ..], body) = datagram.split_first_chunk::<HEADER>()?;
        let [fingerprint, sent, allowed] =
            std::array::from_fn(|i| u32::from_le_bytes(counts.as_chunks().0[i]));
        if fingerprint != self.fingerprint {
            return None;
        }
        self.heard_at = Some(now);
        self.seen = later(self.seen, sent);
        self.allowed = later(self.allowed, allowed);
        if *kind == kind::BATCH {
            return Some(Packets(body));
        }
        self.is_asked |= kind & kind::ASKING != 0;
        self.has_left |= kind & kind::LEAVING != 0;
        let unheard = body.as_chunks().0.iter().copied();
        self.status = Status {
            is_in_use: kind & kind::IN_USE != 0,
            unheard: unheard.map(u32::from_le_bytes).collect(),
        };
        Some(Packets::default())
    }

    /// Renews the neighbour's credit. To leave this out is to push back.
    pub fn grant(&mut self) {
        self.granted = self.seen.wrapping_add(self.credit);
    }

    /// The next batch, if one waits and there is credit for it.
    pub fn next_batch(&mut self) -> Option<&[u8]> {
        let batch = self.queue.pop_front_if(|_| self.sent != self.allowed)?;
        self.sent = self.sent.wrapping_add(1);
        self.begin(kind::BATCH);
        self.datagram.extend(batch);
        Some(&self.datagram)
    }

    fn is_blocked(&self) -> bool {
        self.sent == self.allowed && !self.queue.is_empty()
    }

    /// When the next status is to be sent.
    pub fn status_due(&self) -> Duration {
        let is_news = self.granted.wrapping_sub(self.told) >= self.credit.div_ceil(4);
        match self.status_sent_at {
            Some(time) if !is_news && !self.is_asked => {
                time + if self.is_blocked() { ASK_AGAIN } else { BEACON }
            }
            _ => Duration::ZERO,
        }
    }

    /// The datagram that tells `status`, if one is due.
    pub fn next_status(&mut self, now: Duration, status: &Status) -> Option<&[u8]> {
        let due = self.status_due();
        if now < due {
            return None;
        }
        // An answer never asks, or two ends without credit would answer each other without pause.
        let is_asking = self.is_blocked() && !due.is_zero();
        let flag = |is_set, flag| if is_set { flag } else { 0 };
        self.begin(
            kind::STATUS | flag(is_asking, kind::ASKING) | flag(status.is_in_use, kind::IN_USE),
        );
        (self.status_sent_at, self.is_asked) = (Some(now), false);
        let unheard = status.unheard.iter();
        self.datagram
            .extend(unheard.flat_map(|gateway| gateway.to_le_bytes()));
        Some(&self.datagram)
    }

    /// The datagrams that say that we leave.
    pub fn farewells(&mut self) -> impl Iterator<Item = &[u8]> {
        self.begin(kind::STATUS | kind::LEAVING);
        std::iter::repeat_n(&self.datagram[..], FAREWELLS)
    }

    fn begin(&mut self, kind: u8) {
        self.told = self.granted;
        self.datagram.clear();
        self.datagram.push(kind);
        for word in [self.fingerprint, self.sent, self.granted] {
            self.datagram.extend(word.to_le_bytes());
        }
    }
}

/// The later of two counts, which wrap.
fn later(a: u32, b: u32) -> u32 {
    if (b.wrapping_sub(a) as i32) > 0 { b } else { a }
}
