use peekwarp_models::Ising;
use peekwarp_models::ising::Start;

use crate::support::{assert_near, assert_refused, one_answer, result, sequential};

#[test]
fn gives_one_answer() {
    for (size, block, end) in [(20, 6, 15.0), (5, 1, 40.0), (6, 100, 40.0)] {
        let (temperature, start) = (2.5, Start::Random);
        one_answer(
            &Ising {
                size,
                block,
                temperature,
                start,
            },
            end,
        );
    }
}

#[test]
fn a_cold_magnet_follows_onsager_and_yang() {
    // With Onsager's energy a site. Small blocks put most sites on an edge.
    for (temperature, energy, tolerance) in [(1.5, -1.951, 0.004), (2.0, -1.746, 0.015)] {
        let outcome = sequential(
            Ising {
                size: 200,
                block: 6,
                temperature,
                start: Start::Aligned,
            },
            50.0,
        );
        let expected = (1.0 - (2.0 / temperature).sinh().powi(-4)).powf(0.125);
        assert_near(result(&outcome, "magnetization"), expected, tolerance);
        assert_near(result(&outcome, "energy"), energy, 2.0 * tolerance);
    }
}

#[test]
fn a_hot_magnet_forgets_its_start() {
    for start in [Start::Aligned, Start::Random] {
        let outcome = sequential(
            Ising {
                size: 128,
                block: 5,
                temperature: 4.0,
                start,
            },
            25.0,
        );
        assert_near(result(&outcome, "magnetization"), 0.0, 0.07);
        assert_near(result(&outcome, "energy"), -0.557, 0.04);
    }
}

#[test]
fn a_site_tries_one_flip_in_a_unit_of_time() {
    let outcome = sequential(
        Ising {
            size: 50,
            temperature: 1e9,
            ..Ising::default()
        },
        40.0,
    );
    assert_near(result(&outcome, "flips"), 100_000.0, 1200.0);
}

#[test]
fn bad_parameters_are_refused() {
    assert_refused::<Ising>(|m| m.temperature = 0.0, "`temperature` is 0");
    assert_refused::<Ising>(|m| m.size = 1 << 20, "`size` is 1048576");
    assert_refused::<Ising>(|m| (m.size, m.block) = (60_000, 1), "memory");
}
