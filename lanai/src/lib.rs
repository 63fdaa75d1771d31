//! The control program as LANai 4 machine code, and a strict emulator of that processor.

#[cfg(feature = "cross")]
pub mod cross;
mod disassemble;
mod instruction;
mod lanai;
mod processor;

pub use disassemble::{Disassembly, Listing};
pub use lanai::Lanai;
pub use processor::{Bus, Cause, Cpu, Fault};

use peekwarp_driver::Image;

/// The control program, built for the LANai 4. It has run in emulation, and never on a card.
pub fn image() -> Image {
    Image::parse(include_bytes!("../firmware.img")).expect("the tests check the image")
}
