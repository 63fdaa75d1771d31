//! Runs that a program drives, against unbroken ones.

use std::sync::mpsc;

use peekwarp::rand_core::SeedableRng;
use peekwarp::{Backend, Ended, Error, Mode, Model, Record, Rng, RunError, Simulation};
use peekwarp_test_support::chaos::Chaos;
use peekwarp_test_support::rig::{Rig, pinned, simulation};
use peekwarp_test_support::script::Script;

fn engines<M: Model>(make: impl Fn() -> Simulation<M>) -> [Simulation<M>; 6] {
    [
        make().backend(Backend::Sequential),
        make().workers(1),
        make().workers(2),
        make().workers(3).tuning(pinned(Mode::Conservative)),
        make().workers(2).tuning(pinned(Mode::Sequential)),
        make().backend(Backend::Simulated),
    ]
}

#[test]
fn many_steps_give_the_answer_and_the_output_of_one() {
    let (mut rollbacks, mut stopped) = (0, 0);
    for number in 1..=14 {
        let make = || simulation(Chaos::generate(number)).warm_up(3.0).end(20.0);
        let oracle = Rig::Sequential.run(make);
        for (engine, simulation) in engines(make).into_iter().enumerate() {
            let (sender, records) = mpsc::channel();
            let mut run = simulation
                .on_record(move |record| sender.send(record.clone()).map_err(std::io::Error::other))
                .start()
                .unwrap();
            let (mut rng, mut written) = (Rng::seed_from_u64(number.into()), Vec::<Record>::new());
            while run.ended().is_none() {
                // Steps also end on ties and samples, and some go nowhere.
                run.advance_to(run.now() + f64::from(rng.below(5)) / 2.0)
                    .unwrap();
                written.extend(records.try_iter());
                assert!(written.iter().all(|record| record.time() <= run.now()));
            }
            assert_eq!(run.states(), oracle.outcome().states());
            let outcome = run.finish().unwrap();
            written.extend(records.try_iter());
            let expected = oracle.outcome();
            assert_eq!(
                (outcome.digest(), outcome.ended(), outcome.time()),
                (expected.digest(), expected.ended(), expected.time()),
                "{number} {engine}"
            );
            assert!(written == oracle.records, "{number} {engine}");
            rollbacks += outcome.stats().rollbacks;
            stopped += u32::from(outcome.ended() == Ended::Stop);
        }
    }
    assert!(rollbacks > 0 && stopped > 0);
}

/// Each state is the digits of the events that it has had. An event passes its tens on, a unit of time later.
fn digits() -> Simulation<Script> {
    simulation(Script::new(
        2,
        |_| Ok(()),
        |state, event, cx| {
            *state = *state * 10 + event % 10;
            match event {
                0 => Err(Error::new("no digit")),
                10.. => cx.send(1 - cx.id(), 1.0, event / 10).map(drop),
                _ => Ok(()),
            }
        },
    ))
}

#[test]
fn injected_events_run_in_order_and_only_in_their_own_fork() {
    let digests = engines(digits).map(|simulation| {
        let mut run = simulation.start().unwrap();
        run.inject(0, 0.0, 21).unwrap();
        run.advance_to(5.0).unwrap();
        assert_eq!(
            (run.states(), run.now(), run.ended()),
            (&[1, 2][..], 5.0, None)
        );
        for (time, event) in [(7.0, 5), (5.0, 3), (5.0, 4)] {
            run.inject(0, time, event).unwrap();
        }
        let mut fork = run.fork().unwrap();
        fork.inject(1, 6.0, 76).unwrap();
        fork.advance_to(f64::INFINITY).unwrap();
        assert_eq!(
            (fork.states(), fork.ended()),
            (&[13457, 26][..], Some(Ended::NoEvents))
        );
        run.advance_to(7.0).unwrap();
        assert_eq!(run.states(), [134, 2]);
        [
            run.finish().unwrap().digest(),
            fork.finish().unwrap().digest(),
        ]
    });
    assert!(digests.iter().all(|pair| *pair == digests[0]));
}

#[test]
fn a_fork_repeats_its_run_unless_it_is_reseeded() {
    let make = || simulation(Script::endless(8)).end(10.0);
    let mut run = make().start().unwrap();
    run.advance_to(5.0).unwrap();
    let [same, other, again] = [1, 2, 2].map(|seed| {
        let mut fork = run.fork().unwrap();
        fork.reseed(seed).unwrap();
        fork.advance_to(99.0).unwrap();
        fork.finish().unwrap().digest()
    });
    assert!(same == make().run().unwrap().digest() && other != same && other == again);
}

#[test]
fn misuse_is_refused_and_a_failure_is_final() {
    let says = |result: Result<(), RunError>, words: &str| {
        let error = result.unwrap_err().to_string();
        assert!(error.contains(words), "{error}");
    };
    let mut run = digits().start().unwrap();
    run.advance_to(2.0).unwrap();
    says(run.advance_to(1.0), "is 1, and the run is at 2");
    says(run.inject(0, f64::NAN, 1), "the event's time is NaN");
    says(run.inject(2, 3.0, 1), "there is no object 2");
    run.inject(1, 3.0, 0).unwrap();
    says(run.advance_to(4.0), "no digit");
    says(run.advance_to(5.0), "has failed");
    says(run.finish().map(drop), "has failed");
    says(
        digits().checkpoint("unused").start().map(drop),
        "cannot have",
    );
}
