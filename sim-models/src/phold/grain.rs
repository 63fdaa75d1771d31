//! The work that stands for a real model's computation.

use std::hint::black_box;

use peekwarp::rand_core::RngCore;
use peekwarp::{Context, Model, Result};
use serde::{Deserialize, Serialize};

/// A step takes five cycles, so this is a microsecond at 3.5 GHz. It is a count and not a wait:
/// a worker that loses its core gets no work done meanwhile.
const STEPS_PER_MICROSECOND: u64 = 700;
const ODD: u64 = 0x9e37_79b9_7f4a_7c15;

/// How the work varies from event to event.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Grain {
    /// It is always the same.
    #[default]
    Fixed,
    /// It is exponentially distributed.
    Exponential,
}

impl Grain {
    /// Computes for about `mean_us` microseconds, and checks after each.
    #[inline(never)]
    pub(super) fn work<M: Model>(self, mean_us: f64, cx: &mut Context<M>) -> Result<()> {
        // Drawn from a copy of the generator, so that the grain changes no event, and scrambled,
        // so that it is independent of the handler's next draw.
        let mut bits = step(step(cx.rng().clone().next_u64()));
        let microseconds = match self {
            Self::Fixed => mean_us,
            Self::Exponential => -mean_us * libm::log((bits as f64 + 1.0) / u64::MAX as f64),
        };
        if cx.has_virtual_clock() {
            return cx.spend(microseconds.min(1e9));
        }
        let mut left = (microseconds * STEPS_PER_MICROSECOND as f64) as u64;
        while left > 0 {
            let steps = left.min(STEPS_PER_MICROSECOND);
            bits = black_box(compute(bits, steps));
            left -= steps;
            cx.check()?;
        }
        Ok(())
    }
}

/// Not inlined, so that it takes as long in a program that is not optimised.
#[inline(never)]
fn compute(bits: u64, steps: u64) -> u64 {
    (0..steps).fold(bits, |bits, _| step(bits))
}

fn step(bits: u64) -> u64 {
    (bits ^ bits >> 32).wrapping_mul(ODD)
}
