//! What the control program needs of the board.

use crate::registers::Register;
use crate::{ControlBlock, Word};

/// A board with a LANai 4, as its processor sees it. Addresses are multiples of four.
pub trait Hardware {
    /// A word of card memory.
    type Word: Word;

    /// Loads the word of card memory at `address`.
    fn get(&self, address: u32) -> u32;

    /// Stores the word of card memory at `address`.
    fn set(&self, address: u32, value: u32);

    /// The control block at `address`.
    fn control_block(&self, address: u32) -> &ControlBlock<Self::Word>;

    /// Keeps earlier stores ahead of later loads. The LANai does so by itself.
    fn fence(&self);

    /// Reads a special register.
    fn read(&mut self, register: Register) -> u32;

    /// Writes a special register.
    fn write(&mut self, register: Register, value: u32);

    /// Reads ISR, whose bits are in [`status`](crate::registers::status).
    fn status(&mut self) -> u32;

    /// Writes ISR, which clears the events whose bits are set in `bits`.
    fn clear_status(&mut self, bits: u32);
}
