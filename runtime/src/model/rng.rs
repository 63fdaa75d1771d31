//! Each object's random numbers.

use std::cell::Cell;
use std::sync::LazyLock;

use rand_core::{RngCore, SeedableRng};
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::event::digest::mix;

/// SplitMix64's step.
const GAMMA: u64 = 0x9e37_79b9_7f4a_7c15;

/// An object's own generator (xoroshiro128++), which is rolled back with the object.
///
/// Its values depend only on the seed and the object's id, and are the same on every platform.
///
/// A handler gets it from [`Context::rng`](crate::Context::rng), and a test can make one:
///
/// ```
/// use peekwarp::Rng;
/// use peekwarp::rand_core::SeedableRng;
///
/// let mut rng = Rng::seed_from_u64(1);
/// let total: f64 = (0..10_000).map(|_| rng.exponential(2.0)).sum();
/// assert!((total / 10_000.0 - 2.0).abs() < 0.1);
/// ```
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(from = "(u64, u64)")]
// Written out, since the event loop must copy the two words one by one: see `ObjectMeta`.
pub struct Rng(pub(crate) u64, pub(crate) u64);

impl Rng {
    /// The generator that `object` starts with under `seed`.
    pub(crate) fn new(seed: u64, object: u32) -> Self {
        // Two Feistel rounds: distinct pairs give distinct states, and each half depends on both.
        let low = mix(u64::from(object) ^ mix(seed ^ GAMMA));
        let high = mix(seed ^ mix(low ^ 0xd1b5_4a32_d192_ed03));
        let state = u128::from(high) << 64 | u128::from(low);
        Self::from_seed(state.to_le_bytes())
    }

    pub(crate) fn for_purpose(seed: u64, object: u32, purpose: &str) -> Self {
        Self::new(xxh3_64_with_seed(purpose.as_bytes(), seed), object)
    }

    /// Has every generator that this thread reads during `read` go on with other numbers, if there is a
    /// `seed`. Those in states can be reached in no other way.
    pub(crate) fn reseeding<T>(seed: Option<u64>, read: impl FnOnce() -> T) -> T {
        NEW_SEED.set(seed);
        let result = read();
        NEW_SEED.set(None);
        result
    }

    /// A number in [0, 1).
    #[inline]
    pub fn uniform(&mut self) -> f64 {
        unit(self.next_u64())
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
        mean * self.standard_exponential(&ZIGGURAT)
    }

    #[inline(always)]
    fn standard_exponential(&mut self, ziggurat: &Ziggurat) -> f64 {
        let bits = self.next_u64();
        let layer = usize::from(bits as u8);
        let x = unit(bits) * ziggurat.widths[layer];
        if x < ziggurat.widths[layer + 1] {
            x
        } else {
            self.beyond_core(ziggurat, layer, x)
        }
    }

