//! Messages, and their records in a packet.

use std::fmt;

use peekwarp_firmware::Stamp;
use peekwarp_firmware::packet::record;

/// The size of the largest message: 64 MiB.
pub const MAX_MESSAGE: usize = 64 << 20;

/// The type of a message. A timestamped and a plain type differ even if their numbers are equal.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Kind(pub(crate) u32);

impl Kind {
    /// A type that the card peeks at. Bytes 0 to 7 of such a message are its timestamp, a
    /// little-endian `f64`, and bytes 8 to 11 its target, a little-endian `u32`.
    pub const fn timestamped(number: u8) -> Self {
        Self(Self::plain(number).0 | record::STAMPED)
    }

    /// A type that the card only delivers.
    pub const fn plain(number: u8) -> Self {
        Self((number as u32) << 16)
    }

    /// A type that only the driver can send.
    pub(crate) const fn reserved(number: u8) -> Self {
        Self(Self::plain(number).0 | record::STAMPED << 1)
    }

    pub(crate) fn is_timestamped(self) -> bool {
        self.0 & record::STAMPED != 0
    }
}

impl fmt::Debug for Kind {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let sort = ["plain", "timestamped", "reserved", "invalid"][self.0 as usize >> 24];
        write!(f, "Kind::{sort}({})", (self.0 >> 16) as u8)
    }
}

/// A port of a node. Both count from zero.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Address {
    /// The node's rank.
    pub machine: u32,
    /// The port's place on that node.
    pub port: u32,
}

/// A message, lent until the next call on its port.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Message<'a> {
    /// Its type.
    pub kind: Kind,
    /// Its sender.
    pub from: Address,
    /// Its content.
    pub bytes: &'a [u8],
}

/// A message, or a piece of one, in the payload of a packet.
pub(crate) struct Record<'a> {
    pub word: u32,
    pub bytes: &'a [u8],
}

impl<'a> Record<'a> {
    /// The record at the start of `payload`, if a whole one is there.
    #[inline]
    pub fn parse(payload: &'a [u8]) -> Option<Self> {
        let (word, rest) = payload.split_first_chunk()?;
        let word = u32::from_be_bytes(*word);
        let bytes = rest.get(..(word & record::LENGTH) as usize)?;
        Some(Self { word, bytes })
    }

    /// The records of `payload`, as far as they are whole.
    pub fn all(mut payload: &'a [u8]) -> impl Iterator<Item = Self> {
        std::iter::from_fn(move || {
            let record = Self::parse(payload)?;
            payload = payload.get(record.size()..)?;
            Some(record)
        })
    }

    #[inline]
    pub fn kind(&self) -> Kind {
        Kind(self.word & record::KIND)
    }

    #[inline]
    pub fn size(&self) -> usize {
        record::size(self.word) as usize
    }

    pub fn stamp(&self) -> Option<Stamp> {
        stamp(self.bytes).filter(|_| record::has_stamp(self.word))
    }
}

/// The stamp at the start of a timestamped message.
pub(crate) fn stamp(bytes: &[u8]) -> Option<Stamp> {
    let [low, high, target] = bytes.as_chunks().0.first_chunk()?.map(u32::from_be_bytes);
    Some(Stamp { low, high, target })
}
