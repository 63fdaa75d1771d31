//! How each family is drawn. `rand_distr` would change its bits with the features of other crates in a
//! build, and with its own releases. These use only `libm`, and must never change.

use std::path::PathBuf;
use std::sync::{Arc, OnceLock};

use super::truncated_normal::TruncatedNormal;
use crate::model::rng::Rng;

#[derive(Clone)]
pub enum Family {
    Constant(f64),
    Uniform {
        low: f64,
        high: f64,
    },
    Exponential {
        mean: f64,
    },
    Normal {
        mean: f64,
        sd: f64,
    },
    // These two are boxed, so that the others stay small.
    TruncatedNormal(Box<TruncatedNormal>),
    Beta(Box<Beta>),
    Lognormal {
        mu: f64,
        sigma: f64,
    },
    Gamma {
        shape: f64,
        scale: f64,
    },
    Weibull {
        shape: f64,
        scale: f64,
    },
    Triangular {
        low: f64,
        mode: f64,
        high: f64,
    },
    Pareto {
        shape: f64,
        scale: f64,
    },
    Poisson {
        mean: f64,
    },
    /// Each value has a weight above 0, and the sum of the weights up to its own.
    Choice(Arc<[(f64, f64)]>),
    Samples {
        file: PathBuf,
        values: Arc<OnceLock<Arc<[f64]>>>,
    },
}

#[derive(Clone)]
pub struct Beta {
    pub alpha: f64,
    pub beta: f64,
    pub low: f64,
    pub high: f64,
}

impl Beta {
    fn at(&self, share: f64) -> f64 {
        (self.low + (self.high - self.low) * share).min(self.high)
    }

    /// X / (X + Y) of two gamma numbers, by their logarithms: with small shapes both may round to 0.
    fn draw(&self, rng: &mut Rng) -> f64 {
        let mut log_gamma =
            |shape: f64| libm::log(gamma(shape + 1.0, rng)) - rng.exponential(1.0) / shape;
        let (x, y) = (log_gamma(self.alpha), log_gamma(self.beta));
        self.at(1.0 / (1.0 + libm::exp(y - x)))
    }
}

impl Family {
    pub fn draw(&self, rng: &mut Rng) -> f64 {
        match *self {
            Self::Constant(value) => value,
            Self::Uniform { low, high } => low + (high - low) * rng.uniform(),
            Self::Exponential { mean } => rng.exponential(mean),
            Self::Normal { mean, sd } => rng.normal(mean, sd),
            Self::TruncatedNormal(ref normal) => normal.draw(rng),
            Self::Beta(ref beta) => beta.draw(rng),
            Self::Lognormal { mu, sigma } => libm::exp(rng.normal(mu, sigma)),
            Self::Gamma { shape, scale } => scale * gamma(shape, rng),
            Self::Weibull { shape, scale } => scale * libm::pow(rng.exponential(1.0), 1.0 / shape),
            Self::Triangular { low, mode, high } => match rng.uniform() * (high - low) {
                below if below < mode - low => low + (below * (mode - low)).sqrt(),
                below => high - ((high - low - below) * (high - mode)).sqrt(),
            },
            Self::Pareto { shape, scale } => scale * libm::exp(rng.exponential(1.0) / shape),
            Self::Poisson { mean } => poisson(mean, rng),
            Self::Choice(ref options) => {
                let (last, drawn) = (options.len() - 1, rng.uniform());
                options[options[..last].partition_point(|(_, sum)| *sum <= drawn * options[last].1)]
                    .0
            }
            Self::Samples { .. } => {
                let values = self.samples();
                values[rng.below(values.len() as u32) as usize]
            }
        }
    }

    fn samples(&self) -> &[f64] {
        let Self::Samples { file, values } = self else {
            return &[];
        };
        values.get().unwrap_or_else(|| {
            panic!(
                "{} has not been read: call the distribution's `load` in `prepare`",
                file.display()
            )
        })
    }

