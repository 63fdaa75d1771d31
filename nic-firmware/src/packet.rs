//! The packet format: five big-endian words, then messages.
//!
//! The first two words keep their meaning in every version, so that versions can refuse each other.

/// Marks a packet as Peekwarp's. Other programs on the same network use other types.
pub const TYPE: u32 = 0x5057;
/// The version of this format and of the exchanges built on it.
pub const VERSION: u32 = 1;

/// Header word: [`TYPE`] in bits 31-16, [`VERSION`] in 15-8, and [`flags`] in 7-0.
pub const TAG: u32 = 0;
/// Header word: the sending node in bits 31-16, the receiving node in 15-0.
pub const NODES: u32 = 4;
/// Header word: this packet's number among those between the two nodes.
pub const SEQUENCE: u32 = 8;
/// Header word: the number that the sender expects next from the receiver.
pub const ACK: u32 = 12;
/// Header word: the sending port in bits 31-24, the receiving port in 23-16, payload bytes in 15-0.
pub const PORTS: u32 = 16;
/// The size of the header.
pub const HEADER_BYTES: u32 = 20;
/// The largest packet. Inside a UDP datagram, it still fits one Ethernet frame.
pub const MAX_BYTES: u32 = 1408;
/// The largest payload.
pub const MAX_PAYLOAD: u32 = MAX_BYTES - HEADER_BYTES;

/// The driver's own port. Its packets are sent once and unnumbered, so no full queue delays them.
pub const SERVICE_PORT: u32 = 0;

/// The first sequence number. It is close to wrapping, so that every run exercises that.
pub const FIRST_SEQUENCE: u32 = 0u32.wrapping_sub(256);

/// The flags of a packet.
pub mod flags {
    /// The sender cannot go on for long without an acknowledgement.
    pub const URGENT: u32 = 1 << 0;
    /// This packet has been sent before.
    pub const RESENT: u32 = 1 << 1;
    /// Send everything again from the acknowledged number.
    pub const REWIND: u32 = 1 << 2;
    /// The acknowledgement answers a first transmission, so it measures the round trip.
    pub const TIMELY: u32 = 1 << 3;
}

/// The word before each message in a payload. The message is padded to a multiple of four bytes.
pub mod record {
    /// The number of bytes, without padding.
    pub const LENGTH: u32 = 0xFFFF;
    /// The message's type, [`STAMPED`] included.
    pub const KIND: u32 = 0x3FF << 16;
    /// The message begins with a [`Stamp`](crate::Stamp).
    pub const STAMPED: u32 = 1 << 24;
    /// The message goes on in the next record from the same port.
    pub const MORE: u32 = 1 << 26;
    /// The message began in an earlier record.
    pub const CONTINUED: u32 = 1 << 27;

    /// The size of the record that begins with `word`.
    #[inline]
    pub const fn size(word: u32) -> u32 {
        ((word & LENGTH) + 7) & !3
    }

    /// Whether a stamp follows `word`.
    #[inline]
    pub const fn has_stamp(word: u32) -> bool {
        word & (STAMPED | CONTINUED) == STAMPED && word & LENGTH >= crate::Stamp::BYTES as u32
    }
}
