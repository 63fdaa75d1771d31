//! Mapped memory that another thread, process or device also touches.

#![allow(unsafe_code)]

use std::io;
use std::sync::atomic::AtomicU32;

use memmap2::{MmapMut, MmapRaw};
use peekwarp_firmware::ControlBlock;

/// A mapping that is shared.
#[derive(Debug)]
pub struct Memory(MmapRaw);

impl Memory {
    /// Maps `bytes` of zeros.
    pub fn anonymous(bytes: usize) -> io::Result<Self> {
        Ok(Self(MmapMut::map_anon(bytes)?.into()))
    }

    /// The control block at `offset`.
    #[inline]
    pub fn control_block(&self, offset: usize) -> &ControlBlock<AtomicU32> {
        assert!(
            offset.is_multiple_of(4)
                && offset + size_of::<ControlBlock<AtomicU32>>() <= self.0.len()
        );
        // SAFETY: in bounds and aligned, and a block is only atomics, valid whatever their bits.
        unsafe { &*self.0.as_ptr().add(offset).cast() }
    }
}
