//! Takes packets from a receive queue, and messages from the packets.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;

use peekwarp_firmware::Stamp;
use peekwarp_firmware::layout::port;
use peekwarp_firmware::packet::{self, MAX_PAYLOAD, record};

use crate::card::Card;
use crate::memory::Memory;
use crate::message::{Record, stamp};
use crate::{Address, Error, Kind, MAX_MESSAGE, Message};

type Payload = [u8; MAX_PAYLOAD as usize];

/// A message that has outlived its packet.
struct Owned {
    kind: Kind,
    from: Address,
    bytes: Vec<u8>,
    /// Its place in the order of arrival.
    sequence: u64,
}

/// A ring of packets that the card fills by DMA.
struct Queue {
    memory: Memory,
    start: u32,
    bytes: u32,
}

impl Queue {
    /// Copies the payload at `position`, steps past it, and returns its sender and its length.
    fn read(&self, position: &mut u32, payload: &mut Payload) -> (Address, usize) {
        let at = self.start + (*position & (self.bytes - 1));
        let ports = self.memory.get(at + packet::PORTS);
        let length = (ports & 0xFFFF).min(MAX_PAYLOAD);
        self.memory
            .read(at + packet::HEADER_BYTES, &mut payload[..length as usize]);
        *position = position.wrapping_add(packet::HEADER_BYTES + length);
        let machine = self.memory.get(at + packet::NODES) >> 16;
        (
            Address {
                machine,
                port: (ports >> 24).saturating_sub(1),
            },
            length as usize,
        )
    }
}

pub struct Inbox {
    sram: Memory,
    port_address: u32,
    queue: Queue,
    consumed: u32,
    /// The packet being read, its sender, and the part not yet received.
    payload: Box<Payload>,
    from: Address,
    unread: Range<usize>,
    /// Large messages of which only the start has come.
    partial: BTreeMap<Address, Owned>,
    /// Whole messages that nobody has asked for yet. No list is empty.
    aside: BTreeMap<Kind, VecDeque<Owned>>,
    last_sequence: u64,
    lent: Option<Owned>,
}

impl Inbox {
    pub fn new(card: &Card, index: u32) -> Self {
        let (start, bytes) = (card.plan.queue(index), card.plan.queue_bytes);
        Self {
            sram: card.sram.clone(),
            port_address: port::address(index),
            queue: Queue {
                memory: card.queues.clone(),
                start,
                bytes,
            },
            consumed: 0,
            payload: Box::new([0; _]),
            from: Address::default(),
            unread: 0..0,
            partial: BTreeMap::new(),
            aside: BTreeMap::new(),
            last_sequence: 0,
            lent: None,
        }
    }

    #[inline]
    pub fn receive(&mut self, wanted: Option<Kind>, card: &Card) -> Option<Message<'_>> {
        loop {
            if !self.aside.is_empty()
                && let Some(owned) = self.take_aside(wanted)
            {
                let Owned {
                    kind, from, bytes, ..
                } = self.lent.insert(owned);
                return Some(Message {
                    kind: *kind,
                    from: *from,
                    bytes,
                });
            }
            if self.unread.is_empty() {
                if self.sram.get(self.port_address + port::DELIVERED) == self.consumed {
                    return None;
                }
                self.next_packet();
            }
            let start = self.unread.start + 4;
            let Some(record) = Record::parse(&self.payload[self.unread.clone()]) else {
                self.reject(card);
                return None;
            };
            self.unread.start += record.size();
            let (word, kind, bytes) = (
                record.word,
                record.kind(),
                start..start + record.bytes.len(),
            );
            let whole = word & (record::MORE | record::CONTINUED) == 0;
            if whole && wanted.is_none_or(|wanted| wanted == kind) {
                return Some(Message {
                    kind,
                    from: self.from,
                    bytes: &self.payload[bytes],
                });
            }
            if self.keep(word, kind, bytes).is_none() {
                self.reject(card);
            }
        }
    }

    fn next_packet(&mut self) {
        let (from, length) = self.queue.read(&mut self.consumed, &mut self.payload);
        self.sram
            .set(self.port_address + port::CONSUMED, self.consumed);
        (self.from, self.unread, self.lent) = (from, 0..length, None);
    }

    #[cold]
    fn reject(&mut self, card: &Card) {
        self.unread = 0..0;
        card.fail(Error::system(format!(
            "node {} sent a malformed packet",
            self.from.machine
        )));
    }

    /// Adds a record to its message, and sets that aside once whole. `None` if it makes no sense.
    #[cold]
    fn keep(&mut self, word: u32, kind: Kind, bytes: Range<usize>) -> Option<()> {
        let from = self.from;
        let mut message = match (self.partial.remove(&from), word & record::CONTINUED != 0) {
            (None, false) => Owned {
                kind,
                from,
                bytes: Vec::new(),
                sequence: 0,
            },
            (Some(message), true) if message.kind == kind => message,
            _ => return None,
        };
        // Memory follows the bytes that have come, and never a size that a packet claims.
        let length = message.bytes.len() + bytes.len();
        if length > MAX_MESSAGE {
            return None;
        }
        message
            .bytes
            .reserve_exact(length.next_power_of_two() - message.bytes.len());
        message.bytes.extend_from_slice(&self.payload[bytes]);
        if word & record::MORE != 0 {
            self.partial.insert(from, message);
        } else {
            self.last_sequence += 1;
            message.sequence = self.last_sequence;
            self.aside.entry(kind).or_default().push_back(message);
        }
        Some(())
    }

    #[cold]
    fn take_aside(&mut self, wanted: Option<Kind>) -> Option<Owned> {
        let oldest = || {
            Some(
                *self
                    .aside
                    .iter()
                    .min_by_key(|(_, list)| list[0].sequence)?
                    .0,
            )
        };
        let kind = wanted.or_else(oldest)?;
        let list = self.aside.get_mut(&kind)?;
        let message = list.pop_front();
        if list.is_empty() {
            self.aside.remove(&kind);
        }
        message
    }

    /// Shows `peek` the stamp of each message that has reached the host and not been received.
    pub fn unreceived(&self, mut peek: impl FnMut(Stamp)) {
        if !self.aside.is_empty() || !self.partial.is_empty() {
            let kept = self.aside.values().flatten().chain(self.partial.values());
            let stamped = kept.filter(|message| message.kind.is_timestamped());
            stamped
                .filter_map(|message| stamp(&message.bytes))
                .for_each(&mut peek);
        }
        let mut peek_all = |payload: &[u8]| {
            Record::all(payload)
                .filter_map(|record| record.stamp())
                .for_each(&mut peek);
        };
        peek_all(self.payload.get(self.unread.clone()).unwrap_or_default());

        let landed = self.sram.get(self.port_address + port::LANDED);
        let mut position = self.consumed;
        while (landed.wrapping_sub(position) as i32) > 0 {
            let mut payload = [0; _];
            let (_, length) = self.queue.read(&mut position, &mut payload);
            peek_all(&payload[..length]);
        }
    }
}
