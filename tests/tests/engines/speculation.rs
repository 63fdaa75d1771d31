//! What happens only under speculation leaves no trace. What is real is reported.

use peekwarp_test_support::process::wait_for;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use peekwarp::{Error, Method, RunError, Simulation, Stats};
use peekwarp_test_support::hazard::{Fault, Hazard, Rescue, VICTIM};
use peekwarp_test_support::rig::{Rig, everywhere, simulation};
use peekwarp_test_support::script::Script;
use peekwarp_test_support::signal::Signal;

pub const FAILURES: [(Fault, &str); 8] = [
    (Fault::Panic, "panicked: unguarded"),
    (Fault::Error, "unguarded"),
    (Fault::NoSuchObject, "no object 12"),
    (Fault::NegativeDelay, "the delay is -1.0"),
    (Fault::NanDelay, "the delay is NaN"),
    (Fault::InfiniteDelay, "the delay is inf"),
    (Fault::Past, "not in the past"),
    (Fault::Oversize, "the limit is 4194304"),
];

/// Makes the fault happen under speculation, and asserts that the answer is the sequential one.
pub fn survive(
    rig: Rig,
    fault: Fault,
    rescue: Rescue,
    set: impl Fn(Simulation<Hazard>) -> Simulation<Hazard> + Sync,
) -> Stats {
    let signals = tempfile::tempdir().unwrap();
    let run = rig.run(|| {
        set(simulation(Hazard::new(
            fault,
            rescue,
            Some(signals.path().into()),
        )))
    });
    run.assert_equals(&Rig::Sequential.run(|| simulation(Hazard::new(fault, rescue, None))));
    let stats = *run.outcome().stats();
    assert!(
        stats.rollbacks + stats.forced > 0,
        "{rig:?} {fault:?} {rescue:?}: {stats:?}"
    );
    stats
}

#[test]
fn a_failure_or_stop_that_is_undone_is_forgotten() {
    for rig in Rig::PARALLEL {
        for fault in FAILURES
            .map(|(fault, _)| fault)
            .into_iter()
            .chain([Fault::Stop])
        {
            survive(rig, fault, Rescue::Straggler, |run| run);
            survive(rig, fault, Rescue::Neighbour, |run| run.preempt(false));
        }
    }
}

#[test]
fn a_failure_that_commits_is_reported_as_the_oracle_reports_it() {
    for (fault, message) in FAILURES {
        let run = everywhere(|| simulation(Hazard::new(fault, Rescue::Never, None)));
        let Err(RunError::Model(failure)) = run.result else {
            panic!("{fault:?} must fail")
        };
        assert_eq!(
            (failure.object, failure.sender, failure.time),
            (Some(VICTIM), Some(VICTIM), 2.0)
        );
        assert!(failure.message.contains(message), "{failure}");
        assert!(
            failure
                .place
                .is_some_and(|place| place.contains("hazard.rs:"))
        );
    }
}

#[test]
fn the_first_failure_in_the_order_wins_over_the_first_to_happen() {
    for rig in Rig::PARALLEL {
        let folder = tempfile::tempdir().unwrap();
        let failed = Signal::new(folder.path(), "failed");
        let script = Script::new(
            2,
            |cx| cx.send(cx.id(), f64::from(1 + cx.id()), 0).map(drop),
            move |_, _, cx| {
                if cx.id() == 0 {
                    failed.wait()
                } else {
                    failed.raise()
                }
                Err(Error::new("both fail"))
            },
        );
        assert!(
            rig.run(|| simulation(script.clone()))
                .error()
                .starts_with("object 0 failed at time 1,")
        );
    }
}

#[test]
fn the_first_failure_of_init_is_reported() {
    let init = |cx: &mut peekwarp_test_support::script::Cx| {
        cx.emit("made", &cx.id())?;
        cx.send(0, 0.0, 0)?;
        if cx.id() % 4 == 3 {
            Ok("x".parse::<u32>().map(drop)?)
        } else {
            Ok(())
        }
    };
    let run = everywhere(|| simulation(Script::new(12, init, |_, _, _| Ok(()))));
    assert_eq!(run.records.len(), 3);
    let Err(RunError::Model(failure)) = run.result else {
        panic!("it must fail")
    };
    assert_eq!((failure.method, failure.object), (Method::Init, Some(3)));
    assert!(
        failure
            .place
            .is_some_and(|place| place.contains("speculation.rs:"))
    );
}

