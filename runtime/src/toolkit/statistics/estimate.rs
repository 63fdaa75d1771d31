//! Means with confidence intervals, by Student's t.

use std::f64::consts::{FRAC_2_PI, FRAC_PI_2};

use serde::{Deserialize, Serialize};

/// What independent samples say of their mean.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Estimate {
    /// The samples' mean.
    pub mean: f64,
    /// The ends of the confidence interval. One sample gives none.
    pub interval: Option<[f64; 2]>,
    /// The number of samples.
    pub samples: usize,
}

impl Estimate {
    /// The level of confidence, unless another is given.
    pub const CONFIDENCE: f64 = 0.9;

    /// A value that has no interval.
    pub fn exact(mean: f64) -> Self {
        Self {
            mean,
            interval: None,
            samples: 1,
        }
    }

    /// With a 90% interval, by Student's t. `None` if there are no samples.
    pub fn of(samples: impl IntoIterator<Item = f64>) -> Option<Self> {
        Self::at(Self::CONFIDENCE, samples)
    }

    /// As [`of`](Self::of), at another level of `confidence`, such as 0.95.
    ///
    /// # Panics
    /// If that is not between 0 and 1.
    pub fn at(confidence: f64, samples: impl IntoIterator<Item = f64>) -> Option<Self> {
        assert!(
            confidence > 0.0 && confidence < 1.0,
            "a confidence of {confidence} is not between 0 and 1"
        );
        // Welford's method, by which equal samples have exactly no spread.
        let (mut count, mut mean, mut squares) = (0, 0.0, 0.0);
        for sample in samples {
            count += 1;
            let step = sample - mean;
            mean += step / count as f64;
            squares += step * (sample - mean);
        }
        let interval = (count > 1).then(|| {
            let error = (squares / (count - 1) as f64 / count as f64).sqrt();
            let reach = critical_value(confidence, count - 1) * error;
            [mean - reach, mean + reach]
        });
        (count > 0).then_some(Self {
            mean,
            interval,
            samples: count,
        })
    }

    /// Half the length of the interval.
    pub fn half_width(&self) -> Option<f64> {
        self.interval.map(|[low, high]| (high - low) / 2.0)
    }

    /// The geometric mean of each pair's first over its second, so that noise in the second does
    /// not pass for a gain. Pairs that are not positive are left out.
    pub fn of_ratios(pairs: impl IntoIterator<Item = (f64, f64)>) -> Option<Self> {
        let logarithms = pairs.into_iter().map(|(a, b)| libm::log(a / b));
        Some(Self::of(logarithms.filter(|x| x.is_finite()))?.map(libm::exp))
    }

    /// The same on another scale. `scale` must be increasing.
    pub fn map(self, scale: impl Fn(f64) -> f64) -> Self {
        Self {
            mean: scale(self.mean),
            interval: self.interval.map(|ends| ends.map(scale)),
            ..self
        }
    }
}

/// The t within which a variate with this many degrees of freedom lies with this chance.
fn critical_value(confidence: f64, freedom: usize) -> f64 {
    let (mut low, mut high) = (0.0, FRAC_PI_2);
    for _ in 0..52 {
        let angle = f64::midpoint(low, high);
        match chance_within(angle, freedom) < confidence {
            true => low = angle,
            false => high = angle,
        }
    }
    (freedom as f64).sqrt() * libm::tan(low)
}

/// The chance that |t| < √freedom · tan(angle), which is a finite series in the cosine.
fn chance_within(angle: f64, freedom: usize) -> f64 {
    let (sin, cos) = libm::sincos(angle);
    let is_odd = freedom % 2 == 1;
    let (mut term, mut sum) = (if is_odd { cos } else { 1.0 }, 0.0);
    for power in (freedom % 2..freedom - 1).step_by(2) {
        sum += term;
        term *= cos * cos * (power + 1) as f64 / (power + 2) as f64;
    }
    match is_odd {
        true => FRAC_2_PI * (angle + sin * sum),
        false => sin * sum,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Rng;

    #[test]
    fn critical_values_match_the_tables() {
        let table = [
            (1, 6.3138),
            (2, 2.9200),
            (3, 2.3534),
            (4, 2.1318),
            (9, 1.8331),
            (30, 1.6973),
            (99_999, 1.6449),
        ];
        for (freedom, t) in table {
            assert!((critical_value(0.9, freedom) - t).abs() < 1e-4, "{freedom}");
        }
        assert!((critical_value(0.99, 9) - 3.2498).abs() < 1e-4);
    }

    #[test]
    fn nine_intervals_in_ten_hold_the_true_mean() {
        let mut rng = Rng::new(1, 0);
        let holds = |_: &u32| {
            let estimate = Estimate::of([(); 4].map(|()| rng.normal(7.0, 2.0))).unwrap();
            let [low, high] = estimate.interval.unwrap();
            (low..high).contains(&7.0)
        };
        assert!((8_900..9_100).contains(&(0..10_000).filter(holds).count()));
    }

    #[test]
    fn few_or_equal_samples_invent_no_spread() {
        assert_eq!(Estimate::of([]), None);
        assert_eq!(Estimate::of([0.1]), Some(Estimate::exact(0.1)));
        assert_eq!(Estimate::of([0.1; 7]).unwrap().interval, Some([0.1; 2]));
    }

    #[test]
    fn pairing_removes_what_both_sides_share() {
        let pairs = [(2.0, 1.0), (200.0, 100.0), (0.0, 0.0), (14.0, 7.0)];
        let ratio = Estimate::of_ratios(pairs).unwrap();
        assert_eq!((ratio.interval, ratio.samples), (Some([2.0; 2]), 3));
        let even = Estimate::of_ratios([(1.0, 2.0), (2.0, 1.0)]).unwrap();
        assert_eq!(even.mean, 1.0);
    }
}