    /// The one draw in fifty that falls in the tail, or where the curve crosses its layer.
    #[cold]
    fn beyond_core(&mut self, ziggurat: &Ziggurat, layer: usize, x: f64) -> f64 {
        if layer == 0 {
            return TAIL + self.standard_exponential(ziggurat);
        }
        let (bottom, top) = (ziggurat.heights[layer], ziggurat.heights[layer + 1]);
        let is_under_curve = bottom + (top - bottom) * self.uniform() < libm::exp(-x);
        if is_under_curve {
            x
        } else {
            self.standard_exponential(ziggurat)
        }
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

/// The upper 53 bits as a number in [0, 1).
#[inline]
fn unit(bits: u64) -> f64 {
    (bits >> 11) as f64 / (1u64 << 53) as f64
}

/// Where the tail begins, if 256 layers of equal area are to cover the exponential density.
const TAIL: f64 = 7.697_117_470_131_05;

/// The layers of Marsaglia and Tsang's ziggurat method (2000), which spares most draws a logarithm.
struct Ziggurat {
    widths: [f64; 257],
    heights: [f64; 257],
}

static ZIGGURAT: LazyLock<Ziggurat> = LazyLock::new(|| {
    let area = (TAIL + 1.0) * libm::exp(-TAIL);
    let mut widths = [0.0; 257];
    (widths[0], widths[1]) = (TAIL + 1.0, TAIL);
    for layer in 1..255 {
        widths[layer + 1] = -libm::log(libm::exp(-widths[layer]) + area / widths[layer]);
    }
    Ziggurat {
        widths,
        heights: widths.map(|width| libm::exp(-width)),
    }
});

thread_local! {
    static NEW_SEED: Cell<Option<u64>> = const { Cell::new(None) };
}

/// From the two words that it is serialized as.
#[doc(hidden)]
impl From<(u64, u64)> for Rng {
    fn from((low, high): (u64, u64)) -> Self {
        let (low, high) = match NEW_SEED.get() {
            Some(seed) => (mix(low ^ mix(seed ^ GAMMA)), mix(high ^ mix(seed))),
            None => (low, high),
        };
        Self::from_seed((u128::from(high) << 64 | u128::from(low)).to_le_bytes())
    }
}

/// For trying out parts of a model outside a run.
impl SeedableRng for Rng {
    type Seed = [u8; 16];

    fn from_seed(seed: Self::Seed) -> Self {
        match u128::from_le_bytes(seed) {
            // That state would never change.
            0 => Self(mix(GAMMA), mix(GAMMA.wrapping_mul(2))),
            state => Self(state as u64, (state >> 64) as u64),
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
        let (first, both) = (self.0, self.0 ^ self.1);
        let result = first
            .wrapping_add(self.1)
            .rotate_left(17)
            .wrapping_add(first);
        *self = Self(
            first.rotate_left(49) ^ both ^ both << 21,
            both.rotate_left(28),
        );
        result
    }

    fn fill_bytes(&mut self, bytes: &mut [u8]) {
        for chunk in bytes.chunks_mut(8) {
            chunk.copy_from_slice(&self.next_u64().to_le_bytes()[..chunk.len()]);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The Kolmogorov-Smirnov distance, scaled so that 1.95 is passed by chance once in a thousand.
    fn distance(mut draw: impl FnMut(&mut Rng) -> f64, distribution: impl Fn(f64) -> f64) -> f64 {
        let (mut rng, count) = (Rng::new(1, 0), 400_000);
        let mut draws: Vec<_> = (0..count).map(|_| draw(&mut rng)).collect();
        draws.sort_by(f64::total_cmp);
        let gaps = (0..count)
            .zip(draws)
            .map(|(rank, x)| distribution(x) - f64::from(rank) / f64::from(count));
        gaps.map(f64::abs).fold(0.0, f64::max) * f64::from(count).sqrt()
    }

    #[test]
    fn the_generator_is_xoroshiro128_plus_plus() {
        for seed in [0, 1, u128::MAX / 7].map(u128::to_le_bytes) {
            let mut theirs = rand_xoshiro::Xoroshiro128PlusPlus::from_seed(seed);
            let mut ours = Rng::from_seed(seed);
            for length in 0..20 {
                let (mut expected, mut bytes) = (vec![0; length], vec![0; length]);
                theirs.fill_bytes(&mut expected);
                ours.fill_bytes(&mut bytes);
                assert_eq!((bytes, ours.next_u64()), (expected, theirs.next_u64()));
            }
        }
    }

    #[test]
    fn draws_follow_their_distributions() {
        assert!(distance(Rng::uniform, |x| x) < 1.95);
        assert!(distance(|rng| rng.exponential(3.0), |x| 1.0 - libm::exp(-x / 3.0)) < 1.95);
        assert!(
            distance(
                |rng| rng.normal(1.0, 2.0),
                |x| libm::erfc((1.0 - x) / 8_f64.sqrt()) / 2.0
            ) < 1.95
        );
    }

    #[test]
    fn the_ziggurat_closes_and_its_tail_has_the_right_weight() {
        let top = ZIGGURAT.widths[255] * (1.0 - ZIGGURAT.heights[255]);
        assert!((top / (ZIGGURAT.widths[0] * ZIGGURAT.heights[1]) - 1.0).abs() < 1e-9);
        let mut rng = Rng::new(2, 0);
        let beyond = (0..4_000_000)
            .filter(|_| rng.exponential(1.0) > 9.0)
            .count();
        assert!(
            (420..570).contains(&beyond),
            "{beyond}, where 494 are expected"
        );
    }
}
