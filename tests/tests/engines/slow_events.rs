//! A correct event that is only slow may be stopped by force with a lock in its hand. Whoever needs that gets it.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, OnceLock, mpsc};
use std::time::Duration;

use peekwarp_test_support::process::wait_for;
use peekwarp_test_support::rig::{Rig, simulation};
use peekwarp_test_support::script::Script;
use peekwarp_test_support::signal::DEADLINE;

/// A number that takes long to work out, and is worked out once.
#[derive(Default)]
struct Table {
    value: OnceLock<u64>,
    has_begun: AtomicBool,
    is_wanted: AtomicBool,
}

impl Table {
    /// Whoever begins cannot end until somebody calls `get`, and then needs a tenth of a second more.
    fn begin(&self) -> u64 {
        *self.value.get_or_init(|| {
            self.has_begun.store(true, Relaxed);
            while !self.is_wanted.load(Relaxed) {
                std::hint::spin_loop();
            }
            (0..100).for_each(|_| std::thread::sleep(Duration::from_millis(1)));
            42
        })
    }

    fn get(&self) -> u64 {
        self.is_wanted.store(true, Relaxed);
        self.begin()
    }

    /// As `get`, but never asleep.
    fn poll(&self) -> u64 {
        self.is_wanted.store(true, Relaxed);
        wait_for("the table", || self.value.get().copied())
    }
}

/// The last object begins the table in an event that is then doomed. When that runs again, it does `again`.
fn doomed_in(table: &Arc<Table>, again: fn(&Table) -> u64) -> Script {
    let table = table.clone();
    Script::new(
        6,
        |cx| match cx.id() {
            0 => cx.send(0, 1.0, 0).map(drop),
            5 => cx.send(5, 2.0, 0).map(drop),
            _ => Ok(()),
        },
        move |state, event, cx| {
            match (cx.id(), event, *state) {
                (0, ..) => {
                    wait_for("the table's start", || {
                        table.has_begun.load(Relaxed).then_some(())
                    });
                    cx.send(5, 0.5, 1)?;
                }
                (_, 1, _) => *state = 1,
                (_, _, 0) => *state = table.begin(),
                _ => *state += again(&table),
            }
            Ok(())
        },
    )
}

#[track_caller]
fn last_state(rig: Rig, script: &Script) -> u64 {
    let run = rig.run(|| simulation(script.clone()).end(4.0));
    assert!(run.outcome().stats().forced > 0, "{rig:?}");
    run.outcome().states()[5]
}

#[test]
fn an_event_gets_the_lock_whether_it_sleeps_or_polls() {
    for rig in Rig::PARALLEL {
        for again in [Table::get, Table::poll] {
            let script = doomed_in(&Arc::default(), again);
            assert_eq!(last_state(rig, &script), 43, "{rig:?}");
        }
    }
}

#[test]
fn a_sample_gets_the_lock() {
    let table = Arc::default();
    let script = doomed_in(&table, |_| 0);
    let sampled = table.clone();
    let script = script.sampled(3.0, move |states, _| {
        if states[5] == 1 {
            sampled.get();
        }
        Ok(())
    });
    assert_eq!(last_state(Rig::Threads(2), &script), 1);
    assert_eq!(table.value.get(), Some(&42));
}

#[test]
fn a_later_run_gets_the_lock() {
    for rig in [Rig::Sequential, Rig::Threads(2)] {
        let table = Arc::default();
        assert_eq!(last_state(Rig::Threads(2), &doomed_in(&table, |_| 0)), 1);
        let later = Script::new(
            1,
            |cx| cx.send(0, 1.0, 0).map(drop),
            move |state, _, _| {
                *state = table.get();
                Ok(())
            },
        );
        assert_eq!(
            rig.run(|| simulation(later.clone())).outcome().states(),
            [42]
        );
    }
}

#[test]
fn the_program_gets_the_lock_after_the_run() {
    let (sender, value) = mpsc::channel();
    std::thread::spawn(move || {
        let table = Arc::default();
        last_state(Rig::Threads(2), &doomed_in(&table, |_| 0));
        sender.send(table.get())
    });
    assert_eq!(value.recv_timeout(DEADLINE), Ok(42));
}

#[test]
fn the_program_gets_a_lock_that_a_failed_run_left_in_a_slow_handler() {
    let (sender, value) = mpsc::channel();
    std::thread::spawn(move || {
        let table = Arc::new(Table::default());
        let used = table.clone();
        let script = Script::new(
            2,
            |cx| cx.send(cx.id(), 1.0 + f64::from(cx.id()), 0).map(drop),
            move |state, _, cx| {
                if cx.id() == 1 {
                    *state = used.begin();
                    return Ok(());
                }
                wait_for("the table's start", || {
                    used.has_begun.load(Relaxed).then_some(())
                });
                Err(peekwarp::Error::new("for real"))
            },
        );
        let error = simulation(script).workers(2).run().unwrap_err();
        assert!(error.to_string().contains("for real"), "{error}");
        sender.send(table.get())
    });
    assert_eq!(value.recv_timeout(DEADLINE), Ok(42));
}
