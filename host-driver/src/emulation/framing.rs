//! Carries packets of any length over a [`Wire`], whose frames are short.
//!
//! A real link ends each packet with a CRC-8. Wires can be worse, so here it ends with a CRC-32.
//! A packet that is too long for one frame goes in pieces. Each holds the sender, its offset and
//! the packet's length as little-endian words, then its bytes, and then the inverse of its own CRC.

use std::collections::BTreeMap;

use crate::wire::MAX_FRAME;
use crate::{Result, Wire};

/// The longest packet, which is all the memory of the largest board.
pub(super) const MAX_PACKET: usize = 1 << 20;
const CRC_BYTES: usize = 4;
/// The bytes of a packet in one piece, which then fits any wire's path.
const PIECE_BYTES: usize = 1024;
/// The most senders whose packets are put together at once.
const MAX_SENDERS: usize = 32;

pub(super) struct Framing {
    pub wire: Box<dyn Wire>,
    rank: u32,
    /// The last packet received. It never shrinks below a frame.
    received: Vec<u8>,
    /// By sender, the pieces so far.
    partial: BTreeMap<u32, Vec<u8>>,
}

impl Framing {
    pub fn new(wire: Box<dyn Wire>, rank: u32) -> Self {
        Self {
            wire,
            rank,
            received: vec![0; MAX_FRAME],
            partial: BTreeMap::new(),
        }
    }

    /// Adds the CRC to `bytes`, and sends the packet that begins at `start`.
    #[inline]
    pub fn send(&mut self, to: u32, bytes: &mut Vec<u8>, start: usize) -> Result<()> {
        let crc = crc32fast::hash(&bytes[start..]);
        bytes.extend(crc.to_le_bytes());
        match &bytes[start..] {
            packet if packet.len() <= MAX_FRAME => self.wire.send(to, packet),
            packet => self.send_pieces(to, packet),
        }
    }

    #[cold]
    fn send_pieces(&mut self, to: u32, packet: &[u8]) -> Result<()> {
        for (index, piece) in packet.chunks(PIECE_BYTES).enumerate() {
            let header = [self.rank, (index * PIECE_BYTES) as u32, packet.len() as u32];
            let mut frame = [header.map(u32::to_le_bytes).as_flattened(), piece].concat();
            frame.extend((!crc32fast::hash(&frame)).to_le_bytes());
            self.wire.send(to, &frame)?;
        }
        Ok(())
    }

    /// Takes the next packet into [`received`](Self::received), and gives its length there. In
    /// place of the CRC it ends with one byte, which is 0 if that matched.
    #[inline]
    pub fn receive(&mut self) -> Result<Option<usize>> {
        while let Some(length) = self.wire.receive(&mut self.received[..MAX_FRAME])? {
            let (mut end, mut difference) = check(&self.received[..length]);
            if difference == Some(!0) {
                let Some(length) = self.add_piece(end) else {
                    continue;
                };
                (end, difference) = check(&self.received[..length]);
            }
            self.received[end] = u8::from(difference != Some(0));
            return Ok(Some(end + 1));
        }
        Ok(None)
    }

    #[inline]
    pub fn received(&self) -> &[u8] {
        &self.received
    }

    /// Takes a piece of `length` from `received`. If it is the last, puts the whole packet there
    /// and gives its length. A piece that is lost or out of order loses the packet.
    #[cold]
    fn add_piece(&mut self, length: usize) -> Option<usize> {
        let (header, piece) = self.received[..length].split_first_chunk::<12>()?;
        let [sender, offset, total] =
            std::array::from_fn(|i| u32::from_le_bytes(header.as_chunks().0[i]));
        let earlier = self.partial.remove(&sender).filter(|_| offset != 0);
        let (mut packet, total) = (earlier.unwrap_or_default(), total as usize);
        if packet.len() != offset as usize || total > MAX_PACKET + CRC_BYTES {
            return None;
        }
        packet.extend(piece);
        if packet.len() < total {
            if self.partial.len() == MAX_SENDERS {
                self.partial.pop_first();
            }
            self.partial.insert(sender, packet);
            return None;
        }
        packet.resize(total.max(MAX_FRAME), 0);
        self.received = packet;
        Some(total)
    }
}

/// Where the CRC of `frame` begins, and the bits in which it is wrong, if there is one.
#[inline]
fn check(frame: &[u8]) -> (usize, Option<u32>) {
    frame.split_last_chunk().map_or((0, None), |(bytes, crc)| {
        let difference = u32::from_le_bytes(*crc) ^ crc32fast::hash(bytes);
        (bytes.len(), Some(difference))
    })
}
