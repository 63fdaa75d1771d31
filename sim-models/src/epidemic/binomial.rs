//! Binomial numbers that are the same on every platform.

use libm::{lgamma, log, log1p};
use peekwarp::Rng;

/// The successes in so many `trials`, in a time that does not grow with them.
pub fn binomial(trials: u64, chance: f64, rng: &mut Rng) -> u64 {
    if chance > 0.5 {
        return trials - binomial(trials, 1.0 - chance, rng);
    }
    match trials as f64 * chance {
        0.0 => 0,
        ..10.0 => by_waiting(trials as f64, chance, rng),
        _ => by_rejection(trials as f64, chance, rng),
    }
}

/// Skips from one success to the next.
fn by_waiting(mut trials: f64, chance: f64, rng: &mut Rng) -> u64 {
    let (rate, mut successes) = (-log1p(-chance), 0);
    loop {
        trials -= (rng.exponential(1.0) / rate).floor() + 1.0;
        if trials < 0.0 {
            return successes;
        }
        successes += 1;
    }
}

/// Hörmann's transformed rejection with a squeeze (BTRS), in his letters.
fn by_rejection(n: f64, p: f64, rng: &mut Rng) -> u64 {
    let deviation = (n * p * (1.0 - p)).sqrt();
    let b = 1.15 + 2.53 * deviation;
    let a = -0.0873 + 0.0248 * b + 0.01 * p;
    let alpha = (2.83 + 5.1 / b) * deviation;
    let mode = ((n + 1.0) * p).floor();
    let log_weight = |k: f64| k * log(p / (1.0 - p)) - lgamma(k + 1.0) - lgamma(n - k + 1.0);
    loop {
        let (u, v) = (rng.uniform() - 0.5, rng.uniform());
        let us = 0.5 - u.abs();
        let k = ((2.0 * a / us + b) * u + n * p + 0.5).floor();
        let is_squeezed = us >= 0.07 && v <= 0.92 - 4.2 / b;
        let is_under = || log(v * alpha / (a / (us * us) + b)) <= log_weight(k) - log_weight(mode);
        if (0.0..=n).contains(&k) && (is_squeezed || is_under()) {
            return k as u64;
        }
    }
}

#[cfg(test)]
mod tests {
    use peekwarp::rand_core::SeedableRng;

    use super::*;

    #[test]
    fn the_mean_and_the_variance_are_right() {
        let mut rng = Rng::seed_from_u64(1);
        for (trials, chance) in [
            (1, 0.3),
            (30, 0.2),
            (25, 0.5),
            (100, 0.97),
            (4_000_000_000, 0.01),
        ] {
            let (mean, variance) = (
                trials as f64 * chance,
                trials as f64 * chance * (1.0 - chance),
            );
            let scores: Vec<_> = (0..40_000)
                .map(|_| (binomial(trials, chance, &mut rng) as f64 - mean) / variance.sqrt())
                .collect();
            let moment = |power| scores.iter().map(|z| z.powi(power)).sum::<f64>() / 40_000.0;
            assert!(
                moment(1).abs() < 0.02 && (moment(2) - 1.0).abs() < 0.03,
                "{trials} × {chance}"
            );
        }
        assert_eq!(
            [0.0, 1.0].map(|chance| binomial(7, chance, &mut rng)),
            [0, 7]
        );
    }
}
