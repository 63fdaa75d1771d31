//! However a run was broken off, and wherever it goes on, its answer is the same.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use peekwarp::{Ended, Mode, Record, RunError};
use peekwarp_test_support::chaos::Chaos;
use peekwarp_test_support::rig::{Rig, pinned};
use peekwarp_test_support::script::Script;

use super::Folders;

const END: f64 = 30.0;

fn rig(number: u32) -> Rig {
    Rig::all()
        .nth(number as usize % Rig::all().count())
        .unwrap()
}

/// The family has ties, samples, stops, fewer objects than workers, and handles in its states.
#[test]
fn a_run_in_three_segments_on_three_backends_equals_an_unbroken_one() {
    for number in 0..16 {
        let (model, folders, unbroken) = (Chaos::generate(number), Folders::new(), Folders::new());
        let oracle = Rig::Sequential.run(|| unbroken.plain(model.clone()).seed(7).end(END));
        let first = f64::from(number % 8);
        rig(number)
            .run(|| folders.start(model.clone()).seed(7).end(first))
            .outcome();
        rig(3 * number + 1)
            .run(|| folders.resume(model.clone()).end(17.5))
            .outcome();
        let last = rig(number + 5).run(|| folders.resume(model.clone()).end(END));
        let (ours, theirs) = (last.outcome(), oracle.outcome());
        assert_eq!(ours.digest(), theirs.digest(), "{model:?}");
        assert_eq!(ours.states(), theirs.states());
        assert_eq!(ours.stats().committed, theirs.stats().committed);
        assert_eq!((ours.ended(), ours.time()), (theirs.ended(), theirs.time()));
        folders.assert_output_equals(&unbroken);
        assert_eq!(folders.snapshots().len(), 2);
    }
}

#[test]
fn runs_with_no_log_keep_snapshots_and_resume() {
    let (model, folders, unbroken) = (Chaos::generate(1), Folders::new(), Folders::new());
    let oracle = Rig::Sequential.run(|| unbroken.plain(model.clone()).end(END));
    let first = Rig::Emulated(2, 1).run(|| {
        let simulation = folders
            .start(model.clone())
            .end(11.0)
            .checkpoint_every(Duration::from_millis(1));
        simulation.tuning(pinned(Mode::Conservative))
    });
    assert!(first.outcome().stats().conservative > 0);
    let last = Rig::Threads(2).run(|| {
        folders
            .resume(model.clone())
            .end(END)
            .tuning(pinned(Mode::Sequential))
    });
    assert!(last.outcome().stats().sequential > 0);
    assert_eq!(last.outcome().digest(), oracle.outcome().digest());
    folders.assert_output_equals(&unbroken);
}

#[test]
fn runs_on_a_shared_set_keep_snapshots_and_resume() {
    let (model, folders, unbroken) = (Chaos::generate(1), Folders::new(), Folders::new());
    let oracle = Rig::Sequential.run(|| unbroken.plain(model.clone()).end(END));
    let shared = |simulation: peekwarp::Simulation<Chaos>| {
        simulation
            .checkpoint_every(Duration::from_millis(1))
            .tuning(pinned(Mode::Shared))
    };
    Rig::Emulated(2, 2)
        .run(|| shared(folders.start(model.clone()).end(11.0)))
        .outcome();
    let last = Rig::Threads(3).run(|| shared(folders.resume(model.clone()).end(END)));
    assert_eq!(
        last.outcome().stats().shared,
        oracle.outcome().stats().committed
    );
    assert_eq!(last.outcome().digest(), oracle.outcome().digest());
    folders.assert_output_equals(&unbroken);
}

/// With no interval, each new GVT brings a snapshot, while events and anti-messages are in flight.
#[test]
fn a_run_that_dies_goes_on_from_its_last_interval() {
    let model = Chaos {
        last_priority: 2,
        publishes: true,
        objects: 12,
        events: 3,
        ticks: 3,
        timers: 0.6,
        every: Some(2.5),
        stop_at: None,
    };
    let unbroken = Folders::new();
    let oracle = Rig::Sequential.run(|| unbroken.plain(model.clone()).end(END));
    for number in 0..8 {
        let folders = Folders::new();
        let die = |record: &Record| match record.time() < 9.0 {
            true => Ok(()),
            false => Err(io::Error::other("the end")),
        };
        let died = rig(number).run(|| {
            let simulation = folders.start(model.clone()).end(END).on_record(die);
            simulation.checkpoint_every(Duration::ZERO)
        });
        assert!(matches!(died.result, Err(RunError::Output(_))));
        let resumed = rig(number + 3).run(|| {
            folders
                .resume(model.clone())
                .checkpoint_every(Duration::from_secs(3600))
        });
        assert_eq!(resumed.outcome().digest(), oracle.outcome().digest());
        assert!(resumed.records[0].time() >= 7.5, "it did not start over");
        assert!(oracle.records.ends_with(&resumed.records));
        folders.assert_output_equals(&unbroken);
    }
}

