//! Gathers messages into packets in card memory, or on the host while the card is full.

use std::collections::{BTreeMap, VecDeque};

use peekwarp_firmware::layout::{buffer, peer, port};
use peekwarp_firmware::packet::{self, flags, record};

use crate::card::Card;
use crate::memory::Memory;
use crate::{Address, Kind};

const PAYLOAD: u32 = buffer::PACKET + packet::HEADER_BYTES;

/// A packet that is being filled.
struct Open {
    to: Address,
    buffer: u32,
    length: u32,
}

/// A buffer that is with the card.
struct Taken {
    buffer: u32,
    machine: u32,
}

impl Taken {
    fn is_done(&self, sram: &Memory) -> bool {
        sram.get(self.buffer + buffer::STATE) == 0
    }
}

pub struct Outbox {
    sram: Memory,
    rank: u32,
    index: u32,
    payload_bytes: u32,
    open: Vec<Open>,
    free: Vec<u32>,
    /// In the order of submission, which for each node is also the order of release.
    taken: VecDeque<Taken>,
    /// By node, the buffers that are open or taken.
    held: Vec<u16>,
    peer_table: u32,
    submitted: u32,
    /// How many of those the card had admitted, when last asked.
    admitted: u32,
    /// The card has been given a packet since it was last driven.
    needs_drive: bool,
    /// Payloads that found no buffer. An address that is here has no open packet.
    backlog: BTreeMap<Address, VecDeque<Vec<u8>>>,
    backlog_bytes: usize,
}

impl Outbox {
    pub fn new(card: &Card, index: u32) -> Self {
        Self {
            sram: card.sram.clone(),
            rank: card.plan.rank,
            index,
            payload_bytes: card.plan.payload_bytes,
            open: Vec::new(),
            free: card.plan.buffers(index),
            taken: VecDeque::new(),
            held: vec![0; card.plan.nodes as usize],
            peer_table: card.plan.peer(0),
            submitted: 0,
            admitted: 0,
            needs_drive: false,
            backlog: BTreeMap::new(),
            backlog_bytes: 0,
        }
    }

    /// The most bytes of a message that one packet holds.
    #[inline]
    fn largest_piece(&self) -> usize {
        self.payload_bytes as usize - 4
    }

    #[inline]
    pub fn send(&mut self, kind: Kind, to: Address, bytes: &[u8]) {
        if bytes.len() <= self.largest_piece() {
            self.append(to, kind.0 | bytes.len() as u32, bytes);
        } else {
            self.send_in_pieces(kind, to, bytes);
        }
    }

    fn send_in_pieces(&mut self, kind: Kind, to: Address, bytes: &[u8]) {
        let last = (bytes.len() - 1) / self.largest_piece();
        for (number, piece) in bytes.chunks(self.largest_piece()).enumerate() {
            let continued = if number > 0 { record::CONTINUED } else { 0 };
            let more = if number < last { record::MORE } else { 0 };
            self.append(to, kind.0 | continued | more | piece.len() as u32, piece);
        }
    }

    fn append(&mut self, to: Address, word: u32, bytes: &[u8]) {
        let size = record::size(word);
        let found = self.open.iter().position(|open| open.to == to);
        let place = match found {
            Some(place) if self.open[place].length + size <= self.payload_bytes => place,
            _ => match self.open_packet(to, found) {
                Some(place) => place,
                None => return self.append_to_backlog(to, word, bytes),
            },
        };
        let open = &mut self.open[place];
        let at = open.buffer + PAYLOAD + open.length;
        open.length += size;
        self.sram.set(at, word);
        self.sram.write(at + 4, bytes);
    }

    /// Opens a packet for `to`, after submitting the one at place `full`, and returns its place.
    fn open_packet(&mut self, to: Address, full: Option<usize>) -> Option<usize> {
        if let Some(place) = full {
            let full = self.open.swap_remove(place);
            self.submit(full);
        }
        if self.backlog.contains_key(&to) {
            return None;
        }
        let buffer = self.take_buffer(to.machine)?;
        self.open.push(Open {
            to,
            buffer,
            length: 0,
        });
        Some(self.open.len() - 1)
    }

    #[cold]
    fn append_to_backlog(&mut self, to: Address, word: u32, bytes: &[u8]) {
        let size = record::size(word) as usize;
        let payloads = self.backlog.entry(to).or_default();
        if payloads
            .back()
            .is_none_or(|last| last.len() + size > self.payload_bytes as usize)
        {
            payloads.push_back(Vec::with_capacity(size));
        }
        let last = payloads.back_mut().expect("there is a payload with room");
        last.extend(word.to_be_bytes());
        last.extend(bytes);
        last.resize(last.len().next_multiple_of(4), 0);
        self.backlog_bytes += size;
    }

