//! A normal distribution within bounds.

use std::f64::consts::{SQRT_2, TAU};

use crate::model::rng::Rng;

/// In deviations. Not far beyond, the normal density rounds to 0.
pub const FARTHEST: f64 = 30.0;

#[derive(Clone)]
pub struct TruncatedNormal {
    pub mean: f64,
    pub sd: f64,
    pub low: f64,
    pub high: f64,
}

/// The bounds in deviations, mirrored if both are below the mean.
struct Standard {
    low: f64,
    high: f64,
    sign: f64,
}

impl TruncatedNormal {
    fn standard(&self) -> Standard {
        let [low, high] = [self.low, self.high].map(|bound| (bound - self.mean) / self.sd);
        let (low, high, sign) = if high < 0.0 {
            (-high, -low, -1.0)
        } else {
            (low, high, 1.0)
        };
        Standard { low, high, sign }
    }

    fn value(&self, deviations: f64) -> f64 {
        (self.mean + self.sd * deviations).clamp(self.low, self.high)
    }

    pub fn is_too_far(&self) -> bool {
        self.standard().low > FARTHEST
    }

    /// Robert's rejection (1995), which accepts a good share of its draws wherever the bounds are.
    pub fn draw(&self, rng: &mut Rng) -> f64 {
        let Standard { low, high, sign } = self.standard();
        let peak = low.max(0.0);
        let rate = (peak + (peak * peak + 4.0).sqrt()) / 2.0;
        loop {
            let (x, log_chance) = if (high - low) * rate < 2.0 {
                let x = low + (high - low) * rng.uniform();
                (x, (peak * peak - x * x) / 2.0)
            } else if low > 0.0 {
                let x = low + rng.exponential(1.0) / rate;
                (x, -(x - rate) * (x - rate) / 2.0)
            } else {
                (rng.normal(0.0, 1.0), 0.0)
            };
            if (low..=high).contains(&x) && -rng.exponential(1.0) <= log_chance {
                return self.value(sign * x);
            }
        }
    }

    pub fn expectation(&self) -> f64 {
        let Standard { low, high, sign } = self.standard();
        // Differences of so near values would be all rounding.
        if high - low < 1e-5 {
            return (self.low + self.high) / 2.0;
        }
        let density = |x: f64| libm::exp(-x * x / 2.0) / TAU.sqrt();
        let tail = |x: f64| libm::erfc(x / SQRT_2) / 2.0;
        self.value(sign * (density(low) - density(high)) / (tail(low) - tail(high)))
    }
}