#[test]
fn an_interrupted_run_is_saved_where_it_ends() {
    for rig in [Rig::Sequential, Rig::Threads(2), Rig::Emulated(2, 1)] {
        let (folders, unbroken) = (Folders::new(), Folders::new());
        let flag = Arc::new(AtomicBool::new(false));
        let first = rig.run(|| {
            let raised = flag.clone();
            let simulation = folders.start(Script::endless(6)).interrupt_on(flag.clone());
            simulation
                .checkpoint_every(Duration::from_millis(1))
                .on_record(move |_| {
                    raised.store(true, Relaxed);
                    Ok(())
                })
        });
        assert_eq!(first.outcome().ended(), Ended::Interrupted);
        let (time, committed) = (first.outcome().time(), first.outcome().stats().committed);
        let same = Rig::Sequential.run(|| unbroken.plain(Script::endless(6)).end(time));
        first.assert_equals(&same);

        let oracle = Rig::Sequential.run(|| unbroken.plain(Script::endless(6)).end(time + 5.0));
        let resumed = Rig::Threads(3).run(|| folders.resume(Script::endless(6)).end(time + 5.0));
        assert_eq!(resumed.outcome().digest(), oracle.outcome().digest());
        assert_eq!(resumed.records, oracle.records[committed as usize..]);
        folders.assert_output_equals(&unbroken);
    }
}

#[test]
fn a_run_that_the_model_ended_stays_ended() {
    let stops = Script::new(
        3,
        |cx| cx.send(cx.id(), 1.0, 0).map(drop),
        |_, _, cx| {
            if (cx.id(), cx.now()) == (1, 4.0) {
                cx.stop();
            }
            cx.send(cx.id(), 1.0, 0).map(drop)
        },
    );
    let meets_condition = Script::endless(3).sampled(2.0, |_, cx| {
        if cx.now() == 4.0 {
            cx.stop();
        }
        Ok(())
    });
    let runs_dry = Script::new(3, |cx| cx.send(0, 4.0, 0).map(drop), |_, _, _| Ok(()));
    for (model, why) in [
        (stops, Ended::Stop),
        (meets_condition, Ended::Condition),
        (runs_dry, Ended::NoEvents),
    ] {
        let folders = Folders::new();
        let first = Rig::Threads(2).run(|| folders.start(model.clone()));
        for rig in [Rig::Sequential, Rig::Emulated(3, 2)] {
            let again = rig.run(|| folders.resume(model.clone()).end(100.0));
            let outcome = again.outcome();
            assert_eq!((outcome.ended(), outcome.time()), (why, 4.0));
            assert_eq!(outcome.digest(), first.outcome().digest());
            assert_eq!(again.records, []);
        }
    }
}

#[test]
fn a_stream_that_began_after_the_snapshot_leaves_no_file() {
    let model = Script::new(
        1,
        |cx| cx.send(0, 1.0, 0).map(drop),
        |_, _, cx| {
            cx.emit(if cx.now() < 5.0 { "early" } else { "late" }, &cx.now())?;
            cx.send(0, 1.0, 0).map(drop)
        },
    );
    let folders = Folders::new();
    folders.start(model.clone()).end(2.0).run().unwrap();
    folders.resume(model.clone()).end(9.0).run().unwrap();
    std::fs::remove_dir_all(folders.snapshots().pop().unwrap()).unwrap();
    std::fs::write(folders.out().join("mine.jsonl"), "kept").unwrap();
    assert!(folders.out().join("late.jsonl").exists());

    folders.resume(model).end(4.0).run().unwrap();
    let read = |name| std::fs::read_to_string(folders.out().join(name)).ok();
    assert_eq!(read("early.jsonl").unwrap(), "1.0\n2.0\n3.0\n");
    assert_eq!(
        (read("late.jsonl"), read("mine.jsonl")),
        (None, Some("kept".into()))
    );
}

/// A pause undoes the running event, so one at every interval would never let it end.
#[test]
fn an_event_that_is_longer_than_the_interval_ends() {
    let model = Script::new(
        2,
        |cx| cx.send(cx.id(), 1.0 + f64::from(cx.id()), 0).map(drop),
        |count, _, cx| {
            let started = Instant::now();
            while started.elapsed() < Duration::from_millis(25) {
                cx.check()?;
            }
            *count += 1;
            Ok(())
        },
    );
    let folders = Folders::new();
    let run = Rig::Threads(2).run(|| {
        folders
            .start(model.clone())
            .checkpoint_every(Duration::from_millis(1))
    });
    assert_eq!(run.outcome().ended(), Ended::NoEvents);
    assert_eq!(run.outcome().states(), [1, 1]);
}

#[test]
fn a_sample_that_rounding_put_at_the_end_is_not_doubled() {
    let script =
        || Script::endless(4).sampled(0.1, |counts, cx| cx.emit("samples", &(cx.now(), counts[0])));
    let (ours, oracle) = (Folders::new(), Folders::new());
    ours.start(script()).end(0.3).run().unwrap();
    ours.resume(script()).end(0.7).run().unwrap();
    oracle.plain(script()).end(0.7).run().unwrap();
    ours.assert_output_equals(&oracle);
}
