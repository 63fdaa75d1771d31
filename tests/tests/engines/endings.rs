//! However a run ends, its states and output are those of a sequential run to the same point.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use peekwarp::{Ended, RunError};
use peekwarp_test_support::chaos::Chaos;
use peekwarp_test_support::rig::{Rig, everywhere, simulation};
use peekwarp_test_support::script::Script;

/// Each object counts at times 1, 2, 3 and so on up to `last`.
fn ticker(last: f64) -> Script {
    Script::new(
        4,
        |cx| cx.send(cx.id(), 1.0, 0).map(drop),
        move |count, _, cx| {
            *count += 1;
            if cx.now() < last {
                cx.send((cx.id() + 1) % 4, 1.0, 0).map(drop)
            } else {
                Ok(())
            }
        },
    )
}

#[test]
fn a_run_covers_the_times_before_its_end() {
    for (end, count, why, time) in [
        (0.0, 0, Ended::EndTime, 0.0),
        (5.0, 4, Ended::EndTime, 5.0),
        (9.5, 9, Ended::NoEvents, 9.0),
        (f64::INFINITY, 9, Ended::NoEvents, 9.0),
    ] {
        let run = everywhere(|| simulation(ticker(9.0)).end(end));
        let outcome = run.outcome();
        assert_eq!(
            (outcome.states(), outcome.ended(), outcome.time()),
            (&[count; 4][..], why, time)
        );
    }
}

#[test]
fn stop_cuts_between_events_that_tie() {
    let script = Script::new(
        6,
        |cx| cx.send(cx.id(), 1.0, 0).map(drop),
        |count, _, cx| {
            *count += 1;
            if (cx.id(), cx.now()) == (2, 3.0) {
                cx.stop();
            }
            cx.send(cx.id(), 1.0, 0).map(drop)
        },
    );
    let run = everywhere(|| simulation(script.clone()));
    assert_eq!(
        (run.outcome().states(), run.outcome().ended()),
        (&[3, 3, 3, 2, 2, 2][..], Ended::Stop)
    );
}

#[test]
fn a_sample_sees_exactly_the_events_before_it() {
    let samples = |last, end| {
        let script =
            ticker(last).sampled(2.0, |counts, cx| cx.emit("seen", &(cx.now(), counts[3])));
        let run = everywhere(|| simulation(script.clone()).end(end));
        run.records
            .iter()
            .map(|record| record.json().to_owned())
            .collect::<Vec<_>>()
    };
    assert_eq!(samples(99.0, 4.0), ["[0.0,0]", "[2.0,1]", "[4.0,3]"]);
    assert_eq!(samples(99.0, 3.0), ["[0.0,0]", "[2.0,1]"]);
    assert_eq!(
        samples(2.0, f64::INFINITY),
        ["[0.0,0]", "[2.0,1]", "[4.0,2]"]
    );
}

#[test]
fn a_sample_can_end_the_run() {
    let script = Script::endless(16).sampled(0.5, |counts, cx| {
        if counts.iter().sum::<u64>() > 1000 {
            cx.stop();
        }
        Ok(())
    });
    let run = everywhere(|| simulation(script.clone()));
    assert_eq!(run.outcome().ended(), Ended::Condition);
    run.assert_equals(
        &Rig::Sequential.run(|| simulation(Script::endless(16)).end(run.outcome().time())),
    );
}

#[test]
fn the_wall_clock_and_an_interrupt_end_a_run_between_two_times() {
    for rig in Rig::all() {
        let chaos = || simulation(Chaos::generate(2));
        let flag = Arc::new(AtomicBool::new(false));
        let raise = flag.clone();
        // A slow machine may not have begun within the first limit.
        let mut runs = (0..10)
            .map(|doublings| rig.run(|| chaos().max_wall(Duration::from_millis(30 << doublings))));
        let by_wall = runs.find(|run| run.outcome().time() > 1.0).unwrap();
        let by_flag = rig.run(|| {
            let raise = raise.clone();
            chaos()
                .interrupt_on(flag.clone())
                .on_progress(move |progress| raise.store(progress.time > 1.0, Ordering::Relaxed))
        });
        for (run, why) in [(by_wall, Ended::MaxWall), (by_flag, Ended::Interrupted)] {
            assert_eq!(run.outcome().ended(), why);
            assert!(run.outcome().stats().committed > 0, "{rig:?}");
            run.assert_equals(&Rig::Sequential.run(|| chaos().end(run.outcome().time())));
        }
    }
}

/// Object 1 gets an event at time 3, and then sleeps or starts an exchange with no delay.
fn stuck(is_exchange: bool) -> Script {
    Script::new(
        2,
        |cx| {
            if cx.id() == 0 {
                cx.send(1, 3.0, 0).map(drop)
            } else {
                Ok(())
            }
        },
        move |_, _, cx| {
            if !is_exchange {
                std::thread::sleep(Duration::from_secs(3600));
            }
            cx.send(1 - cx.id(), 0.0, 0).map(drop)
        },
    )
}

#[test]
fn the_event_timeout_names_what_holds_the_run() {
    std::thread::scope(|scope| {
        for (rig, is_exchange) in Rig::all().flat_map(|rig| [(rig, false), (rig, true)]) {
            scope.spawn(move || {
                let run = rig
                    .run(|| simulation(stuck(is_exchange)).event_timeout(Duration::from_secs(2)));
                let Err(RunError::Timeout(stall)) = run.result else {
                    panic!("{rig:?}: {}", run.error())
                };
                assert_eq!(stall.time, 3.0, "{rig:?}");
                assert!(
                    is_exchange || (stall.object, stall.zero_delay) == (1, false),
                    "{rig:?}: {stall}"
                );
            });
        }
    });
}

#[test]
fn a_stall_is_warned_of_and_can_be_interrupted() {
    let flag = Arc::new(AtomicBool::new(false));
    let run = Rig::Threads(2).run(|| {
        let raise = flag.clone();
        simulation(stuck(false))
            .interrupt_on(flag.clone())
            .on_stall(move |stall| {
                raise.store((stall.object, stall.time) == (1, 3.0), Ordering::Relaxed);
            })
    });
    let outcome = run.outcome();
    assert_eq!(
        (outcome.ended(), outcome.stats().committed),
        (Ended::Interrupted, 0)
    );
}

#[test]
fn an_endless_exchange_with_no_delay_can_be_ended() {
    for rig in [Rig::Sequential, Rig::Threads(2)] {
        let run = rig.run(|| simulation(stuck(true)).max_wall(Duration::from_millis(200)));
        assert_eq!(run.outcome().ended(), Ended::MaxWall);
    }
}

#[test]
fn a_callback_that_panics_ends_the_run() {
    // The second event lasts and checks, so the first one's record is written from inside it.
    let script = Script::new(
        1,
        |cx| {
            [1, 2]
                .into_iter()
                .try_for_each(|step| cx.send(0, step as f64, step).map(drop))
        },
        |_, step, cx| {
            cx.emit("steps", &step)?;
            if step == 2 {
                loop {
                    cx.check()?;
                }
            }
            Ok(())
        },
    );
    let run = Rig::Threads(2).run(|| simulation(script.clone()).on_record(|_| panic!("no reader")));
    assert!(run.error().contains("no reader"));
}

#[test]
fn output_that_cannot_be_written_ends_the_run() {
    for rig in Rig::all() {
        let full = |_: &_| Err(std::io::ErrorKind::StorageFull.into());
        let run = rig.run(|| simulation(Script::endless(8)).on_record(full));
        assert!(matches!(run.result, Err(RunError::Output(_))), "{rig:?}");
    }
}
