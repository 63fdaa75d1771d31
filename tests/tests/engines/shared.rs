//! The shared mode, in which any of a node's threads takes the earliest event of a free object.

use std::fmt::Debug;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use peekwarp::{Ended, Mode, Model, Simulation};
use peekwarp_test_support::chaos::Chaos;
use peekwarp_test_support::hazard::{Fault, Hazard, Rescue};
use peekwarp_test_support::plain::Plain;
use peekwarp_test_support::process::wait_for;
use peekwarp_test_support::rig::{Rig, everywhere, pinned, simulation};
use peekwarp_test_support::script::{Cx, Script};
use peekwarp_test_support::signal::Signal;
use peekwarp_test_support::touching::Touching;
use serde::Serialize;

use crate::speculation::{FAILURES, survive};

fn shared<M: Model>(simulation: Simulation<M>) -> Simulation<M> {
    simulation.tuning(pinned(Mode::Shared))
}

fn gives_the_sequential_answer<M: Model<State: PartialEq + Debug> + Clone + Serialize>(
    model: M,
    end: f64,
) {
    let make = || shared(simulation(model.clone()).end(end));
    let oracle = Rig::Sequential.run(make);
    for rig in Rig::PARALLEL {
        let run = rig.run(make);
        run.assert_equals(&oracle);
        let stats = run.outcome().stats();
        assert_eq!(stats.shared, stats.committed, "{rig:?}");
    }
}

#[test]
fn generated_models_give_the_sequential_answer() {
    for number in 0..4 {
        gives_the_sequential_answer(Chaos::generate(number), 15.0);
        gives_the_sequential_answer(Plain(Chaos::generate(number + 4)), 15.0);
        gives_the_sequential_answer(Touching::<Box<u64>>::generate(number), 4.0);
    }
}

#[test]
fn two_objects_of_one_worker_run_at_once_and_two_events_of_one_object_do_not() {
    let folder = tempfile::tempdir().unwrap();
    let (has_begun, is_busy) = (
        Signal::new(folder.path(), "begun"),
        Arc::new(AtomicBool::new(false)),
    );
    // The second thread must pass over object 0's event at time 2 to get to object 1's.
    let init = |cx: &mut Cx| match cx.id() {
        0 => [1.0, 2.0]
            .into_iter()
            .try_for_each(|time| cx.send(0, time, 0).map(drop)),
        1 => cx.send(1, 3.0, 0).map(drop),
        _ => Ok(()),
    };
    let script = Script::new(4, init, move |count, _, cx| {
        *count += 1;
        if cx.id() == 1 {
            has_begun.raise();
        } else {
            assert!(!is_busy.swap(true, Relaxed));
            has_begun.wait();
            is_busy.store(false, Relaxed);
        }
        Ok(())
    });
    let run = Rig::Threads(2).run(|| shared(simulation(script.clone())));
    assert_eq!(
        (run.outcome().states(), run.outcome().stats().executed),
        (&[2, 1, 0, 0][..], 3)
    );
}

#[test]
fn a_failure_or_stop_counts_only_if_it_commits() {
    for fault in FAILURES
        .map(|(fault, _)| fault)
        .into_iter()
        .chain([Fault::Stop])
    {
        for rig in [Rig::Threads(2), Rig::Emulated(2, 2)] {
            survive(rig, fault, Rescue::Neighbour, |run| {
                shared(run).preempt(false)
            });
        }
    }
    for fault in [Fault::Panic, Fault::Stop] {
        let oracle = everywhere(|| shared(simulation(Hazard::new(fault, Rescue::Never, None))));
        assert_eq!(oracle.result.is_err(), fault == Fault::Panic);
    }
}

#[test]
fn a_doomed_event_is_preempted() {
    for rig in Rig::PARALLEL {
        for rescue in [Rescue::Straggler, Rescue::Tie, Rescue::Reply] {
            let stats = survive(rig, Fault::Check, rescue, |run| shared(run).timer(false));
            assert_eq!(
                (stats.preempted, stats.forced, stats.shared),
                (1, 0, stats.committed),
                "{rig:?} {rescue:?}"
            );
        }
    }
}

#[test]
fn the_timer_frees_any_thread_from_a_doomed_loop() {
    for rig in Rig::PARALLEL {
        for fault in [
            Fault::Spin,
            Fault::Allocate,
            Fault::Lock,
            Fault::SwallowForEver,
        ] {
            let stats = survive(rig, fault, Rescue::Straggler, shared);
            assert!(
                stats.forced > 0 && stats.shared == stats.committed,
                "{rig:?} {fault:?}"
            );
        }
    }
}

