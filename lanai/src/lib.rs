//! The control program as LANai 4 machine code, and a strict emulator of that processor.

#[cfg(feature = "cross")]
pub mod cross;
mod disassemble;
mod instruction;
mod processor;

pub use disassemble::{Disassembly, Listing};
pub use processor::{Bus, Cause, Cpu, Fault};
