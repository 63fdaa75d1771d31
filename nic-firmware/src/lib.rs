//! The control program of Peekwarp's network card, and what it shares with the host.
//!
//! This crate serves `peekwarp`, and its API may change in any release.
//!
//! The card compares each incoming timestamp with the clock of the event that the host is running,
//! and raises a flag if that event is doomed. [`ControlBlock`] holds both sides of that exchange.
//! [`Program`] is the main loop round it, which delivers packets reliably and in order.
//!
//! One source is built natively and for the LANai, a big-endian 32-bit processor with no floating
//! point, multiplication or heap. [`Hardware`] is all that differs.
//! The Linux kernel runs the same `peek` as a BPF program, through the module `filter`.

#![no_std]

mod control;
#[cfg(target_arch = "x86_64")]
pub mod filter;
mod hardware;
pub mod layout;
pub mod packet;
mod program;
pub mod registers;
mod word;

pub use control::{ControlBlock, Stamp};
pub use hardware::Hardware;
pub use program::Program;
pub use word::Word;
