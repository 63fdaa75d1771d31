//! Each object's random numbers.

use rand_core::{RngCore, SeedableRng};
use rand_xoshiro::Xoroshiro128PlusPlus;

use crate::digest::mix;

/// An object's own generator (xoroshiro128++), which is rolled back with the object.
///
/// Its values depend only on the seed and the object's id, and are the same on every platform.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Rng(Xoroshiro128PlusPlus);

impl Rng {
    /// The generator that `object` starts with under `seed`.
    pub(crate) fn new(seed: u64, object: u32) -> Self {
        // Two Feistel rounds: distinct pairs give distinct states, and each half depends on both.
        let low = mix(u64::from(object) ^ mix(seed ^ 0x9e37_79b9_7f4a_7c15));
        let high = mix(seed ^ mix(low ^ 0xd1b5_4a32_d192_ed03));
        let state = u128::from(high) << 64 | u128::from(low);
        Self(Xoroshiro128PlusPlus::from_seed(state.to_le_bytes()))
    }

    /// A number in [0, 1).
    #[inline]
    pub fn uniform(&mut self) -> f64 {
        (self.next_u64() >> 11) as f64 / (1u64 << 53) as f64
    }

    /// A whole number in `0..bound`. No value is more likely than another by over 2⁻⁶⁴.
    ///
    /// # Panics
    /// If `bound` is 0.
    #[inline]
    #[track_caller]
    pub fn below(&mut self, bound: u32) -> u32 {
        assert!(bound > 0, "no number is below 0");
        ((u128::from(self.next_u64()) * u128::from(bound)) >> 64) as u32
    }

    /// An exponentially distributed number with this mean.
    #[inline]
    pub fn exponential(&mut self, mean: f64) -> f64 {
        mean * -libm::log(1.0 - self.uniform())
    }

    /// A normally distributed number, by Marsaglia's polar method.
    pub fn normal(&mut self, mean: f64, deviation: f64) -> f64 {
        loop {
            let (x, y) = (2.0 * self.uniform() - 1.0, 2.0 * self.uniform() - 1.0);
            let square = x * x + y * y;
            if square > 0.0 && square < 1.0 {
                return mean + deviation * x * (-2.0 * libm::log(square) / square).sqrt();
            }
        }
    }
}

impl RngCore for Rng {
    #[inline]
    fn next_u32(&mut self) -> u32 {
        (self.next_u64() >> 32) as u32
    }

    #[inline]
    fn next_u64(&mut self) -> u64 {
        self.0.next_u64()
    }

    fn fill_bytes(&mut self, bytes: &mut [u8]) {
        self.0.fill_bytes(bytes);
    }
}
