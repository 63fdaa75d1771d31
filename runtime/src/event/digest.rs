//! The checksum by which two runs are known to have given one answer.

use std::fmt;

use serde::{Deserialize, Serialize};
use serde_json::Value;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::order::Key;

/// A checksum of each committed event's time, depth, sender and target, and of the results.
///
/// It is the same on every backend and under every placement. It prints as 16 hexadecimal digits.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Digest(u64);

impl Digest {
    /// `events` is the wrapping sum of [`term`] over the committed events.
    pub(crate) fn new(events: u64, mut results: Value) -> Self {
        // Another crate in the build can make `serde_json` keep maps in order of insertion.
        results.sort_all_objects();
        Self(xxh3_64_with_seed(results.to_string().as_bytes(), events))
    }
}

impl fmt::Display for Digest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:016x}", self.0)
    }
}

impl fmt::Debug for Digest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// One event's share. The shares are summed, so workers can add theirs in any order.
#[inline]
pub fn term(key: Key, target: u32) -> u64 {
    let route = u64::from(key.sender) << 32 | u64::from(target);
    let route = fold(
        route ^ 0xf39c_c060_5ced_c835,
        0x9e37_79b9_7f4a_7c15 ^ u64::from(key.depth()) << 1,
    );
    fold(route ^ key.time.bits(), 0xbf58_476d_1ce4_e5b9)
}

/// A full product, its halves folded together.
#[inline]
fn fold(a: u64, b: u64) -> u64 {
    let product = u128::from(a) * u128::from(b);
    (product >> 64) as u64 ^ product as u64
}

/// The finalizer of SplitMix64: a bijection in which every bit affects every other.
#[inline]
pub fn mix(x: u64) -> u64 {
    let x = (x ^ (x >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let x = (x ^ (x >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    x ^ (x >> 31)
}
