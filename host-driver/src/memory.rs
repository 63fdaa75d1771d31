//! Mapped memory that another thread, process or device also touches.

#![allow(unsafe_code)]

use std::fs::File;
use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use memmap2::{MmapMut, MmapOptions, MmapRaw};
use peekwarp_firmware::{ControlBlock, Word};

/// A shared mapping. Its clones are the same memory.
///
/// Every access is one aligned 32-bit atomic, as the card's bus requires, so that no other party
/// can cause a data race. An address outside the mapping panics.
#[derive(Clone, Debug)]
pub struct Memory(Arc<MmapRaw>);

impl Memory {
    /// Maps `bytes` of zeros.
    pub fn anonymous(bytes: usize) -> io::Result<Self> {
        Ok(Self(Arc::new(MmapMut::map_anon(bytes)?.into())))
    }

    /// Maps `bytes` of `file`, from an `offset` that is a multiple of four.
    pub fn map(file: &File, offset: u64, bytes: usize) -> io::Result<Self> {
        if !offset.is_multiple_of(4) || file.metadata()?.len() < offset + bytes as u64 {
            let problem = format!("the file has no {bytes} aligned bytes at offset {offset}");
            return Err(io::Error::new(io::ErrorKind::InvalidInput, problem));
        }
        let map = MmapOptions::new().offset(offset).len(bytes).map_raw(file)?;
        Ok(Self(Arc::new(map)))
    }

    /// Maps a file of zeros that has no name, or plain memory where the system has no such files.
    pub(crate) fn unnamed_file(bytes: usize) -> io::Result<Self> {
        #[cfg(target_os = "linux")]
        return Self::map(&crate::linux::unnamed_file(bytes)?, 0, bytes);
        #[cfg(not(target_os = "linux"))]
        Self::anonymous(bytes)
    }

    /// Maps `bytes` of a kernel's object, which refuses if it has fewer.
    #[cfg(all(target_os = "linux", target_arch = "x86_64"))]
    pub(crate) fn map_descriptor(
        descriptor: std::os::fd::BorrowedFd,
        bytes: usize,
    ) -> io::Result<Self> {
        let map = MmapOptions::new().len(bytes).map_raw(&descriptor)?;
        Ok(Self(Arc::new(map)))
    }

    /// The whole mapping.
    #[inline]
    pub fn words(&self) -> &[AtomicU32] {
        // SAFETY: the mapping is aligned, lives as long as `self`, and is reached only as atomics.
        unsafe { std::slice::from_raw_parts(self.0.as_ptr().cast(), self.0.len() / 4) }
    }

    /// Reads the big-endian word at `address`.
    #[inline]
    pub fn get(&self, address: u32) -> u32 {
        self.words()[address as usize / 4].get()
    }

    /// Writes the big-endian word at `address`.
    #[inline]
    pub fn set(&self, address: u32, value: u32) {
        self.words()[address as usize / 4].set(value);
    }

    /// Fills `bytes` from `address`, a multiple of four.
    #[inline]
    pub fn read(&self, address: u32, bytes: &mut [u8]) {
        let words = &self.words()[address as usize / 4..][..bytes.len().div_ceil(4)];
        let (whole, rest) = bytes.as_chunks_mut();
        // Relaxed, here and in `write`: a `set` and a `get` hand the bytes over.
        for (chunk, word) in whole.iter_mut().zip(words) {
            *chunk = word.load(Relaxed).to_ne_bytes();
        }
        if !rest.is_empty() {
            let last = words[whole.len()].load(Relaxed).to_ne_bytes();
            rest.copy_from_slice(&last[..rest.len()]);
        }
    }

    /// Writes `bytes` at `address`, a multiple of four, and zeros to the end of the last word.
    #[inline]
    pub fn write(&self, address: u32, bytes: &[u8]) {
        let words = &self.words()[address as usize / 4..][..bytes.len().div_ceil(4)];
        let (whole, rest) = bytes.as_chunks();
        for (chunk, word) in whole.iter().zip(words) {
            word.store(u32::from_ne_bytes(*chunk), Relaxed);
        }
        if !rest.is_empty() {
            let last = std::array::from_fn(|i| rest.get(i).copied().unwrap_or(0));
            words[whole.len()].store(u32::from_ne_bytes(last), Relaxed);
        }
    }

    /// The control block at `address`.
    #[inline]
    pub(crate) fn control_block(&self, address: u32) -> &ControlBlock<AtomicU32> {
        let words = &self.words()[address as usize / 4..][..size_of::<ControlBlock<u32>>() / 4];
        // SAFETY: a block is `repr(C)` and made of just this many words.
        unsafe { &*words.as_ptr().cast() }
    }

    /// The socket filter's slot at `address`.
    #[cfg(all(target_os = "linux", target_arch = "x86_64"))]
    #[inline]
    pub(crate) fn slot(&self, address: u32) -> &peekwarp_firmware::filter::Slot<AtomicU32> {
        type Slot = peekwarp_firmware::filter::Slot<AtomicU32>;
        let words = &self.words()[address as usize / 4..][..size_of::<Slot>() / 4];
        let slot = words.as_ptr().cast::<Slot>();
        assert!(slot.is_aligned());
        // SAFETY: a slot is `repr(C)`, and made of atomic words and padding, just this many in all.
        unsafe { &*slot }
    }
}
