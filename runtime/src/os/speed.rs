//! How fast this host computes, so that a slow one can be given less.

use std::hint::black_box;
use std::time::{Duration, Instant};

/// They take a few microseconds.
const STEPS: u64 = 4096;

/// Chains of dependent multiplications a second. The best of some tries counts, since noise only slows one.
pub fn measure() -> f64 {
    let seconds = |_| {
        let began = Instant::now();
        black_box((0..STEPS).fold(black_box(3_u64), |bits, step| {
            bits.wrapping_mul(bits) ^ step
        }));
        began.elapsed().as_secs_f64()
    };
    1.0 / (0..4).map(seconds).fold(f64::MAX, f64::min).max(1e-7)
}

/// A `u128` would be converted in software.
#[inline]
pub fn nanoseconds(time: Duration) -> f32 {
    time.as_nanos() as u64 as f32
}
