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
//!
//! | part | what faults |
//! | --- | --- |
//! | processor | the later chip's instructions, relative and special branches, interrupts, the user context |
//! | | a branch in a delay slot, a shift beyond 31, misaligned or missing memory |
//! | registers | one that is not modelled, a value of unknown effect, a read of unknown content |
//! | | a read of ISR just after a DMA starts |
//! | link | a send or a receive before VERSION is written, within 10 ms of that, or with the CRC off |
//! | | a route through more than three switches |
//! | DMA | a transfer that is empty, misaligned or on a busy engine; over 16 KiB to or from the host |
//! | | no write to SMP, EAR or LAR since the last transfer, or to RMP or `DMA_DIR` since reset |
//! | control register | a release before CLOCK is set, holding and releasing at once, the PCI interrupt, the wake pin |
//!
//! Where content is unknown, the emulator avoids zeros: in memory at power-up, in the general registers, ISR and the
//! clock after a reset, and in the bytes after a received packet's CRC.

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