    pub fn mean(&self) -> f64 {
        match *self {
            Self::Constant(mean)
            | Self::Exponential { mean }
            | Self::Normal { mean, .. }
            | Self::Poisson { mean } => mean,
            Self::Uniform { low, high } => (low + high) / 2.0,
            Self::TruncatedNormal(ref normal) => normal.expectation(),
            Self::Beta(ref beta) => beta.at(beta.alpha / (beta.alpha + beta.beta)),
            Self::Lognormal { mu, sigma } => libm::exp(mu + sigma * sigma / 2.0),
            Self::Gamma { shape, scale } => shape * scale,
            Self::Weibull { shape, scale } => scale * libm::tgamma(1.0 + 1.0 / shape),
            Self::Triangular { low, mode, high } => (low + mode + high) / 3.0,
            Self::Pareto { shape, scale } => scale * shape / (shape - 1.0).max(0.0),
            Self::Choice(ref options) => {
                let add = |(total, before), &(value, sum)| (total + value * (sum - before), sum);
                let (total, sum) = options.iter().fold((0.0, 0.0), add);
                total / sum
            }
            Self::Samples { .. } => {
                self.samples().iter().sum::<f64>() / self.samples().len() as f64
            }
        }
    }

    pub fn min(&self) -> f64 {
        match *self {
            Self::Constant(low)
            | Self::Uniform { low, .. }
            | Self::Triangular { low, .. }
            | Self::Pareto { scale: low, .. } => low,
            Self::TruncatedNormal(ref normal) => normal.low,
            Self::Beta(ref beta) => beta.low,
            Self::Normal { mean, sd } => {
                if sd > 0.0 {
                    f64::NEG_INFINITY
                } else {
                    mean
                }
            }
            Self::Choice(ref options) => options
                .iter()
                .map(|(value, _)| *value)
                .fold(f64::INFINITY, f64::min),
            Self::Samples { .. } => self.samples().iter().copied().fold(f64::INFINITY, f64::min),
            _ => 0.0,
        }
    }
}

/// Marsaglia and Tsang's method (2000).
fn gamma(shape: f64, rng: &mut Rng) -> f64 {
    if shape < 1.0 {
        return gamma(shape + 1.0, rng) * libm::exp(-rng.exponential(1.0) / shape);
    }
    let d = shape - 1.0 / 3.0;
    loop {
        let x = rng.normal(0.0, 1.0);
        let root = 1.0 + x / (9.0 * d).sqrt();
        let v = root * root * root;
        if v > 0.0 && -rng.exponential(1.0) < x * x / 2.0 + d * (1.0 - v + libm::log(v)) {
            return d * v;
        }
    }
}

/// Counts arrivals if the mean is small, and else takes Hörmann's transformed rejection (1993).
fn poisson(mean: f64, rng: &mut Rng) -> f64 {
    if mean < 10.0 {
        let (mut count, mut time) = (0.0, rng.exponential(1.0));
        while time < mean {
            (count, time) = (count + 1.0, time + rng.exponential(1.0));
        }
        return count;
    }
    let b = 0.931 + 2.53 * mean.sqrt();
    let a = -0.059 + 0.02483 * b;
    loop {
        let (u, v) = (rng.uniform() - 0.5, rng.uniform());
        let edge = 0.5 - u.abs();
        let count = ((2.0 * a / edge + b) * u + mean + 0.43).floor();
        if edge >= 0.07 && v <= 0.9277 - 3.6224 / (b - 2.0) {
            return count;
        }
        let hat = v * (1.1239 + 1.1328 / (b - 3.4)) / (a / (edge * edge) + b);
        let is_possible = count >= 0.0 && (edge >= 0.013 || v <= edge);
        if is_possible
            && libm::log(hat) <= count * libm::log(mean) - mean - libm::lgamma(count + 1.0)
        {
            return count;
        }
    }
}
