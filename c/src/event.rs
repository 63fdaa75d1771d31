//! An event's bytes and its priority, in two forms. The kernel is compiled for each, since it has less to do for an
//! event that cannot own memory.
#![allow(unsafe_code)]

use std::mem::ManuallyDrop;
use std::ptr;

use peekwarp::{Context, Error, Result};
use serde::de::{self, DeserializeOwned};
use serde::ser::SerializeTuple;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::aligned::Aligned;
use crate::bytes::Bytes;
use crate::call::AnyContext;
use crate::model::CModel;

/// The runtime's limit, less what the priority and the size take.
pub const PW_MAX_EVENT: usize = (4 << 20) - 8;
pub const PW_SMALL_EVENT: usize = 24;

pub trait Event: Clone + Send + Serialize + DeserializeOwned + 'static {
    /// There may be [`PW_MAX_EVENT`] bytes.
    fn new(priority: u8, bytes: &[u8]) -> Result<Self>;
    fn priority(&self) -> u8;
    /// They are aligned as `malloc` aligns.
    fn bytes(&self) -> &[u8];
    fn erase(cx: &mut Context<CModel<Self>>) -> AnyContext<'_>;
}

/// That of a model with `small_events`.
#[derive(Clone, Copy)]
#[repr(C, align(16))]
pub struct SmallEvent {
    words: [u64; PW_SMALL_EVENT / 8],
    size: u32,
    priority: u8,
    /// Only within an [`AnyEvent`]: the first word is the address of an [`Aligned`], which that owns.
    is_allocated: bool,
}

/// It has no enum and no owning field, so that the compiler can keep a new one in registers.
pub struct AnyEvent(SmallEvent);

impl Event for SmallEvent {
    #[inline(always)]
    fn new(priority: u8, bytes: &[u8]) -> Result<Self> {
        if bytes.len() > PW_SMALL_EVENT {
            return Err(not_small(bytes.len()));
        }
        let word = |index: usize| first_word(bytes.get(8 * index..).unwrap_or_default());
        Ok(Self {
            words: [word(0), word(1), word(2)],
            size: bytes.len() as u32,
            priority,
            is_allocated: false,
        })
    }

    #[inline]
    fn priority(&self) -> u8 {
        self.priority
    }

    #[inline(always)]
    fn bytes(&self) -> &[u8] {
        // SAFETY: `new` has put so many bytes there.
        unsafe { std::slice::from_raw_parts(self.words.as_ptr().cast(), self.size as usize) }
    }

    #[inline(always)]
    fn erase(cx: &mut Context<CModel<Self>>) -> AnyContext<'_> {
        AnyContext::Small(cx)
    }
}

impl Event for AnyEvent {
    #[inline(always)]
    fn new(priority: u8, bytes: &[u8]) -> Result<Self> {
        if bytes.len() <= PW_SMALL_EVENT {
            return SmallEvent::new(priority, bytes).map(Self);
        }
        Ok(Self(SmallEvent {
            words: [allocate(bytes), 0, 0],
            size: bytes.len() as u32,
            priority,
            is_allocated: true,
        }))
    }

    #[inline]
    fn priority(&self) -> u8 {
        self.0.priority
    }

    #[inline(always)]
    fn bytes(&self) -> &[u8] {
        if !self.0.is_allocated {
            return self.0.bytes();
        }
        let start = ptr::with_exposed_provenance(self.0.words[0] as usize);
        // SAFETY: `new` has put so many bytes there.
        unsafe { std::slice::from_raw_parts(start, self.0.size as usize) }
    }

    #[inline(always)]
    fn erase(cx: &mut Context<CModel<Self>>) -> AnyContext<'_> {
        AnyContext::Any(cx)
    }
}

#[cold]
fn not_small(size: usize) -> Error {
    Error::new(format_args!(
        "the event has {size} bytes, and with `small_events` the limit is {PW_SMALL_EVENT}"
    ))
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

impl Clone for AnyEvent {
    #[inline]
    fn clone(&self) -> Self {
        let mut copy = self.0;
        if copy.is_allocated {
            copy.words[0] = allocate(self.bytes());
        }
        Self(copy)
    }
}

impl Drop for AnyEvent {
    #[inline(always)]
    fn drop(&mut self) {
        if self.0.is_allocated {
            // SAFETY: it owns that address.
            unsafe { free(self.0.words[0], self.0.size) };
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

/// Snapshots hold the priority and then the bytes, in either form.
macro_rules! stored {
    ($($form:ty),*) => {$(
        impl Serialize for $form {
            #[inline(always)]
            fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
                let bytes = self.bytes();
                if to.is_human_readable() {
                    return (!bytes.is_empty()).then_some(Bytes(bytes)).serialize(to);
                }
                let mut parts = to.serialize_tuple(2)?;
                parts.serialize_element(&self.priority())?;
                parts.serialize_element(&Bytes(bytes))?;
                parts.end()
            }
        }

        impl<'de> Deserialize<'de> for $form {
            fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
                let (priority, bytes) = Deserialize::deserialize(from)?;
                Self::new(priority, bytes).map_err(de::Error::custom)
            }
        }
    )*};
}

stored!(SmallEvent, AnyEvent);
