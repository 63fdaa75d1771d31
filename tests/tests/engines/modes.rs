//! The modes that keep no log, and the way back when one of them has gone wrong.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use peekwarp::{Ended, Error, Mode, Result};
use peekwarp_test_support::chaos::Chaos;
use peekwarp_test_support::rig::{Rig, everywhere, pinned, simulation};
use peekwarp_test_support::script::{Cx, Script};
use peekwarp_test_support::signal::Signal;

#[test]
fn generated_models_give_the_sequential_answer_in_each_mode() {
    for number in 0..7 {
        let make = || {
            simulation(Chaos::generate(number))
                .end(20.0)
                .trace(number % 2 == 0)
        };
        let oracle = Rig::Sequential.run(make);
        for rig in Rig::PARALLEL {
            let run = rig.run(|| make().tuning(pinned(Mode::Conservative)));
            run.assert_equals(&oracle);
            let stats = run.outcome().stats();
            assert!(
                stats.conservative + stats.recoveries > 0,
                "{rig:?} {stats:?}"
            );
        }
        for workers in [1, 3] {
            let run = Rig::Threads(workers).run(|| make().tuning(pinned(Mode::Sequential)));
            run.assert_equals(&oracle);
            let stats = run.outcome().stats();
            assert_eq!(
                (stats.sequential, stats.executed),
                (stats.committed, stats.committed)
            );
        }
    }
}

const TICK: u64 = 0;
const WARN: u64 = 1;
const RISK: u64 = 2;
const GUARD: u64 = 3;

/// Two objects send each other ticks with a delay of 8, until that is the lookahead. Then, within one
/// window, object 0 guards object 1 with no delay, and object 1 has an event that must find it guarded.
/// With a `signal`, the guard is not sent until that event has begun.
pub fn delay_shrinks(signal: Option<Signal>, unguarded: fn(&mut Cx) -> Result<()>) -> Script {
    let init = |cx: &mut Cx| {
        (1..=8).try_for_each(|time| cx.send(cx.id(), time.into(), TICK).map(drop))?;
        let (time, event) = [(1500.1, WARN), (1500.101, RISK)][cx.id() as usize];
        cx.send(cx.id(), time, event).map(drop)
    };
    let script = Script::new(2, init, move |is_guarded, event, cx| {
        cx.emit("events", &(cx.now(), event, *is_guarded))?;
        match event {
            TICK => drop(cx.send(1 - cx.id(), 8.0, TICK)?),
            WARN => {
                signal.iter().for_each(Signal::wait);
                cx.send(1, 0.0, GUARD)?;
            }
            GUARD => *is_guarded = 1,
            _ if *is_guarded == 0 => {
                signal.iter().for_each(Signal::raise);
                unguarded(cx)?;
            }
            _ => {}
        }
        Ok(())
    });
    // Each sample takes a round, so the lookahead is learned in time however fast the run is.
    script.sampled(100.0, |states, cx| cx.emit("samples", states))
}

/// Asserts that the run recovers from what an unguarded event does, and gives its forced stops.
fn recover_from(rig: Rig, unguarded: fn(&mut Cx) -> Result<()>) -> u64 {
    let folder = tempfile::tempdir().unwrap();
    let script = delay_shrinks(Some(Signal::new(folder.path(), "risked")), unguarded);
    let run = rig.run(|| {
        simulation(script.clone())
            .end(1600.0)
            .tuning(pinned(Mode::Conservative))
    });
    run.assert_equals(
        &Rig::Sequential.run(|| simulation(delay_shrinks(None, unguarded)).end(1600.0)),
    );
    let stats = run.outcome().stats();
    assert!(
        stats.recoveries > 0 && stats.conservative > 2900,
        "{rig:?} {stats:?}"
    );
    stats.forced
}

#[test]
fn a_delay_that_shrinks_to_zero_changes_no_answer_and_repeats_no_output() {
    for rig in Rig::PARALLEL {
        recover_from(rig, |cx| cx.send(0, 1.0, GUARD).map(drop));
    }
}

