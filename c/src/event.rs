//! An event's bytes and its priority.
#![allow(unsafe_code)]

use std::mem::ManuallyDrop;
use std::ptr;

use serde::ser::SerializeTuple;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::aligned::Aligned;
use crate::bytes::Bytes;

/// The runtime's limit, less what the priority and the size take.
pub const PW_MAX_EVENT: usize = (4 << 20) - 8;

const WORDS: usize = 3;
pub const INLINE: usize = 8 * WORDS;

/// It has no enum and no owning field, so that the compiler can keep a new one in registers.
#[repr(C, align(16))]
pub struct Event {
    /// The bytes, or else the address of an [`Aligned`] that it owns.
    words: [u64; WORDS],
    size: u32,
    priority: u8,
    is_allocated: bool,
}

impl Event {
    /// There may be [`PW_MAX_EVENT`] bytes.
    #[inline(always)]
    pub fn new(priority: u8, bytes: &[u8]) -> Self {
        let word = |index: usize| first_word(bytes.get(8 * index..).unwrap_or_default());
        let is_allocated = bytes.len() > INLINE;
        Self {
            words: match is_allocated {
                true => [allocate(bytes), 0, 0],
                false => [word(0), word(1), word(2)],
            },
            size: bytes.len() as u32,
            priority,
            is_allocated,
        }
    }

    #[inline]
    pub fn priority(&self) -> u8 {
        self.priority
    }

    /// They are aligned as `malloc` aligns.
    #[inline(always)]
    pub fn bytes(&self) -> &[u8] {
        let start = match self.is_allocated {
            true => ptr::with_exposed_provenance(self.words[0] as usize),
            false => self.words.as_ptr().cast(),
        };
        // SAFETY: `new` has put so many bytes there.
        unsafe { std::slice::from_raw_parts(start, self.size as usize) }
    }
}

#[inline(never)]
fn allocate(bytes: &[u8]) -> u64 {
    ManuallyDrop::new(Aligned::copy_of(bytes))
        .for_c()
        .expose_provenance() as u64
}

/// Apart, and unable to unwind, so that a drop is small enough to be inlined.
///
/// # Safety
/// The address is from [`allocate`], for so many bytes, and is not used again.
#[inline(never)]
unsafe extern "C" fn free(address: u64, size: u32) {
    // SAFETY: by the caller's promise.
    drop(unsafe {
        Aligned::from_parts(
            ptr::with_exposed_provenance_mut(address as usize),
            size as usize,
        )
    });
}

impl Clone for Event {
    #[inline]
    fn clone(&self) -> Self {
        let mut words = self.words;
        if self.is_allocated {
            words[0] = allocate(self.bytes());
        }
        Self { words, ..*self }
    }
}

impl Drop for Event {
    #[inline(always)]
    fn drop(&mut self) {
        if self.is_allocated {
            // SAFETY: it owns that address.
            unsafe { free(self.words[0], self.size) };
        }
    }
}

/// Up to eight bytes as a word. Copying them one by one would stall the processor once it loads the word.
#[inline(always)]
fn first_word(bytes: &[u8]) -> u64 {
    if bytes.is_empty() {
        return 0;
    }
    let word = match (bytes.first_chunk(), bytes.first_chunk(), bytes.last_chunk()) {
        (Some(word), ..) => u64::from_le_bytes(*word),
        (_, Some(low), Some(high)) => {
            let [low, high] = [low, high].map(|half| u64::from(u32::from_le_bytes(*half)));
            low | high << (8 * (bytes.len() - 4))
        }
        _ => (bytes.iter().rev()).fold(0, |word, byte| word << 8 | u64::from(*byte)),
    };
    word.to_le()
}

/// Snapshots hold the priority and then the bytes.
impl Serialize for Event {
    #[inline(always)]
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        let bytes = Bytes(self.bytes());
        if to.is_human_readable() {
            return (self.size > 0).then_some(bytes).serialize(to);
        }
        let mut parts = to.serialize_tuple(2)?;
        parts.serialize_element(&{ self.priority })?;
        parts.serialize_element(&bytes)?;
        parts.end()
    }
}

impl<'de> Deserialize<'de> for Event {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let (priority, bytes) = Deserialize::deserialize(from)?;
        Ok(Self::new(priority, bytes))
    }
}
