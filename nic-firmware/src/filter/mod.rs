//! [`peek`](ControlBlock::peek) as a filter on a UDP socket, which Linux runs as datagrams arrive.
//!
//! The kernel's program reaches a block by volatile accesses, since BPF before Linux 6.15 has no
//! loads that acquire. Only x86-64 keeps those in order, so this module exists only there.

pub mod datagram;

#[cfg(not(loom))]
use core::sync::atomic::AtomicU32;
use core::sync::atomic::Ordering::AcqRel;

#[cfg(loom)]
use loom::sync::atomic::AtomicU32;

use crate::{ControlBlock, Stamp, Word};

/// One for each port number that a packet can hold.
pub const SLOTS: u32 = 256;

/// A control block with a peeker on every core, and so with no main loop to take SHUT-DOWN to OFF.
///
/// The host does that itself, once no peeker is left. All zeros is a slot that is OFF.
#[derive(Debug, Default)]
#[repr(C, align(64))]
pub struct Slot<W> {
    /// The host starts, stops and reads it as it does a card's.
    pub block: ControlBlock<W>,
    /// Every access is an `AcqRel` update, so of a peeker and the host, the later sees all that
    /// the earlier did: the peeker sees SHUT-DOWN, or the host sees the peeker or its flag.
    peekers: AtomicU32,
}

impl<W: Word> Slot<W> {
    /// Runs the block's `peek`, which any number of cores may do at once.
    #[inline(always)]
    pub fn peek(&self, message: Stamp) {
        // Without this test, a stream of packets could keep the count above zero for ever.
        if self.block.is_on() {
            self.peekers.fetch_add(1, AcqRel);
            self.block.peek(message);
            self.peekers.fetch_add(u32::MAX, AcqRel);
        }
    }

    /// Takes a block that has been stopped to OFF. Returns `false` if a peeker has yet to leave.
    #[inline]
    #[must_use]
    pub fn settle(&self) -> bool {
        // The compiler may turn this into a fence and a load, but a plain load would not do.
        let is_alone = self.peekers.fetch_add(0, AcqRel) == 0;
        if is_alone {
            self.block.settle();
        }
        is_alone
    }
}