/// Only the virtual clock is sure to have an event outlast the watchdog's time while it is doomed.
#[test]
fn no_thread_stays_out_after_a_forced_stop() {
    let init = |cx: &mut Cx| cx.send(cx.id(), f64::from(1 + cx.id()), 0).map(drop);
    let script = Script::new(2, init, |count, event, cx| {
        *count += 1;
        match (cx.id(), event) {
            (0, 0) => cx.spend(1e3).and_then(|()| cx.send(1, 0.5, 1))?,
            (1, 0) if *count == 1 => loop {
                cx.spend(1e3)?
            },
            (_, 1) => return Ok(()),
            _ => cx.spend(100.0).and_then(|()| cx.send(cx.id(), 1.0, 2))?,
        };
        match (cx.id(), event) {
            (0, 0) => cx.send(0, 1.0, 2).map(drop),
            _ => Ok(()),
        }
    });
    let run = Rig::Simulated(1, 2).run(|| {
        shared(simulation(script.clone()))
            .preempt(false)
            .end(2000.0)
    });
    let stats = run.outcome().stats();
    // One thread would take 0.4 virtual seconds.
    assert!(stats.forced == 1 && stats.seconds < 0.3, "{stats:?}");
}

/// Both threads of the second node are in events that end before any poll is due.
#[test]
fn the_card_stops_a_nodes_latest_event() {
    let init = |cx: &mut Cx| match cx.id() {
        1 => Ok(()),
        id => cx.send(id, f64::from(1 + id), 0).map(drop),
    };
    let script = Script::new(4, init, |_, event, cx| match (cx.id(), event) {
        (0, _) => cx.spend(60.0).and_then(|()| cx.send(3, 0.5, 1)).map(drop),
        (_, 0) => cx.spend(180.0),
        _ => Ok(()),
    });
    for preempts in [true, false] {
        let run = Rig::Simulated(2, 2).run(|| shared(simulation(script.clone())).preempt(preempts));
        let stats = run.outcome().stats();
        assert_eq!((stats.rollbacks, stats.preempted), (1, preempts.into()));
    }
}

#[test]
fn an_interrupt_gets_every_thread_out_of_a_stuck_event() {
    let (stuck, flag) = (
        Arc::new([const { AtomicBool::new(false) }; 2]),
        Arc::new(AtomicBool::new(false)),
    );
    let raise = flag.clone();
    let script = Script::new(
        2,
        |cx| cx.send(cx.id(), 1.0, 0).map(drop),
        move |_, _, cx| {
            stuck[cx.id() as usize].store(true, Relaxed);
            wait_for("the other event", || {
                stuck
                    .iter()
                    .all(|is_stuck| is_stuck.load(Relaxed))
                    .then_some(())
            });
            raise.store(true, Relaxed);
            std::thread::sleep(Duration::from_secs(3600));
            Ok(())
        },
    );
    let run = Rig::Threads(2).run(|| shared(simulation(script.clone())).interrupt_on(flag.clone()));
    let stats = run.outcome().stats();
    assert_eq!(
        (run.outcome().ended(), stats.committed),
        (Ended::Interrupted, 0)
    );
    assert!(stats.forced >= 2, "{stats:?}");
}

#[cfg(target_os = "linux")]
#[test]
fn an_idle_thread_sleeps_and_is_woken_for_an_event() {
    let (idle, has_woken) = (
        Arc::new(std::sync::OnceLock::new()),
        Arc::new(AtomicBool::new(false)),
    );
    let init = |cx: &mut Cx| cx.send(cx.id(), 1.0, 0).map(drop);
    let script = Script::new(2, init, move |_, event, cx| {
        match (cx.id(), event) {
            (1, 0) => _ = idle.set(std::fs::canonicalize("/proc/thread-self")?.join("stat")),
            (0, 0) => {
                let stat = wait_for("the other thread's event", || idle.get());
                wait_for("its sleep", || {
                    std::fs::read_to_string(stat)
                        .unwrap()
                        .contains(") S ")
                        .then_some(())
                });
                (0..2).try_for_each(|object| cx.send(object, 1.0, 1).map(drop))?;
            }
            (0, _) => wait_for("its waking", || has_woken.load(Relaxed).then_some(())),
            _ => has_woken.store(true, Relaxed),
        }
        Ok(())
    });
    let run = Rig::Threads(2).run(|| shared(simulation(script.clone())).timer(false));
    assert_eq!(run.outcome().stats().shared, 4);
}
