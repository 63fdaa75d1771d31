//! Peekwarp's control program as LANai 4 machine code, and a strict emulator of that processor.
//!
//! This crate serves `peekwarp`, and its API may change in any release.
//!
//! [`image`] is the firmware. [`Lanai`] runs it on the driver's emulated board, and on Linux an
//! `EmulatedDevice` puts that board behind the files of a PCI device. The feature `cross` adds the
//! build of the image from its Rust source.
//!
//! The image has run only in emulation, never on a card. So the [`Cpu`] never guesses: whatever
//! the chip lacks, leaves undefined, or is not known to do is a [`Fault`].

#[cfg(feature = "cross")]
pub mod cross;
#[cfg(target_os = "linux")]
mod device;
mod disassemble;
mod instruction;
mod lanai;
mod processor;

#[cfg(target_os = "linux")]
pub use device::EmulatedDevice;
pub use disassemble::{Disassembly, Listing};
pub use lanai::Lanai;
use peekwarp_driver::Image;
pub use processor::{Bus, Cause, Cpu, Fault};

/// The bytes of memory on the usual board, which the image and its buffers must fit.
pub const CARD_MEMORY: u32 = 256 << 10;

/// The control program, built for the LANai 4.
pub fn image() -> Image {
    Image::parse(include_bytes!("../firmware.img")).expect("the tests check the image")
}
