//! Finds the stamps in what reaches a socket. Nothing here has been authenticated.
//!
//! For the kernel's verifier it is all inlined, and has no loop and no path to a panic.

use super::Slot;
use crate::packet::{self, record};
use crate::{Stamp, Word};

/// The bytes of a datagram's envelope that come before its content.
pub const ENVELOPE_HEADER: u32 = 20;
/// Those that come after it.
pub const ENVELOPE_TAG: u32 = 8;
/// The first byte of a gateway's batch. That of a packet is another.
pub const BATCH: u8 = 0;
/// The bytes before a batch's first packet.
pub const BATCH_HEADER: u32 = 13;
/// The bytes before each packet in a batch. The last two are its length.
pub const BATCH_PACKET_HEADER: u32 = 6;

/// The smallest record with a stamp.
const RECORD_BYTES: u32 = 4 + Stamp::BYTES as u32;

/// One datagram, or a train of them that are all of one size but perhaps the last.
pub trait Arrival {
    /// How the peeker reaches a control block.
    type Word: Word;

    /// The bytes of all its datagrams.
    fn length(&self) -> u32;

    /// The size of each datagram of a train, or else 0.
    fn datagram_bytes(&self) -> u32;

    /// The bytes at `offset`, if it has that many.
    fn read<const N: usize>(&self, offset: u32) -> Option<[u8; N]>;

    /// The slot of the port with this number.
    fn slot(&self, port: u32) -> Option<&Slot<Self::Word>>;
}

/// A place in an arrival. All zeros is its start.
#[derive(Clone, Copy, Debug, Default)]
#[repr(C)]
pub struct Walk {
    // Where the next of each begins.
    datagram: u32,
    packet: u32,
    record: u32,
    payload_end: u32,
    port: u16,
    /// Not 0 if the packets are those of a batch.
    is_batch: u16,
}

impl Walk {
    /// Opens the next datagram or packet, or peeks at the next message. `None` at the end.
    #[inline(always)]
    pub fn step(&mut self, arrival: &impl Arrival) -> Option<()> {
        if self.record + RECORD_BYTES <= self.payload_end {
            self.peek_record(arrival)
        } else if self.packet + ENVELOPE_TAG < self.datagram {
            self.open_packet(arrival)
        } else {
            self.open_datagram(arrival)
        }
    }

    #[inline(always)]
    fn open_datagram(&mut self, arrival: &impl Arrival) -> Option<()> {
        let content = self.datagram + ENVELOPE_HEADER;
        self.is_batch = u16::from(arrival.read(content)? == [BATCH]);
        self.datagram = match arrival.datagram_bytes() {
            0 => arrival.length(),
            size => arrival.length().min(self.datagram + size),
        };
        self.packet = content + u32::from(self.is_batch) * BATCH_HEADER;
        Some(())
    }

    #[inline(always)]
    fn open_packet(&mut self, arrival: &impl Arrival) -> Option<()> {
        let (mut start, mut end) = (self.packet, self.datagram - ENVELOPE_TAG);
        if self.is_batch != 0 {
            start += BATCH_PACKET_HEADER;
            end = end.min(start + u32::from(u16::from_le_bytes(arrival.read(start - 2)?)));
        }
        self.packet = end;
        let header = arrival.read::<{ packet::HEADER_BYTES as usize }>(start)?;
        let ports = word(&header, packet::PORTS);
        self.port = (ports >> 16 & 0xFF) as u16;
        if word(&header, packet::TAG) >> 8 == packet::TYPE << 8 | packet::VERSION
            && arrival.slot(self.port.into())?.block.is_on()
        {
            self.record = start + packet::HEADER_BYTES;
            self.payload_end = end.min(self.record + (ports & 0xFFFF));
        }
        Some(())
    }

    #[inline(always)]
    fn peek_record(&mut self, arrival: &impl Arrival) -> Option<()> {
        let bytes = arrival.read::<{ RECORD_BYTES as usize }>(self.record)?;
        self.record += record::size(word(&bytes, 0));
        if record::has_stamp(word(&bytes, 0)) && self.record <= self.payload_end {
            arrival.slot(self.port.into())?.peek(Stamp {
                low: word(&bytes, 4),
                high: word(&bytes, 8),
                target: word(&bytes, 12),
            });
        }
        Some(())
    }
}

#[inline(always)]
fn word(bytes: &[u8], offset: u32) -> u32 {
    u32::from_be_bytes(bytes.as_chunks().0[offset as usize / 4])
}
