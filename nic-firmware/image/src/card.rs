//! The board's real memory and registers.

#![allow(unsafe_code)]

use core::arch::asm;

use peekwarp_firmware::registers::{self, Register};
use peekwarp_firmware::{ControlBlock, Hardware, Word};
use volatile_register::RW;

/// The board that this code runs on.
pub struct Card;

/// The words at `address`, where `T` is made of `RW<u32>` alone.
#[inline(always)]
fn at<T>(address: u32) -> &'static T {
    // SAFETY: the control program passes only aligned addresses of special registers, or of card
    // memory beyond its own code and stack. Any bits there are valid, and all accesses are volatile.
    unsafe { &*core::ptr::with_exposed_provenance(address as usize) }
}

impl Hardware for Card {
    type Word = RW<u32>;

    #[inline(always)]
    fn get(&self, address: u32) -> u32 {
        at::<RW<u32>>(address).get()
    }

    #[inline(always)]
    fn set(&self, address: u32, value: u32) {
        at::<RW<u32>>(address).set(value);
    }

    #[inline(always)]
    fn control_block(&self, address: u32) -> &ControlBlock<RW<u32>> {
        at(address)
    }

    #[inline(always)]
    fn fence(&self) {}

    #[inline(always)]
    fn read(&mut self, register: Register) -> u32 {
        self.get(registers::BASE + register as u32)
    }

    #[inline(always)]
    fn write(&mut self, register: Register, value: u32) {
        self.set(registers::BASE + register as u32, value);
    }

    // The assembly passes through `rustc` as text, and only LLVM's Lanai back end reads it.

    #[inline(always)]
    fn status(&mut self) -> u32 {
        let status: usize;
        // SAFETY: reading ISR has no effect. The `nop` keeps it from a store that starts a DMA.
        unsafe { asm!("nop", "mov %r31, {}", out(reg) status, options(nostack, preserves_flags)) };
        status as u32
    }

    #[inline(always)]
    fn clear_status(&mut self, bits: u32) {
        // SAFETY: writing ISR only clears events.
        unsafe { asm!("mov {}, %r31", in(reg) bits as usize, options(nostack, preserves_flags)) };
    }
}
