//! Generated models under seeded schedules. `PEEKWARP_SCHEDULES=A..B` chooses which, `B` included.

use std::fmt::Debug;
use std::ops::RangeInclusive;
use std::panic::catch_unwind;

use peekwarp::{Model, Stats};
use peekwarp_tests::chaos::Chaos;
use peekwarp_tests::plain::Plain;
use peekwarp_tests::rig::{Rig, simulation};
use serde::Serialize;

const VARIABLE: &str = "PEEKWARP_SCHEDULES";
const USUAL: RangeInclusive<u32> = 1..=300;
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

fn try_schedule(number: u32) -> Stats {
    let model = Chaos::generate(number);
    // A few thousand events, which is enough for objects to move.
    let end = (2500.0 / f64::from(model.objects * model.events)).min(120.0);
    match is_plain(number) {
        true => try_model(Plain(model), end, number),
        false => try_model(model, end, number),
    }
}

/// The period has no factor in common with the other strides.
fn is_plain(number: u32) -> bool {
    number % 17 < 7
}

fn try_model<M: Model<State: PartialEq + Debug> + Clone + Serialize>(
    model: M,
    end: f64,
    number: u32,
) -> Stats {
    let make = || simulation(model.clone()).end(end).seed(number.into());
    let (nodes, workers) = LAYOUTS[number as usize % LAYOUTS.len()];
    let run = Rig::Simulated(nodes, workers)
        .run(|| make().schedule(number.into()).preempt(number % 13 > 2));
    let stats = *run.outcome().stats();
    run.assert_equals(&Rig::Sequential.run(make));
    stats
}

#[test]
fn every_schedule_gives_the_sequential_answer() {
    let mut totals = [Stats::default(); 2];
    for number in chosen() {
        totals[usize::from(is_plain(number))] += catch_unwind(|| try_schedule(number)).unwrap_or_else(|_| {
            panic!("repeat it: {VARIABLE}={number} cargo test -p peekwarp-tests --test engines schedules")
        });
    }
    println!("{totals:?}");
    for total in totals.iter().filter(|_| chosen().count() >= USUAL.count()) {
        let counts = [
            total.rollbacks,
            total.revoked,
            total.preempted,
            total.moved,
            total.sequential,
            total.conservative,
            total.recoveries,
        ];
        assert!(counts.iter().all(|count| *count > 0), "{total:?}");
    }
}