#[test]
fn an_event_stopped_half_way_leaves_no_trace() {
    for rig in Rig::PARALLEL {
        for fault in [Fault::Check, Fault::Send, Fault::SwallowOnce] {
            for rescue in [Rescue::Straggler, Rescue::Tie, Rescue::Reply] {
                let stats = survive(rig, fault, rescue, |run| run.timer(false));
                assert_eq!(
                    (stats.preempted, stats.forced),
                    (1, 0),
                    "{rig:?} {fault:?} {rescue:?}"
                );
            }
        }
    }
}

#[test]
fn the_running_events_own_anti_message_stops_it() {
    for rig in Rig::PARALLEL.into_iter().filter(|rig| rig.workers() >= 3) {
        let folder = tempfile::tempdir().unwrap();
        let looping = Signal::new(folder.path(), "looping");
        let (sends_loop, delays_guard, guard) = (1, 2, 3);
        // Unless it has been guarded, object 0 sends the last object into a loop. The guard comes
        // from the middle one, so all that the last ever gets is the event and its anti-message.
        let script = Script::new(
            3,
            move |cx| match cx.id() {
                0 => cx.send(0, 2.0, sends_loop).map(drop),
                1 => cx.send(1, 1.0, delays_guard).map(drop),
                _ => Ok(()),
            },
            move |state, event, cx| {
                if event == sends_loop && *state == 0 {
                    cx.send(2, 1.0, 0)?;
                } else if event == delays_guard {
                    looping.wait();
                    cx.send(0, 0.5, guard)?;
                } else if event == 0 {
                    looping.raise();
                    loop {
                        cx.check()?;
                    }
                }
                *state += 1;
                Ok(())
            },
        );
        let run = rig.run(|| simulation(script.clone()).timer(false));
        let stats = run.outcome().stats();
        assert_eq!(run.outcome().states(), [2, 1, 0]);
        assert_eq!(
            (stats.preempted, stats.forced, stats.revoked),
            (1, 0, 1),
            "{rig:?}"
        );
    }
}

#[test]
fn the_timer_frees_a_worker_from_any_doomed_loop() {
    let faults = [
        Fault::Spin,
        Fault::Allocate,
        Fault::Sleep,
        Fault::ScopedThread,
        Fault::Lock,
        Fault::SwallowForEver,
    ];
    for rig in Rig::PARALLEL {
        for fault in faults {
            assert!(
                survive(rig, fault, Rescue::Straggler, |run| run).forced > 0,
                "{rig:?} {fault:?}"
            );
        }
    }
}

#[test]
fn the_timer_works_however_the_rescue_comes_and_with_preemption_off() {
    for rig in Rig::PARALLEL {
        for rescue in [Rescue::Tie, Rescue::Neighbour, Rescue::Reply] {
            for fault in [Fault::Spin, Fault::Check] {
                let stats = survive(rig, fault, rescue, |run| run.preempt(false));
                assert!(
                    stats.forced > 0 && stats.forced == stats.preempted,
                    "{rig:?} {rescue:?}"
                );
            }
        }
    }
}

#[test]
fn long_correct_events_are_not_stopped_again_and_again() {
    // The last object's events are all long, and each that runs early is doomed by object 0. The first
    // is sure to run early, and does not return then.
    let has_begun = Arc::new(AtomicBool::new(false));
    let script = Script::new(
        2,
        |cx| cx.send(cx.id(), f64::from(1 + cx.id()), 1).map(drop),
        move |count, step, cx| {
            *count += 1;
            if cx.id() == 0 {
                wait_for("the first long event", || {
                    has_begun.load(Ordering::Relaxed).then_some(())
                });
            } else if !has_begun.swap(true, Ordering::Relaxed) {
                std::thread::sleep(Duration::from_secs(3600));
            }
            if (1..8).contains(&step) {
                std::thread::sleep(Duration::from_millis(if cx.id() == 0 { 10 } else { 120 }));
                cx.send(cx.id(), 2.0, step + 1)?;
                if cx.id() == 0 {
                    cx.send(1, 0.5, 0)?;
                }
            }
            Ok(())
        },
    );
    let run = Rig::Threads(2).run(|| simulation(script.clone()));
    assert_eq!(run.outcome().states(), [8, 15]);
    // A stall of the machine can make another look endless, but not most of the seven.
    assert!(
        (1..4).contains(&run.outcome().stats().forced),
        "{:?}",
        run.outcome().stats()
    );
}
