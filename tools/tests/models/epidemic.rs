use peekwarp_models::Epidemic;

use crate::support::{assert_near, assert_refused, one_answer, result, sequential};

#[test]
fn gives_one_answer_and_loses_nobody() {
    let (min_trip_interval, max_trip_interval) = (5.0, 40.0);
    let restless = Epidemic {
        locations: 40,
        transmissibility: 0.01,
        shuffle: true,
        min_trip_interval,
        max_trip_interval,
        ..Epidemic::default()
    };
    let outcome = one_answer(&restless, 2000.0);
    let people =
        ["susceptible", "infected", "recovered", "travelling"].map(|name| result(&outcome, name));
    assert!(people.iter().all(|count| *count > 0.0));
    assert_eq!(people.iter().sum::<f64>(), 4000.0);
}

#[test]
fn one_large_place_follows_the_final_size_equation() {
    // A case sheds for 0.4 × 400 + 0.6 × (0.3 × 100 + 0.5 × 200) = 238 units of time.
    for (r0, refresh) in [(1.3, 50.0), (2.0, 7.0), (3.0, 1000.0)] {
        let city = Epidemic {
            locations: 1,
            population: 10_000_000,
            first_cases: 1000,
            transmissibility: r0 / 238.0,
            refresh,
            ..Epidemic::default()
        };
        let outcome = sequential(city, 100_000.0);
        let share = (0..500).fold(1.0, |share: f64, _| 1.0 - 0.9999 * (-r0 * share).exp());
        assert_eq!(result(&outcome, "infected"), 0.0);
        assert_near(result(&outcome, "recovered") / 1e7, share, 0.002);
        assert_near(result(&outcome, "r0"), r0, 1e-9);
    }
}

#[test]
fn bad_parameters_are_refused() {
    assert_refused::<Epidemic>(|m| m.latent_infectivity = 2.0, "`latent_infectivity` is 2");
    assert_refused::<Epidemic>(|m| m.first_cases = 101, "`first_cases` is 101");
    assert_refused::<Epidemic>(|m| m.max_hub_time = 1.0, "at least `min_hub_time`");
    assert_refused::<Epidemic>(|m| m.links = Some("links.csv".into()), "needs `places`");
    assert_refused::<Epidemic>(
        |m| m.places = Some("nowhere.csv".into()),
        "cannot read nowhere.csv",
    );
    assert_refused::<Epidemic>(|m| m.locations = u32::MAX, "memory");
}
