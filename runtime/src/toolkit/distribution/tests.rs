use std::f64::consts::SQRT_2;

use super::*;
use crate::os::memory::Bytes;

const DRAWS: u32 = 50_000;

fn normal(x: f64) -> f64 {
    libm::erfc(-x / SQRT_2) / 2.0
}

fn truncated(x: f64, low: f64, high: f64) -> f64 {
    (normal(-low) - normal(-x)) / (normal(-low) - normal(-high))
}

fn poisson(mean: f64, x: f64) -> f64 {
    let term = |k: u32| {
        libm::exp(f64::from(k) * libm::log(mean) - mean - libm::lgamma(f64::from(k) + 1.0))
    };
    (0..(x + 1.0) as u32).map(term).sum()
}

/// A text, its distribution function, and its first two draws.
type Case = (&'static str, fn(f64) -> f64, [f64; 2]);

#[rustfmt::skip]
const CASES: [Case; 25] = [
    ("2.5", |x| f64::from(x >= 2.5), [2.5, 2.5]),
    ("uniform(-1, 3)", |x| (x + 1.0) / 4.0, [-0.4649770671988125, 2.5537751181585224]),
    ("Exponential(rate=0.5)", |x| 1.0 - libm::exp(-x / 2.0), [0.4569616706671703, 4.452792735379134]),
    ("normal(sd=2, mean=1)", |x| normal((x - 1.0) / 2.0), [0.8472628560396792, -1.141071091606706]),
    ("lognormal(1, 0.8)", |x| normal((libm::log(x) - 1.0) / 0.8), [2.557180137040046, 1.154389419833718]),
    ("lognormal(mean=1, sigma=0.8)", |x| normal((libm::log(x) + 0.32) / 0.8), [0.6831130880892673, 0.30837816625346304]),
    ("lognormal(mean=1, sd=1)", |x| normal(libm::log(x * SQRT_2) / std::f64::consts::LN_2.sqrt()), [0.6635476597092578, 0.2900062236566854]),
    ("gamma(0.5, 2)", |x| libm::erf((x / 2.0).sqrt()), [0.02363068947724579, 0.45183362257107834]),
    ("gamma(2, 3)", |x| 1.0 - poisson(x / 3.0, 1.0), [4.710019617952536, 4.914765889012544]),
    ("erlang(4, 2)", |x| 1.0 - poisson(2.0 * x, 3.0), [1.7611837114099074, 1.8122235667767963]),
    ("weibull(1,5; 2)", |x| 1.0 - libm::exp(-libm::pow(x / 2.0, 1.5)), [0.7474747287603726, 3.4100832815202384]),
    ("triangular(0, 1, 4)", |x| if x < 1.0 { x * x / 4.0 } else { 1.0 - (4.0 - x) * (4.0 - x) / 12.0 }, [0.7314526182885583, 2.842988917285391]),
    ("pareto(3, 2)", |x| 1.0 - 8.0 / (x * x * x), [2.1582710449198927, 4.200818146577832]),
    ("poisson(3)", |x| poisson(3.0, x), [2.0, 2.0]),
    ("poisson(40)", |x| poisson(40.0, x), [32.0, 40.0]),
    ("choice(5: 3, 9: 0, 1: 1)", |x| 0.25 * f64::from(x >= 1.0) + 0.75 * f64::from(x >= 5.0), [5.0, 1.0]),
    ("truncated_normal(1, 2)", |x| truncated((x - 1.0) / 2.0, -0.5, f64::INFINITY), [0.8472628560396792, 0.9557327948738974]),
    ("truncated_normal(5, 1, 4.5, 6)", |x| truncated(x - 5.0, -0.5, 1.0), [4.700633599800446, 5.23819439337917]),
    ("truncated_normal(0, 1, low=9)", |x| truncated(x, 9.0, f64::INFINITY), [9.025080850497568, 9.142968030375245]),
    ("truncated_normal(5, 1, high=3)", |x| truncated(x - 5.0, -5.0, -2.0), [2.9053601392624953, 2.4605256912663216]),
    ("truncated_normal(0, 1, 2, 2.5)", |x| truncated(x, 2.0, 2.5), [2.0668778666001484, 2.2460647977930566]),
    ("beta(0.5, 0.5)", |x| libm::asin(x.sqrt()) / libm::asin(1.0), [0.049700238016694855, 0.9977701571493012]),
    ("beta(3, 1, 2, 4)", |x| libm::pow(x / 2.0 - 1.0, 3.0), [3.515639566404757, 3.9566758536412303]),
    // It is beta(2, 4).
    ("pert(0, 1, 4)", |x| 1.0 - libm::pow(1.0 - x / 4.0, 4.0) * (1.0 + x), [0.9365858807417483, 1.4609857654133556]),
    ("samples(times.csv)", |x| [1.5, 2.0, 2.0, 7.25].iter().filter(|value| **value <= x).count() as f64 / 4.0, [1.5, 7.25]),
];

fn loaded(text: &str) -> Distribution {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(
        folder.path().join("times.csv"),
        "\u{feff}minutes\r\n1,5\r\n2\r\n\r\n2\r\n\"7,25\"\r\n",
    )
    .unwrap();
    let distribution: Distribution = text.parse().unwrap();
    distribution
        .load(&mut Setup::new(folder.path().into(), 1, Bytes::UNLIMITED))
        .unwrap();
    distribution
}

#[test]
fn each_passes_a_kolmogorov_smirnov_test_and_has_its_mean() {
    for (text, function, _) in CASES {
        let (distribution, mut rng) = (loaded(text), Rng::new(1, 0));
        let mut draws: Vec<_> = (0..DRAWS).map(|_| distribution.draw(&mut rng)).collect();
        draws.sort_by(f64::total_cmp);
        let (count, mut seen) = (f64::from(DRAWS), 0.0);
        for ties in draws.chunk_by(|one, other| one == other) {
            seen += ties.len() as f64;
            // Chance passes this once in a thousand tests.
            assert!(
                (function(ties[0]) - seen / count).abs() * count.sqrt() < 1.95,
                "{text} at {}",
                ties[0]
            );
        }
        assert!(
            (draws.iter().sum::<f64>() / count / distribution.mean() - 1.0).abs() < 0.03,
            "{text}"
        );
        assert!(draws[0] >= distribution.min(), "{text}");
    }
}

/// A seed keeps its results in every release.
#[test]
fn the_first_draws_are_pinned() {
    for (text, _, expected) in CASES {
        let (distribution, mut rng) = (loaded(text), Rng::for_purpose(1, 0, "pinned"));
        assert_eq!(
            [(); 2].map(|()| distribution.draw(&mut rng)),
            expected,
            "{text}"
        );
    }
}

#[test]
fn a_bad_argument_is_refused_by_name() {
    for (text, expected) in [
        (
            "exponential(0)",
            "`mean` of `exponential` is 0, and must be above 0",
        ),
        (
            "exponential",
            "expected exponential(mean) or exponential(rate)",
        ),
        ("exponential(1,5)", "with decimal points"),
        (
            "uniform(2, 1)",
            "`high` of `uniform` is 1, and must be at least `low`",
        ),
        ("normal(1, nan)", "`sd` of `normal` is `nan`"),
        ("normal(1, mean=2)", "expected normal(mean, sd)"),
        ("lognormal(mean=8, 4)", "lognormal(mean, sd)"),
        ("erlang(1.5, 2)", "`k` of `erlang` is 1.5"),
        ("truncated_normal(-50, 1)", "over 30 deviations"),
        ("beta(0, 1)", "`alpha` of `beta` is 0"),
        ("pert(1, 5, 3)", "`high` of `pert` is 3"),
        ("choice(1: 2, 3)", "every value"),
        ("choice(1: 0)", "some weight above 0"),
        ("choice(1: 30%, 2: 0.7)", "every weight"),
        ("choice(1: 30%, 2: 50%)", "come to 80%"),
        ("lognormal(1800, 600)", "lognormal(mean=M, sd=D)"),
        ("gauss(0, 1)", "choose from constant, uniform"),
        ("gamma(1, 2", "must end with `)`"),
        ("inf", "must be a number"),
    ] {
        let error = text.parse::<Distribution>().unwrap_err().to_string();
        assert!(error.contains(expected), "{text}: {error}");
    }
}

fn samples(text: &str) -> Result<samples::Samples, String> {
    samples::read("f".as_ref(), text.as_bytes()).map_err(|error| error.to_string())
}

#[test]
fn samples_are_read_as_people_pandas_and_r_save_them() {
    for text in [
        "Survey\n\nTime, minutes\n12\n15.5\n",
        "# minutes\n12\n15,5\n",
        ",0\n0,12\n1,15.5\n",
        ",minutes\n3,12\n7,15.5\n",
        ";0\n0;12\n1;15,5\n",
        "0\t12\n1\t15.5\n",
        "\"\",\"x\"\n\"1\",12\n\"2\",15.5\n",
        "\"x\"\n\"1\" 12\n\"2\" 15.5\n",
    ] {
        let (values, warnings) = (vec![12.0, 15.5], Vec::new());
        assert_eq!(
            samples(text),
            Ok(samples::Samples { values, warnings }),
            "{text}"
        );
    }
    for text in ["id,minutes\n1,5\n2,7\n", ",a,b\n0,5,6\n1,7,8\n"] {
        assert!(
            samples(text)
                .unwrap_err()
                .contains("line 1: there are several columns")
        );
    }
}

#[test]
fn doubtful_samples_are_read_with_a_warning() {
    for (text, values, warning) in [
        (
            "0,12\n1,15\n",
            [0.12, 1.15],
            "line 1: \"0,12\" is read as one number",
        ),
        (
            "minutes\n1,12\n2,15\n",
            [1.12, 2.15],
            "line 2: \"1,12\" is read as one number",
        ),
        ("0\n12\n", [0.0, 12.0], "line 1: this 0 is read as a sample"),
        (
            "x\n1\nNA\n2\n",
            [1.0, 2.0],
            "line 3: missing values are left out",
        ),
        (
            ",0\n0,1\n1,\n2,2\n",
            [1.0, 2.0],
            "line 3: missing values are left out",
        ),
    ] {
        let read = samples(text).unwrap();
        assert_eq!(read.values, values);
        assert!(read.warnings[0].contains(warning), "{read:?}");
    }
}

#[test]
fn weights_may_be_per_cents() {
    assert_eq!(loaded("choice(10: 30%, 20: 70 %)").mean(), 17.0);
}

#[cfg(not(loom))]
#[test]
fn any_text_gives_a_distribution_that_draws_or_an_error() {
    let samples: Vec<_> = CASES[..24]
        .iter()
        .map(|(text, ..)| text.as_bytes())
        .collect();
    peekwarp_fuzz::check(&samples, |bytes| {
        let distribution = String::from_utf8_lossy(bytes).parse::<Distribution>();
        distribution
            .inspect(|drawn| assert!(!drawn.draw(&mut Rng::new(1, 0)).is_nan()))
            .is_ok()
    });
}
