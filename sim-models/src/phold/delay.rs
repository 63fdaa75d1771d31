//! The random part of a delay.

use peekwarp::Rng;
use serde::{Deserialize, Serialize};

/// Above this mean, the chance of a Poisson delay of 0 is too small for an `f64`.
pub const MOST_POISSON_MEAN: f64 = 700.0;

/// The distribution of the random part of a delay.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Delay {
    /// Exponential.
    #[default]
    Exponential,
    /// Uniform, from 0 to twice the mean.
    Uniform,
    /// A whole number by Poisson's law, so many events tie.
    Poisson,
    /// Always the mean, so all events tie.
    Constant,
}

impl Delay {
    #[inline]
    pub(super) fn draw(self, mean: f64, rng: &mut Rng) -> f64 {
        match self {
            Self::Exponential => rng.exponential(mean),
            Self::Uniform => 2.0 * mean * rng.uniform(),
            Self::Poisson => poisson(mean, rng),
            Self::Constant => mean,
        }
    }
}

#[cold]
fn poisson(mean: f64, rng: &mut Rng) -> f64 {
    let (floor, mut product, mut count) = (libm::exp(-mean), rng.uniform(), 0.0);
    while product > floor {
        product *= rng.uniform();
        count += 1.0;
    }
    count
}