#[test]
fn a_failure_or_an_endless_loop_beyond_a_wrong_lookahead_leaves_no_trace() {
    for rig in [Rig::Threads(2), Rig::Udp(2, 1)] {
        recover_from(rig, |_| Err(Error::new("unguarded")));
        recover_from(rig, |cx| {
            loop {
                cx.check()?;
            }
        });
        let forced = recover_from(rig, |_| {
            loop {
                std::thread::sleep(Duration::from_micros(50));
            }
        });
        assert!(forced > 0, "{rig:?}");
    }
}

/// Six objects count at each whole time. At time 3, `object` and all after it do `what`.
fn in_a_generation(object: u32, what: fn(&mut Cx) -> Result<()>) -> Script {
    let tick = |cx: &mut Cx| cx.send(cx.id(), 1.0, 0).map(drop);
    Script::new(6, tick, move |count, _, cx| {
        *count += 1;
        cx.emit("counts", &(cx.id(), *count))?;
        if cx.id() >= object && cx.now() == 3.0 {
            what(cx)?;
        }
        tick(cx)
    })
}

#[test]
fn a_stop_or_the_first_failure_cuts_inside_a_generation() {
    let stop = in_a_generation(1, |cx| {
        cx.stop();
        Ok(())
    });
    let make = || simulation(stop.clone()).tuning(pinned(Mode::Conservative));
    assert_eq!(everywhere(make).outcome().states(), [3, 3, 2, 2, 2, 2]);
    assert_eq!(Rig::Threads(2).run(make).outcome().stats().recoveries, 1);

    let fail = in_a_generation(2, |_| Err(Error::new("all fail")));
    let run = everywhere(|| simulation(fail.clone()).tuning(pinned(Mode::Conservative)));
    assert!(run.error().starts_with("object 2 failed at time 3,"));
}

#[test]
fn an_interrupt_gets_a_run_with_no_log_out_of_a_stuck_event() {
    static IS_STUCK: AtomicBool = AtomicBool::new(false);
    let script = in_a_generation(0, |_| {
        IS_STUCK.store(true, Relaxed);
        std::thread::sleep(Duration::from_secs(3600));
        Ok(())
    });
    let oracle = Rig::Sequential.run(|| simulation(script.clone()).end(3.0));
    for (rig, mode) in [
        (Rig::Threads(1), Mode::Sequential),
        (Rig::Threads(2), Mode::Conservative),
    ] {
        let flag = Arc::new(AtomicBool::new(false));
        IS_STUCK.store(false, Relaxed);
        let run = rig.run(|| {
            let raise = flag.clone();
            simulation(script.clone())
                .tuning(pinned(mode))
                .interrupt_on(flag.clone())
                .on_progress(move |_| raise.store(IS_STUCK.load(Relaxed), Relaxed))
        });
        run.assert_equals(&oracle);
        let (ended, stats) = (run.outcome().ended(), run.outcome().stats());
        assert!(
            ended == Ended::Interrupted && stats.forced > 0 && stats.recoveries == 1,
            "{stats:?}"
        );
    }
}

#[test]
fn the_wall_clock_ends_a_run_with_no_log_between_two_times() {
    for (rig, mode) in [
        (Rig::Threads(2), Mode::Sequential),
        (Rig::Threads(3), Mode::Conservative),
        (Rig::Emulated(2, 1), Mode::Conservative),
    ] {
        let script = in_a_generation(6, |_| Ok(()));
        let limit = Duration::from_millis(100);
        let run = rig.run(|| {
            simulation(script.clone())
                .tuning(pinned(mode))
                .max_wall(limit)
        });
        assert_eq!(
            (run.outcome().ended(), run.outcome().stats().optimistic()),
            (Ended::MaxWall, 0)
        );
        run.assert_equals(
            &Rig::Sequential.run(|| simulation(script.clone()).end(run.outcome().time())),
        );
    }
}
