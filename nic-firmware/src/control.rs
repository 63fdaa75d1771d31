//! The control block: the three-state flag and `peek`.
//!
//! ```text
//!         host: start          host: stop
//!   OFF ---------------> ON --------------> SHUT-DOWN
//!    ^                                          |
//!    +------------------------------------------+
//!              card: settle, between peeks
//! ```
//!
//! The host writes the clock only in OFF, and the card begins to read it only in ON. Only the card
//! returns to OFF, so no `peek` can be under way while the clock changes.

use crate::Word;

const OFF: u32 = 0;
const ON: u32 = 1;
const SHUT_DOWN: u32 = 2;

/// The sign of a little-endian double, in its high word as a big-endian load sees it.
const SIGN: u32 = 0x80;

/// The first twelve bytes of a timestamped message, as three big-endian loads see them.
///
/// Bytes 0 to 7 are the timestamp, a little-endian `f64`. Bytes 8 to 11 are the target, a
/// little-endian `u32`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stamp {
    /// Bytes 0 to 3.
    pub low: u32,
    /// Bytes 4 to 7.
    pub high: u32,
    /// Bytes 8 to 11.
    pub target: u32,
}

impl Stamp {
    /// The number of bytes that a stamp takes at the start of a message.
    pub const BYTES: usize = 12;

    /// The stamp of a message for `target` at `timestamp`.
    #[inline]
    pub fn new(timestamp: f64, target: u32) -> Self {
        let bits = timestamp.to_bits();
        Self {
            low: (bits as u32).swap_bytes(),
            high: ((bits >> 32) as u32).swap_bytes(),
            target: target.swap_bytes(),
        }
    }
}

/// What one worker and its one peeker share. All zeros is a block that is OFF.
#[derive(Debug, Default)]
#[repr(C)]
pub struct ControlBlock<W> {
    control_flag: W,
    inconsistency_flag: W,
    // These two are in a message's byte order, since equality needs no swap.
    target: W,
    clock_high_swapped: W,
    // These two are the clock as an unsigned number, with the sign inverted.
    clock_high: W,
    clock_low: W,
}

/// The host's side.
impl<W: Word> ControlBlock<W> {
    /// Asks the card to watch for messages to `target` at or before `clock`, and lowers the flag.
    ///
    /// Returns `false`, having changed nothing, unless the block is OFF. Simulation time starts at
    /// zero, so a negative clock counts as zero.
    #[inline]
    #[must_use]
    pub fn start(&self, clock: f64, target: u32) -> bool {
        if self.control_flag.get() != OFF {
            return false;
        }
        let clock = Stamp::new(if clock > 0.0 { clock } else { 0.0 }, target);
        self.target.set(clock.target);
        self.clock_high_swapped.set(clock.high);
        self.clock_high.set((clock.high ^ SIGN).swap_bytes());
        self.clock_low.set(clock.low.swap_bytes());
        self.inconsistency_flag.set(0);
        self.control_flag.set(ON);
        true
    }

    /// Asks the card to stop watching. Does nothing unless the block is ON.
    #[inline]
    pub fn stop(&self) {
        if self.is_on() {
            self.control_flag.set(SHUT_DOWN);
        }
    }

    /// Whether a message has doomed the event since the last [`start`](Self::start).
    #[inline]
    pub fn is_inconsistent(&self) -> bool {
        self.inconsistency_flag.get() != 0
    }
}

/// The card's side.
impl<W: Word> ControlBlock<W> {
    /// Whether the host is checking.
    #[inline]
    pub fn is_on(&self) -> bool {
        self.control_flag.get() == ON
    }

    /// Takes SHUT-DOWN to OFF, and says whether it did. Only the peeker may call this.
    #[inline]
    pub fn settle(&self) -> bool {
        let shutting_down = self.control_flag.get() == SHUT_DOWN;
        if shutting_down {
            self.control_flag.set(OFF);
        }
        shutting_down
    }

    /// Raises the flag if the block is ON and `message` is for its target, at or before its clock.
    ///
    /// A tie counts: it may be a straggler by the full order, or the event's own anti-message.
    // On the card, whose stand-in target is a bare PowerPC, it stays a function that can be counted.
    // The socket filter can call no function.
    #[cfg_attr(all(target_arch = "powerpc", target_os = "none"), inline(never))]
    #[cfg_attr(not(all(target_arch = "powerpc", target_os = "none")), inline(always))]
    pub fn peek(&self, message: Stamp) {
        if !self.is_on() || message.target != self.target.get() {
            return;
        }
        // Doubles from zero up are ordered as their bits are, and inverting the sign puts the
        // negative ones below them. The first word that differs decides, so only one is swapped.
        let (mut word, mut clock) = (message.high ^ SIGN, self.clock_high.get());
        if message.high == self.clock_high_swapped.get() {
            (word, clock) = (message.low, self.clock_low.get());
        }
        if word.swap_bytes() <= clock {
            self.inconsistency_flag.set(1);
        }
    }
}
