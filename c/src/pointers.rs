//! For `verify`: finds a pointer in bytes that should be plain.
//!
//! A copy of such bytes shares what they point to, and another node cannot follow it at all. A word counts as a
//! pointer if it is the address of memory in use, and its place has never held anything but those and zero. Two
//! small numbers side by side may look like an address now and then, but not always.
#![allow(unsafe_code)]

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};

use peekwarp::{Error, Result};

/// Linux puts stacks, heaps, libraries and position-independent programs here. Ordinary numbers lie below.
const ADDRESSES: Range<u64> = 1 << 46..1 << 48;

/// Relaxed: it is set before any thread starts.
static IS_ON: AtomicBool = AtomicBool::new(false);

/// For each kind and size of value, the words that have held a number.
type Numbers = BTreeMap<(&'static str, usize), Vec<bool>>;
static NUMBERS: Mutex<Numbers> = Mutex::new(BTreeMap::new());

pub fn turn_on() {
    IS_ON.store(true, Relaxed);
}

#[inline]
pub fn is_on() -> bool {
    IS_ON.load(Relaxed)
}

/// Its error does not name the address, which would differ between two runs of an event.
#[cold]
pub fn refuse_in(what: &'static str, bytes: &[u8], advice: &str) -> Result<()> {
    let (words, _) = bytes.as_chunks();
    let mut numbers = NUMBERS.lock().unwrap_or_else(PoisonError::into_inner);
    let numbers = (numbers.entry((what, words.len()))).or_insert_with(|| vec![false; words.len()]);
    for (index, (word, is_number)) in words.iter().zip(numbers).enumerate() {
        let word = u64::from_ne_bytes(*word);
        if word == 0 || *is_number {
            continue;
        }
        if ADDRESSES.contains(&word) && is_resident(word as usize) {
            let offset = 8 * index;
            return Err(Error::new(format_args!(
                "{what} holds a pointer at byte {offset}, which neither a rollback nor another node can follow. {advice}"
            )));
        }
        *is_number = true;
    }
    Ok(())
}

#[cfg(target_os = "linux")]
fn is_resident(address: usize) -> bool {
    let mut residence = 0;
    // SAFETY: neither call touches the page, and the second writes one byte for it.
    let status = unsafe {
        let page = address - address % libc::sysconf(libc::_SC_PAGESIZE) as usize;
        libc::mincore(std::ptr::without_provenance_mut(page), 1, &mut residence)
    };
    status == 0 && residence & 1 == 1
}

#[cfg(not(target_os = "linux"))]
fn is_resident(_address: usize) -> bool {
    false
}

/// The padding of a struct on a handler's stack holds what was there before: old pointers, and other bytes at
/// each run. Zeros are neither.
#[inline(never)]
pub fn clear_stack() {
    std::hint::black_box(&mut [0_u8; 16 << 10]);
}
