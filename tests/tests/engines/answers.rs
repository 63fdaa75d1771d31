//! One answer, whatever runs the model.

use std::collections::BTreeSet;
use std::num::NonZero;

use peekwarp::{Ended, Mode, RunError, Tuning};
use peekwarp_test_support::chaos::Chaos;
use peekwarp_test_support::rig::{Rig, everywhere, pinned, simulation};
use peekwarp_test_support::script::Script;

#[test]
fn generated_models_give_the_sequential_answer() {
    let (mut crossed, mut rollbacks) = (0, 0);
    for number in 0..30 {
        let make = || {
            simulation(Chaos::generate(number))
                .seed(number.into())
                .end(30.0)
                .trace(number % 4 == 0)
        };
        let oracle = everywhere(make);
        assert!(oracle.outcome().stats().committed > 30);
        let threads = Rig::Threads([2, 3, 8][number as usize / 3 % 3])
            .run(|| make().preempt(number % 2 == 0));
        // On a virtual clock the rollbacks are the same in every run.
        let simulated = Rig::Simulated(2, 2).run(|| make().tuning(pinned(Mode::Optimistic)));
        threads.assert_equals(&oracle);
        simulated.assert_equals(&oracle);
        crossed += u32::from(threads.outcome().stats().crossed > 0);
        rollbacks += u32::from(simulated.outcome().stats().rollbacks > 0);
    }
    assert!(crossed >= 25 && rollbacks >= 25, "{crossed} {rollbacks}");
}

#[test]
fn no_tuning_changes_the_answer() {
    let mut rolled_back = BTreeSet::new();
    for number in 0..12 {
        let mut tuning = Tuning::default();
        tuning.window = NonZero::new([1, 7, 5000][number as usize % 3]);
        tuning.interval = NonZero::new([1, 3, 255, 0][number as usize % 4]);
        (tuning.lazy, tuning.aggregate) = (number < 8, number % 5 != 0);
        // The narrowest window takes a round for each event.
        let end = if number % 3 == 0 { 6.0 } else { 15.0 };
        let make = |tuning| simulation(Chaos::generate(number)).end(end).tuning(tuning);
        let oracle = everywhere(|| make(tuning));
        // On a virtual clock the rollbacks are the same in every run.
        tuning.mode = Some(Mode::Optimistic);
        let simulated = Rig::Simulated(2, 2).run(|| make(tuning));
        simulated.assert_equals(&oracle);
        if simulated.outcome().stats().rollbacks > 0 {
            rolled_back.insert((tuning.lazy, tuning.interval));
        }
    }
    let with = |lazy| {
        rolled_back
            .iter()
            .filter(|(is_lazy, _)| *is_lazy == lazy)
            .count()
    };
    assert!(with(true) == 4 && with(false) >= 2, "{rolled_back:?}");
}

#[test]
fn plain_states_give_the_sequential_answer() {
    let oracle = everywhere(|| simulation(Script::endless(64)).end(100.0));
    assert_eq!(
        oracle.outcome().states().iter().sum::<u64>(),
        oracle.outcome().stats().committed
    );
}

#[test]
fn the_digest_tells_seeds_and_ends_apart() {
    let digest = |seed, end| {
        Rig::Sequential
            .run(|| simulation(Script::endless(4)).seed(seed).end(end))
            .outcome()
            .digest()
    };
    assert_ne!(digest(1, 10.0), digest(2, 10.0));
    assert_ne!(digest(1, 10.0), digest(1, 11.0));
}

/// A seed keeps its results in every release.
#[test]
fn random_numbers_and_the_digest_are_pinned() {
    let draw = Script::new(
        2,
        |cx| {
            let rng = cx.rng();
            let draws = (
                rng.uniform(),
                rng.below(1000),
                rng.exponential(2.0),
                rng.normal(1.0, 2.0),
            );
            cx.emit("draws", &draws)
        },
        |_, _, _| Ok(()),
    );
    let run = Rig::Sequential.run(|| simulation(draw.clone()));
    let draws: Vec<_> = run.records.iter().map(|record| record.json()).collect();
    let run = Rig::Sequential.run(|| simulation(Chaos::generate(0)).end(50.0));
    assert_eq!(
        draws,
        [
            "[0.824901134814866,235,0.8768554483013832,1.2121056181162113]",
            "[0.865861146349082,770,2.457900881885429,0.5379301907867023]"
        ]
    );
    assert_eq!(run.outcome().digest().to_string(), "592028c64c57631b");
}

#[test]
fn more_workers_than_objects() {
    let make = || simulation(Script::endless(2)).end(50.0);
    Rig::Threads(8).run(make).assert_equals(&everywhere(make));
}

#[test]
fn no_objects_and_no_events() {
    for objects in [0, 3] {
        let run = everywhere(|| simulation(Script::new(objects, |_| Ok(()), |_, _, _| Ok(()))));
        let outcome = run.outcome();
        assert_eq!(
            (outcome.ended(), outcome.stats().committed),
            (Ended::NoEvents, 0)
        );
        assert_eq!(outcome.states().len(), objects as usize);
    }
}

#[test]
fn a_zero_delay_chain_100_000_long() {
    // It changes worker every hundred links.
    let chain = Script::new(
        8,
        |cx| {
            if cx.id() == 0 {
                cx.send(0, 1.0, 1).map(drop)
            } else {
                Ok(())
            }
        },
        |count, link, cx| {
            *count += 1;
            if link < 100_000 {
                cx.send((link / 100 * 5 % 8) as u32, 0.0, link + 1)?;
            }
            Ok(())
        },
    );
    let run = everywhere(|| simulation(chain.clone()));
    assert_eq!(
        (run.outcome().stats().committed, run.outcome().time()),
        (100_000, 1.0)
    );
}

#[test]
fn two_simulations_run_side_by_side() {
    std::thread::scope(|scope| {
        for seed in 0..2 {
            scope.spawn(move || {
                let make = || simulation(Chaos::generate(2)).seed(seed).end(100.0);
                Rig::Threads(2)
                    .run(make)
                    .assert_equals(&Rig::Sequential.run(make));
            });
        }
    });
}

#[test]
fn bad_settings_are_bad_input() {
    let endless = || simulation(Script::endless(2));
    let cases = [
        (endless().end(f64::NAN), "end time"),
        (endless().end(-1.0), "end time"),
        (endless().workers(0), "workers"),
        (
            simulation(Script::endless(2).sampled(0.0, |_, _| Ok(()))),
            "between samples",
        ),
        (
            simulation(Script::endless(u32::MAX)).memory(1 << 30),
            "budget of 1024 MiB",
        ),
    ];
    for (simulation, expected) in cases {
        let error = simulation.run().unwrap_err();
        assert!(
            matches!(&error, RunError::Input(why) if why.contains(expected)),
            "{error}"
        );
    }
}
