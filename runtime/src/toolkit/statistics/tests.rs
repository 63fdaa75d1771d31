use super::*;
use crate::model::rng::Rng;
use crate::model::span::Span;

const SPAN: Span = Span {
    start: 0.0,
    end: 1.0,
};

fn merged<T: Measure + Default>(
    values: &[f64],
    parts: usize,
    observe: fn(&mut T, f64),
) -> Statistic {
    let mut all = T::default().over(SPAN);
    for part in values.chunks(values.len().div_ceil(parts)) {
        let mut measure = T::default();
        part.iter().for_each(|value| observe(&mut measure, *value));
        all.merge(&measure.over(SPAN)).unwrap();
    }
    all
}

#[test]
fn moments_survive_a_large_mean_and_merging() {
    let values: Vec<_> = (0..1001).map(|n| 1e12 + f64::from(n)).collect();
    for parts in [1, 7] {
        let all = merged(&values, parts, Tally::observe);
        assert_eq!(
            (all.count(), all.min(), all.max()),
            (1001, 1e12, 1e12 + 1000.0)
        );
        assert!((all.mean() - 1e12 - 500.0).abs() < 1e-3);
        assert!((all.deviation() - (1001.0 * 1002.0 / 12.0_f64).sqrt()).abs() < 1e-3);
    }
    let none = Tally::default().over(SPAN);
    assert!(none.mean().is_nan() && none.max().is_nan() && none.quantile(0.5).is_nan());
}

#[test]
fn quantiles_keep_their_stated_error() {
    let mut rng = Rng::new(1, 0);
    let draws: [fn(&mut Rng) -> f64; 4] = [
        |rng| rng.exponential(3.0),
        |rng| rng.normal(-1.0, 2.0),
        |rng| f64::from(rng.below(3)) * 1e9,
        |rng| libm::exp(rng.normal(0.0, 12.0)),
    ];
    for draw in draws {
        let mut values: Vec<_> = (0..20_000).map(|_| draw(&mut rng)).collect();
        let [whole, parts] = [1, 13].map(|parts| merged(&values, parts, Histogram::observe));
        values.sort_by(f64::total_cmp);
        for share in (0..=1000).map(|n| f64::from(n) / 1000.0) {
            let exact = values[((share * 20_000.0).ceil() as usize).max(1) - 1];
            let allowed = exact.abs() / 64.0
                + whole.max() * 2_f64.powi(-31) * f64::from(exact < whole.max() * 2_f64.powi(-31));
            assert!(
                (whole.quantile(share) - exact).abs() <= allowed,
                "{share} {exact}"
            );
            assert_eq!(whole.quantile(share), parts.quantile(share));
        }
    }
}
