//! The map of card memory. Every word is big-endian, and zero until someone writes it.
//!
//! ```text
//! 0            the program: code, data and stack
//! PROGRAM_END  configuration, reports, and the card's own buffers
//! PORT_TABLE   a record for each port
//!              a record for each node, at the address in PEER_TABLE
//!              send buffers, which the host shares out among its ports
//! ```
//!
//! Words with different writers lie 64 bytes apart, for the sake of an emulated card's caches.

use crate::packet;

/// The version of this map. An image and a driver must agree on it.
pub const VERSION: u32 = 1;

/// The end of the program's code, data and stack.
pub const PROGRAM_END: u32 = 0x8000;

/// Configuration: this node's number. The host writes all configuration before the card starts.
pub const RANK: u32 = PROGRAM_END;
/// Configuration: the number of nodes.
pub const NODES: u32 = PROGRAM_END + 4;
/// Configuration: the number of ports, the service port included.
pub const PORTS: u32 = PROGRAM_END + 8;
/// Configuration: the address of the first [`peer`] record.
pub const PEER_TABLE: u32 = PROGRAM_END + 12;
/// Configuration: the size of each receive queue, a power of two.
pub const QUEUE_BYTES: u32 = PROGRAM_END + 16;
/// Configuration: for how many ticks a peer may leave packets unanswered. The host may change it.
pub const PATIENCE: u32 = PROGRAM_END + 20;

/// Report: [`HELLO`], once the program runs.
pub const GREETING: u32 = PROGRAM_END + 24;
/// What the program writes to [`GREETING`].
pub const HELLO: u32 = packet::TYPE << 16 | VERSION;
/// Report: one more than the number of a node that has outlasted [`PATIENCE`].
pub const SILENT_PEER: u32 = PROGRAM_END + 28;
/// Report: a node with another protocol version in bits 31-16, a set bit 8, and that version.
pub const FOREIGN_PEER: u32 = PROGRAM_END + 32;

/// Counter: packets sent, of every sort.
pub const SENT: u32 = PROGRAM_END + 64;
/// Counter: packets sent again.
pub const RESENT: u32 = PROGRAM_END + 68;
/// Counter: packets dropped for a bad checksum, size or address.
pub const DAMAGED: u32 = PROGRAM_END + 72;
/// Counter: packets dropped because a receive queue was full.
pub const REFUSED: u32 = PROGRAM_END + 76;

/// A short [`buffer`] for packets that only acknowledge.
pub const ACK_BUFFER: u32 = PROGRAM_END + 128;
/// The first of the [`buffer`]s that receive DMA fills.
pub const RECEIVE_BUFFERS: u32 = PROGRAM_END + 192;
/// The first [`port`] record.
pub const PORT_TABLE: u32 = RECEIVE_BUFFERS + 4 * buffer::BYTES;

/// Offsets in a port's record, which begins with its [`ControlBlock`](crate::ControlBlock).
///
/// Positions in the receive queue count bytes and wrap at 2³². A packet lies in one piece at its
/// position modulo [`QUEUE_BYTES`], so the queue is followed by room for one more packet.
pub mod port {
    /// The size of the record.
    pub const BYTES: u32 = 512;
    /// From the host: the bus address of the receive queue.
    pub const QUEUE: u32 = 64;
    /// From the host: how many buffers it has put in [`RING`].
    pub const SUBMITTED: u32 = 68;
    /// From the host: the position up to which it has emptied the queue.
    pub const CONSUMED: u32 = 72;
    /// From the card: the position up to which the queue is filled.
    pub const LANDED: u32 = 128;
    /// From the card: the position up to which it has peeked, and the host may receive.
    pub const DELIVERED: u32 = 132;
    /// From the card: how many buffers it has taken from [`RING`].
    pub const ADMITTED: u32 = 192;
    pub(crate) const RESERVED: u32 = 196;
    /// From the host: the addresses of buffers to send.
    pub const RING: u32 = 256;
    /// The number of words in [`RING`], and so the most buffers that can wait there.
    pub const RING_SLOTS: u32 = 64;

    /// The address of the record of port `index`.
    #[inline]
    pub const fn address(index: u32) -> u32 {
        super::PORT_TABLE + index * BYTES
    }

    /// The offset of the word of [`RING`] that holds the port's buffer number `count`.
    #[inline]
    pub const fn slot(count: u32) -> u32 {
        RING + count % RING_SLOTS * 4
    }
}

/// Offsets in the record of another node, or of this one.
pub mod peer {
    /// The size of the record.
    pub const BYTES: u32 = 64;
    /// From the host: eight bytes that end with the route. The first says how many to skip.
    pub const ROUTE: u32 = 0;
    /// The most switches on a route.
    pub const MAX_HOPS: usize = 7;
    /// The [`WINDOW`] at the start, and the largest on a short path.
    pub const BASE_WINDOW: u32 = 32;
    /// The largest on any path.
    pub const MAX_WINDOW: u32 = 1024;

    pub(crate) const FLAGS: u32 = 8;
    /// The sequence number to accept next, and the one to give out next.
    pub(crate) const EXPECTED: u32 = 12;
    pub(crate) const NEXT_SEQUENCE: u32 = 16;
    /// From the card: the first in the list of unacknowledged buffers, or zero.
    pub const OLDEST: u32 = 20;
    /// The last of them, and the one to transmit next.
    pub(crate) const NEWEST: u32 = 24;
    pub(crate) const CURSOR: u32 = 28;
    /// From the card: how many packets may be unacknowledged.
    pub const WINDOW: u32 = 32;
    pub(crate) const ROUND_TRIP: u32 = 36;
    pub(crate) const TIMEOUT: u32 = 40;
    pub(crate) const DEADLINE: u32 = 44;
    /// The sum of the timeouts that have run out since the peer was last heard.
    pub(crate) const SILENCE: u32 = 48;
    /// From the card: the record of the port whose full queue made it drop this peer's packet, or zero.
    pub const BLOCKED_ON: u32 = 52;
    pub(crate) const NEXT_READY: u32 = 56;
    pub(crate) const NEXT_TIMED: u32 = 60;
}

/// Offsets in a packet buffer.
pub mod buffer {
    /// The size of a buffer.
    pub const BYTES: u32 = 1472;
    /// The host sets this to [`TAKEN`] and any of the packet's flags. The card zeroes it when done.
    pub const STATE: u32 = 0;
    /// The buffer is the card's.
    pub const TAKEN: u32 = 1 << 31;
    pub(crate) const NEXT: u32 = 4;
    /// In a send buffer: when it was first transmitted.
    pub(crate) const SENT_AT: u32 = 8;
    /// In a receive buffer: the epoch in which it was peeked, or zero.
    pub(crate) const PEEKED_IN: u32 = 8;
    /// In a send buffer: how many packets its first transmission left unacknowledged.
    pub(crate) const IN_FLIGHT: u32 = 12;
    /// In a receive buffer: the record of its port.
    pub(crate) const PORT: u32 = 12;
    pub(crate) const ROUTE: u32 = 16;
    /// The packet. The host fills in the words `NODES` and `PORTS`, and the payload.
    pub const PACKET: u32 = 24;
}

// Receive DMA stores a word beyond the packet, for the CRC.
const _: () = assert!(buffer::PACKET + packet::MAX_BYTES + 4 <= buffer::BYTES);
const _: () = assert!(ACK_BUFFER + buffer::PACKET + packet::HEADER_BYTES <= RECEIVE_BUFFERS);
const _: () = assert!(port::RING + 4 * port::RING_SLOTS <= port::BYTES);
