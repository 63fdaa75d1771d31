//! Generated models under seeded schedules. `PEEKWARP_SCHEDULES=A..B` chooses which, `B` included.

use std::collections::BTreeMap;
use std::fmt::Debug;
use std::ops::RangeInclusive;
use std::panic::catch_unwind;

use peekwarp::{Model, Outcome, Stats};
use peekwarp_tests::chaos::Chaos;
use peekwarp_tests::plain::Plain;
use peekwarp_tests::rig::{Rig, simulation};
use peekwarp_tests::touching::{Checksum, Touching};
use serde::Serialize;

const VARIABLE: &str = "PEEKWARP_SCHEDULES";
const USUAL: RangeInclusive<u32> = 1..=400;
/// Nodes and workers. Their number has no factor in common with the strides of the models.
const LAYOUTS: [(u32, u32); 11] = [
    (1, 2),
    (2, 1),
    (1, 3),
    (3, 1),
    (2, 2),
    (4, 1),
    (1, 4),
    (3, 2),
    (2, 1),
    (1, 2),
    (10, 1),
];

fn chosen() -> RangeInclusive<u32> {
    let Ok(text) = std::env::var(VARIABLE) else {
        return USUAL;
    };
    let (first, last) = text.split_once("..").unwrap_or((&text, &text));
    let number = |text: &str| text.parse().expect("a schedule is N or A..B");
    number(first)..=number(last)
}

/// With plain states or not, and with accesses or not. The periods have no factor in common with the other strides.
fn kind_of(number: u32) -> (bool, bool) {
    (number % 17 < 7, number % 29 < 10)
}

fn try_schedule(number: u32) -> Stats {
    let model = Chaos::generate(number);
    // A few thousand events, which is enough for objects to move.
    let end = (2500.0 / f64::from(model.objects * model.events)).min(120.0);
    match kind_of(number) {
        (true, false) => *try_model(Plain(model), end, number).stats(),
        (false, false) => *try_model(model, end, number).stats(),
        (true, true) => try_touching::<u64>(end / 4.0, number),
        (false, true) => try_touching::<Box<u64>>(end / 4.0, number),
    }
}

fn try_touching<S: Checksum>(end: f64, number: u32) -> Stats {
    let model = Touching::<S>::generate(number);
    let outcome = try_model(model.clone(), end, number);
    assert_eq!(*outcome.results(), serde_json::json!(model.reference(end)));
    *outcome.stats()
}

fn try_model<M: Model<State: PartialEq + Debug> + Clone + Serialize>(
    model: M,
    end: f64,
    number: u32,
) -> Outcome<M> {
    let make = || simulation(model.clone()).end(end).seed(number.into());
    let (nodes, workers) = LAYOUTS[number as usize % LAYOUTS.len()];
    let run = Rig::Simulated(nodes, workers)
        .run(|| make().schedule(number.into()).preempt(number % 13 > 2));

    run.assert_equals(&Rig::Sequential.run(make));
    run.result.unwrap()
}

#[test]
fn every_schedule_gives_the_sequential_answer() {
    let mut totals = BTreeMap::<_, Stats>::new();
    for number in chosen() {
        *totals.entry(kind_of(number)).or_default() += catch_unwind(|| try_schedule(number)).unwrap_or_else(|_| {
            panic!("repeat it: {VARIABLE}={number} cargo test -p peekwarp-tests --test engines schedules")
        });
    }
    println!("{totals:?}");
    for ((_, touches), total) in totals.iter().filter(|_| chosen().count() >= USUAL.count()) {
        let counts = [
            total.rollbacks,
            total.revoked,
            total.preempted,
            total.forced,
            total.moved,
            total.sequential,
            total.shared,
            total.conservative,
            total.recoveries,
            if *touches {
                total.crossed_accesses
            } else {
                total.unlogged
            },
        ];
        assert!(counts.iter().all(|count| *count > 0), "{total:?}");
    }
}
