use peekwarp::Model;
use peekwarp_models::Phold;
use peekwarp_models::phold::{Delay, Grain};

use crate::support::{assert_near, assert_refused, one_answer, records, sequential};

fn small() -> Phold {
    Phold {
        objects: 64,
        events: 4,
        ..Phold::default()
    }
}

#[test]
fn gives_one_answer() {
    one_answer(&small(), 100.0);
    let (remote, grain_us, grain) = (1.0, 10.0, Grain::Exponential);
    one_answer(
        &Phold {
            objects: 2,
            events: 2,
            remote,
            grain_us,
            grain,
            ..small()
        },
        400.0,
    );
}

#[test]
fn gives_one_answer_when_events_tie() {
    one_answer(
        &Phold {
            delay: Delay::Constant,
            imbalance: 0.5,
            ..small()
        },
        30.0,
    );
    one_answer(
        &Phold {
            delay: Delay::Poisson,
            lookahead: 0.0,
            columns: 16,
            ..small()
        },
        30.0,
    );
}

#[test]
fn events_recur_at_the_mean_delay() {
    for delay in [
        Delay::Exponential,
        Delay::Uniform,
        Delay::Poisson,
        Delay::Constant,
    ] {
        let committed = sequential(
            Phold {
                delay,
                mean: 2.0,
                ..small()
            },
            2100.0,
        )
        .stats()
        .committed;
        assert_near(committed as f64, 256_000.0, 2000.0);
    }
}

#[test]
fn on_a_torus_events_go_to_neighbours() {
    let torus = Phold {
        columns: 16,
        remote: 1.0,
        ..small()
    };
    let trace = records(peekwarp::Simulation::new(torus).end(20.0).trace(true));
    let targets = trace
        .iter()
        .filter(|event| event["sender"] == 0)
        .map(|event| event["object"].as_u64().unwrap());
    assert_eq!(
        targets.collect::<std::collections::BTreeSet<_>>(),
        [1, 15, 16, 48].into()
    );
}

#[test]
fn imbalance_loads_the_first_worker() {
    let skewed = Phold {
        imbalance: 0.25,
        ..small()
    };
    let load = |worker| {
        (0..64)
            .filter(|id| skewed.place(*id, 3) == Some(worker))
            .count()
    };
    assert_eq!([0, 1, 2].map(load), [32, 16, 16]);
}

#[test]
fn the_grain_changes_no_event() {
    let digest = |grain_us, grain| {
        sequential(
            Phold {
                grain_us,
                grain,
                ..small()
            },
            10.0,
        )
        .digest()
    };
    assert_eq!(digest(2.0, Grain::Fixed), digest(0.0, Grain::Fixed));
    assert_eq!(digest(2.0, Grain::Exponential), digest(0.0, Grain::Fixed));
}

#[test]
fn bad_parameters_are_refused() {
    assert_refused::<Phold>(|m| m.objects = 0, "`objects` is 0, and must be at least 1");
    assert_refused::<Phold>(
        |m| m.remote = 1.5,
        "`remote` is 1.5, and must be from 0 to 1",
    );
    assert_refused::<Phold>(|m| m.mean = f64::NAN, "`mean` is NaN");
    assert_refused::<Phold>(|m| m.lookahead = f64::INFINITY, "`lookahead` is inf");
    assert_refused::<Phold>(|m| (m.mean, m.lookahead) = (0.0, 0.0), "time stands still");
    assert_refused::<Phold>(|m| m.grain_us = -1.0, "`grain_us` is -1");
    assert_refused::<Phold>(|m| m.columns = 5, "a divisor of `objects`");
    assert_refused::<Phold>(|m| m.hot = 2.0, "`hot` is 2");
    assert_refused::<Phold>(|m| m.events = u32::MAX, "memory");
    assert_refused::<Phold>(|m| (m.objects, m.events) = (u32::MAX, u32::MAX), "memory");
}