    fn take_buffer(&mut self, machine: u32) -> Option<u32> {
        while let Some(taken) = self.taken.pop_front_if(|taken| taken.is_done(&self.sram)) {
            self.held[taken.machine as usize] -= 1;
            self.free.push(taken.buffer);
        }
        if !self.has_ring_slot() {
            return None;
        }
        if self.has_its_share(machine) {
            let oldest = self.taken.iter().find(|taken| taken.machine == machine);
            if self.is_scarce_for(machine) || oldest.is_some_and(|taken| taken.is_done(&self.sram))
            {
                self.reclaim_all();
            }
            if self.has_its_share(machine) {
                return None;
            }
        }
        let buffer = self.free.pop()?;
        self.sram.set(buffer + buffer::STATE, buffer::TAKEN);
        self.held[machine as usize] += 1;
        Some(buffer)
    }

    fn reclaim_all(&mut self) {
        self.taken.retain(|taken| {
            let is_done = taken.is_done(&self.sram);
            if is_done {
                self.held[taken.machine as usize] -= 1;
                self.free.push(taken.buffer);
            }
            !is_done
        });
    }

    /// Whether the ring has room for every open packet and one more.
    fn has_ring_slot(&mut self) -> bool {
        let next = self.submitted.wrapping_add(self.open.len() as u32);
        if next.wrapping_sub(self.admitted) >= port::RING_SLOTS {
            self.admitted = self.sram.get(port::address(self.index) + port::ADMITTED);
        }
        next.wrapping_sub(self.admitted) < port::RING_SLOTS
    }

    /// A node that has stopped receiving must leave some buffers for the others.
    fn is_scarce_for(&self, machine: u32) -> bool {
        usize::from(self.held[machine as usize]) >= 3 * self.free.len()
    }

    /// Beyond a window and a half, messages do better in the backlog, where they fill their packets.
    fn has_its_share(&self, machine: u32) -> bool {
        let windows = u32::from(self.held[machine as usize]) * 2 / 3;
        let record = self.peer_table + machine * peer::BYTES;
        self.is_scarce_for(machine)
            || windows >= peer::BASE_WINDOW && windows >= self.sram.get(record + peer::WINDOW)
    }

    fn submit(&mut self, Open { to, buffer, length }: Open) {
        // Service ports talk only to each other, and workers' ports come after them.
        let to_port = if self.index == packet::SERVICE_PORT {
            self.index
        } else {
            to.port + 1
        };
        let header = buffer + buffer::PACKET;
        self.sram
            .set(header + packet::NODES, self.rank << 16 | to.machine);
        self.sram.set(
            header + packet::PORTS,
            self.index << 24 | to_port << 16 | length,
        );
        if self.free.len() <= self.taken.len() + self.open.len() + 1 {
            self.sram
                .set(buffer + buffer::STATE, buffer::TAKEN | flags::URGENT);
        }
        self.taken.push_back(Taken {
            buffer,
            machine: to.machine,
        });
        let record = port::address(self.index);
        self.sram.set(record + port::slot(self.submitted), buffer);
        self.submitted = self.submitted.wrapping_add(1);
        self.sram.set(record + port::SUBMITTED, self.submitted);
        self.needs_drive = true;
    }

    pub fn close_packets(&mut self) {
        while let Some(open) = self.open.pop() {
            self.submit(open);
        }
    }

    pub fn drain_backlog(&mut self) {
        if self.backlog.is_empty() {
            return;
        }
        let mut backlog = std::mem::take(&mut self.backlog);
        let mut exhausted = false;
        backlog.retain(|&to, payloads| {
            while !exhausted && let Some(payload) = payloads.front() {
                let Some(buffer) = self.take_buffer(to.machine) else {
                    exhausted = self.free.is_empty() || !self.has_ring_slot();
                    break;
                };
                self.sram.write(buffer + PAYLOAD, payload);
                self.backlog_bytes -= payload.len();
                self.submit(Open {
                    to,
                    buffer,
                    length: payload.len() as u32,
                });
                payloads.pop_front();
            }
            !payloads.is_empty()
        });
        self.backlog = backlog;
    }

    pub fn is_drained(&self) -> bool {
        let is_done = |taken: &Taken| taken.is_done(&self.sram);
        self.backlog.is_empty() && self.open.is_empty() && self.taken.iter().all(is_done)
    }

    pub fn backlog(&self) -> usize {
        self.backlog_bytes
    }

    pub fn take_needs_drive(&mut self) -> bool {
        std::mem::take(&mut self.needs_drive)
    }
}
