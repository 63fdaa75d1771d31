//! Holds a program back until the link has settled.
//!
//! The link is configured once the processor runs, and a program may use it at once. So the
//! processor first runs a loop of the loader's, which works with any image.
//!
//! The link needs over 10 ms after VERSION is written. The loop lies in the last 60 bytes of memory, and the loader
//! lets it go on after 22.5 ms. It then clears the events in ISR, and starts the image at address 0. Cards that are
//! emulated with no loader start with a settled link.

use peekwarp_firmware::registers::{self, Register};

use crate::memory::Memory;

// Offsets from the start of the loop.
/// The program's first two words, in whose place the processor finds a branch to the loop.
const SAVED: u32 = 48;
/// The loop goes on until this word is zero.
const CLOSED: u32 = 56;
const BYTES: u32 = 60;

// The few instructions that the loop needs.
const NOP: u32 = 1;
const ALWAYS: u32 = 0;
const NOT_ZERO: u32 = 3;
const ZERO: u32 = 0;
const IMR: u32 = 30;
const ISR: u32 = 31;

/// The bits of ISR that record an event. What a write does to those that show a state is not known.
const EVENTS: u16 = 0x0FFE;

/// The loop, at the very end of card memory. No buffer's state lies there, and the host has not yet
/// put a packet there.
#[derive(Clone, Copy)]
pub(super) struct Gate {
    start: u32,
}

impl Gate {
    /// Puts a closed gate before the program in `content`, which is all of card memory.
    pub fn insert(content: &Memory) -> Self {
        let start = 4 * content.words().len() as u32 - BYTES;
        let (first, second) = (9, 10);
        let words: [u32; BYTES as usize / 4] = [
            load(start + CLOSED, first),
            // An emulated card pauses here, so it reads its clock after it finds the gate open.
            store(ZERO, registers::BASE + Register::Led as u32),
            test(first),
            branch(NOT_ZERO, start),
            NOP,
            load(start + SAVED, first),
            load(start + SAVED + 4, second),
            // After a reset, ISR may show transfers that never were.
            set(EVENTS, ISR),
            store(first, 0),
            store(second, 4),
            branch(ALWAYS, 0),
            NOP,
            content.get(0),
            content.get(4),
            1,
        ];
        for (address, word) in (start..).step_by(4).zip(words) {
            content.set(address, word);
        }
        content.set(0, branch(ALWAYS, start));
        content.set(4, set(0, IMR));
        Self { start }
    }

    /// Lets the processor restore the program's first words, and start it.
    pub fn open(self, sram: &Memory) {
        sram.set(self.start + CLOSED, 0);
    }

    /// Clears the loop, once the program runs.
    pub fn remove(self, sram: &Memory) {
        sram.write(self.start, &[0; BYTES as usize]);
    }
}

/// Format RI: `to = r0 + value`.
fn set(value: u16, to: u32) -> u32 {
    to << 23 | u32::from(value)
}

/// Format RI: sets the flags by `register + 0`.
fn test(register: u32) -> u32 {
    register << 18 | 1 << 17
}

/// Format SLS, which reaches all of memory. The next instruction still reads the old value.
fn load(address: u32, to: u32) -> u32 {
    0xF << 28 | to << 23 | address >> 16 << 18 | address & 0xFFFF
}

/// Format RM from r0, which reaches the first 32 KiB and the special registers.
fn store(from: u32, address: u32) -> u32 {
    0x9 << 28 | from << 23 | 1 << 17 | address & 0xFFFF
}

/// Format BR. The next instruction always runs.
fn branch(condition: u32, target: u32) -> u32 {
    0xE << 28 | condition << 25 | target
}
