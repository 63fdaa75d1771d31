//! The special registers as the host sees them, in memory that it shares with an emulated board.
//!
//! Memory cannot announce a write, so a word that differs from what the board last showed counts
//! as one. A host that writes back exactly what a register shows is therefore not noticed.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::time::Duration;

use peekwarp_firmware::registers::{ISR_OFFSET, Register};

use super::Board;
use super::board::misuse;
use crate::Result;
use crate::memory::Memory;

/// The words before CLOCK, which outlasts a reset and so stays plain memory.
const WORDS: usize = Register::Clock as usize / 4;
/// What a register shows if its content is unknown. No host has a reason to write it.
const UNKNOWN: u32 = 0xDEAD_BEEF;
/// The registers that start a transfer when written.
const STARTS: [Register; 4] = [
    Register::Sml,
    Register::Smlt,
    Register::Rml,
    Register::DmaCtr,
];

/// The host's view of the special registers of a [`Board`] that is out of reset.
#[derive(Debug)]
pub struct RegisterWindow {
    memory: Memory,
    /// What each word held when it was last looked at.
    seen: [u32; WORDS],
}

impl RegisterWindow {
    /// Takes over `memory`, which begins with the first register, and ignores what it holds.
    pub fn new(memory: Memory) -> Self {
        (0..WORDS as u32).for_each(|index| memory.set(4 * index, UNKNOWN));
        Self {
            memory,
            seen: [UNKNOWN; WORDS],
        }
    }

    /// Acts on the host's writes, advances `board` to `now`, and shows the host its registers.
    ///
    /// A write counts from the previous call, so a host that waits after it is never found early.
    pub fn exchange(&mut self, board: &mut Board, now: Duration) -> Result<()> {
        // A start is looked for first and obeyed last, so that the addresses before it are in place.
        let starts = STARTS.map(|register| self.take_write(register as u32));
        for offset in (0..4 * WORDS as u32).step_by(4) {
            if !STARTS.iter().any(|&start| start as u32 == offset)
                && let Some(value) = self.take_write(offset)
            {
                write(board, offset, value)?;
            }
        }
        board.advance(now);
        for (register, value) in STARTS.into_iter().zip(starts) {
            value.map_or(Ok(()), |value| board.write(register, value))?;
        }

        let status = board.status()?;
        for offset in (0..4 * WORDS as u32).step_by(4) {
            // RML is never shown, as the host writes the same value there for each packet.
            let shown = Register::at(offset).filter(|&register| register != Register::Rml);
            if offset != ISR_OFFSET {
                let content = shown.and_then(|register| board.content(register));
                self.show(offset, content.unwrap_or(UNKNOWN));
            }
        }
        // Last, so that a host that sees a completion also sees where RMP stopped.
        self.show(ISR_OFFSET, status);
        Ok(())
    }

    fn take_write(&mut self, offset: u32) -> Option<u32> {
        let index = offset as usize / 4;
        // Acquire: what the host stored before this write is seen with it.
        let value = u32::from_be(self.memory.words()[index].load(Acquire));
        (std::mem::replace(&mut self.seen[index], value) != value).then_some(value)
    }

    fn show(&mut self, offset: u32, value: u32) {
        let index = offset as usize / 4;
        let (word, seen) = (&self.memory.words()[index], &mut self.seen[index]);
        // A write that has just come stays for the next exchange. Release: as `Memory::set`.
        if *seen != value
            && word
                .compare_exchange(seen.to_be(), value.to_be(), Release, Relaxed)
                .is_ok()
        {
            *seen = value;
        }
    }
}

fn write(board: &mut Board, offset: u32, value: u32) -> Result<()> {
    match Register::at(offset) {
        Some(register) => board.write(register, value),
        None if offset == ISR_OFFSET => {
            board.write_status_as_host(value);
            Ok(())
        }
        None => Err(misuse(format_args!(
            "the host wrote the special register at offset {offset:#x}, which is not emulated"
        ))),
    }
}
