use peekwarp_models::Pcs;

use crate::support::{assert_near, assert_refused, one_answer, result, sequential};

/// Small, overloaded and restless.
fn crowded(tile: u32) -> Pcs {
    Pcs {
        columns: 7,
        rows: 5,
        tile,
        channels: 40,
        interarrival: 3.0,
        fast_residence: 30.0,
        ..Pcs::default()
    }
}

fn erlang_b(channels: u32, erlangs: f64) -> f64 {
    (1..=channels).fold(1.0, |b, n| erlangs * b / (f64::from(n) + erlangs * b))
}

#[test]
fn gives_one_answer_and_loses_no_call() {
    for (tile, objects, announce) in [(1, 35, true), (3, 6, true), (2, 12, false)] {
        let outcome = one_answer(
            &Pcs {
                announce,
                ..crowded(tile)
            },
            150.0,
        );
        assert_eq!(outcome.states().len(), objects);
        let fates =
            ["blocked", "dropped", "completed", "active"].map(|name| result(&outcome, name));
        assert!(fates.iter().all(|count| *count > 0.0));
        assert_eq!(result(&outcome, "calls"), fates.iter().sum::<f64>());
    }
}

#[test]
fn without_movement_calls_are_blocked_by_erlangs_formula() {
    for (channels, erlangs) in [(1, 0.5), (10, 8.0), (33, 36.0)] {
        let still = Pcs {
            columns: 2,
            rows: 2,
            channels,
            interarrival: 120.0 / erlangs,
            fast_residence: f64::INFINITY,
            slow_residence: f64::INFINITY,
            ..Pcs::default()
        };
        let outcome = sequential(still, 30_000.0 * 120.0 / erlangs);
        assert_eq!(result(&outcome, "handoffs"), 0.0);
        let share = result(&outcome, "blocked") / result(&outcome, "calls");
        assert_near(share, erlang_b(channels, erlangs), 0.007);
    }
}

#[test]
fn callers_move_at_their_residence_times() {
    let light = Pcs {
        columns: 5,
        rows: 4,
        interarrival: 12.0,
        ..Pcs::default()
    };
    let outcome = sequential(light, 30_000.0);
    let expected = (120.0 / 180.0 + 120.0 / 1800.0) / 2.0;
    assert_near(
        result(&outcome, "handoffs") / result(&outcome, "calls"),
        expected,
        0.015,
    );
}

#[test]
fn a_busier_cell_needs_more_power() {
    let power = |interarrival| {
        let lone = Pcs {
            columns: 1,
            rows: 1,
            interarrival,
            ..Pcs::default()
        };
        result(&sequential(lone, interarrival * 5000.0), "mean_power_mw")
    };
    assert!(power(1.6) > 1.5 * power(1000.0));
}

#[test]
fn bad_parameters_are_refused() {
    assert_refused::<Pcs>(|m| m.rows = 0, "`rows` is 0");
    assert_refused::<Pcs>(|m| m.tile = 0, "`tile` is 0");
    assert_refused::<Pcs>(
        |m| m.channels = 5000,
        "`channels` is 5000, and must be from 1 to 4096",
    );
    assert_refused::<Pcs>(
        |m| m.interarrival = 0.0,
        "`interarrival` is 0.0, and must be above 0",
    );
    assert_refused::<Pcs>(|m| m.slow_residence = f64::NAN, "`slow_residence` is NaN");
    assert_refused::<Pcs>(
        |m| (m.columns, m.rows) = (1 << 16, 1 << 16),
        "`columns` × `rows` is 4294967296",
    );
    assert_refused::<Pcs>(
        |m| (m.columns, m.rows, m.tile) = (9000, 9000, 9000),
        "memory",
    );
}

#[test]
fn announcing_hand_offs_changes_the_events_and_not_the_results() {
    let unannounced = Pcs {
        announce: false,
        ..crowded(3)
    };
    let (late, early) = (
        one_answer(&unannounced, 300.0),
        sequential(crowded(3), 300.0),
    );
    assert_eq!(late.results(), early.results());
    assert_ne!(late.digest(), early.digest());
}
