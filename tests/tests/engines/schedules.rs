//! Generated models under seeded schedules. `PEEKWARP_SCHEDULES=A..B` chooses which, `B` included.

use std::collections::BTreeMap;
use std::fmt::Debug;
use std::num::NonZero;
use std::ops::RangeInclusive;
use std::panic::catch_unwind;
use std::sync::Mutex;
use std::thread;

use peekwarp::{Model, Outcome, Stats};
use peekwarp_test_support::chaos::Chaos;
use peekwarp_test_support::plain::Plain;
use peekwarp_test_support::rig::{Rig, simulation};
use peekwarp_test_support::touching::{Checksum, Touching};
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

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Kind {
    is_plain: bool,
    has_accesses: bool,
}

/// The periods have no factor in common with the other strides.
fn kind_of(number: u32) -> Kind {
    Kind {
        is_plain: number % 17 < 7,
        has_accesses: number % 29 < 10,
    }
}

fn try_schedule(number: u32) -> Stats {
    let model = Chaos::generate(number);
    // A few thousand events, which is enough for objects to move.
    let end = (2500.0 / f64::from(model.objects * model.events)).min(120.0);
    let kind = kind_of(number);
    match (kind.is_plain, kind.has_accesses) {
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

/// Tries the schedules on all cores, until one fails.
fn try_all(numbers: RangeInclusive<u32>) -> Result<BTreeMap<Kind, Stats>, u32> {
    let (numbers, totals) = (Mutex::new(numbers), Mutex::new(Ok(BTreeMap::new())));
    let next = || numbers.lock().unwrap().next();
    let work = || {
        while let Some(number) = next() {
            let tried = catch_unwind(|| try_schedule(number));
            match (&mut *totals.lock().unwrap(), tried) {
                (Err(_), _) => return,
                (Ok(totals), Ok(stats)) => *totals.entry(kind_of(number)).or_default() += stats,
                (totals, Err(_)) => *totals = Err(number),
            }
        }
    };
    let cores = thread::available_parallelism().map_or(1, NonZero::get);
    thread::scope(|scope| (0..cores).for_each(|_| _ = scope.spawn(work)));
    totals.into_inner().unwrap()
}

#[test]
fn every_schedule_gives_the_sequential_answer() {
    let totals = try_all(chosen()).unwrap_or_else(|number| {
        panic!(
            "repeat it: {VARIABLE}={number} cargo test -p peekwarp-tests --test engines schedules"
        )
    });
    println!("{totals:?}");
    for (kind, total) in totals.iter().filter(|_| chosen().count() >= USUAL.count()) {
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
            if kind.has_accesses {
                total.crossed_accesses
            } else {
                total.unlogged
            },
        ];
        assert!(counts.iter().all(|count| *count > 0), "{total:?}");
    }
}
