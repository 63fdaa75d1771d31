//! Loops of each kind are parked, and what they own stays valid.

use std::hint::{black_box, spin_loop};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use crate::stuck::{Laps, looping, park, park_often};
use crate::support::{DEADLINE, in_time, loan, seated, wait_until};

#[test]
fn a_plain_loop_is_parked_and_moves_only_when_nudged() {
    let (mut seat, laps) = looping(|| ());
    let stray = park(&mut seat);
    laps.assert_still();
    let before = laps.get();
    wait_until("a nudge moves it", || {
        stray.nudge();
        laps.get() > before
    });
    wait_until("it is parked again", || stray.is_parked());
    drop(stray);
    laps.assert_still();
}

#[test]
fn loops_that_sleep_yield_or_read_the_clock_are_parked() {
    let laps: [fn(); 4] = [
        || thread::sleep(Duration::from_millis(1)),
        || thread::park_timeout(Duration::from_millis(1)),
        thread::yield_now,
        || _ = black_box(Instant::now()),
    ];
    for lap in laps {
        let (mut seat, laps) = looping(lap);
        let _stray = park(&mut seat);
        laps.assert_still();
    }
}

#[test]
fn a_loop_that_fills_memory_is_parked() {
    let mut block = vec![0_u8; 16 << 20];
    let (mut seat, laps) = looping(move || black_box(&mut block).fill(1));
    let _stray = park(&mut seat);
    laps.assert_still();
}

#[test]
#[allow(unsafe_code)]
fn an_allocating_loop_is_never_parked_inside_malloc() {
    // Too large for the per-thread cache, so each call takes its arena's lock.
    let lap = || drop(black_box(Vec::<u8>::with_capacity(5000)));
    // SAFETY: it has no precondition. It takes the lock of every arena.
    park_often(lap, || _ = in_time(|| unsafe { libc::malloc_trim(0) }));
}

#[test]
fn a_scoped_thread_goes_on_using_the_parked_stack() {
    const PATTERN: [u64; 512] = [0x5eed; 512];
    for joins_by_handle in [false, true] {
        let (laps, stop) = (Laps::default(), Arc::new(AtomicBool::new(false)));
        let (counter, stopped) = (laps.clone(), stop.clone());
        let (send, intact) = mpsc::channel();
        let mut seat = seated((), true, move |_owner| {
            let mut on_stack = PATTERN;
            thread::scope(|scope| {
                let child = scope.spawn(|| {
                    let mut intact = true;
                    while !stopped.load(SeqCst) {
                        intact &= *black_box(&mut on_stack) == PATTERN;
                        on_stack = PATTERN;
                        counter.add();
                        thread::sleep(Duration::from_micros(200));
                    }
                    send.send(intact).unwrap();
                });
                if joins_by_handle {
                    child.join().unwrap();
                }
            });
        });
        laps.assert_grows();
        drop(park(&mut seat));
        // A stack that had been given up would be reused here.
        seat.spawn("heir".into(), |_| _ = black_box([u8::MAX; 1 << 20]))
            .unwrap();
        seat.join().unwrap();
        laps.assert_grows();
        laps.assert_grows();
        stop.store(true, SeqCst);
        assert_eq!(intact.recv_timeout(DEADLINE), Ok(true));
    }
}

#[test]
fn nudges_free_a_mutex_that_the_loop_takes_and_releases() {
    let mutex = Arc::new(Mutex::new(()));
    let keep = Arc::new(AtomicBool::new(true));
    let (theirs, kept) = (mutex.clone(), keep.clone());
    let mut seat = seated((), true, move |_owner| {
        loop {
            let _held = theirs.lock();
            while kept.load(SeqCst) {
                spin_loop();
            }
        }
    });
    wait_until("the loop has the mutex", || mutex.try_lock().is_err());
    let stray = park(&mut seat);
    keep.store(false, SeqCst);
    assert!(mutex.try_lock().is_err());
    seat.spawn("heir".into(), move |_| drop(mutex.lock()))
        .unwrap();
    wait_until("the heir gets the mutex", || {
        stray.nudge();
        seat.is_finished()
    });
    wait_until("the loop is parked again", || stray.is_parked());
}

#[test]
fn a_thread_that_comes_back_to_the_lock_ends_and_frees_what_it_owns() {
    let owned = Arc::new(());
    let back = Arc::new(AtomicBool::new(false));
    let (theirs, told) = (owned.clone(), back.clone());
    let mut seat = seated(0, true, move |owner| {
        let _owned = theirs;
        while owner.with(|entries| *entries += 1).is_some() {
            while !told.load(SeqCst) {
                spin_loop();
            }
        }
    });
    wait_until("it enters", || seat.borrow().is_some_and(|n| *n == 1));
    let stray = park(&mut seat);
    back.store(true, SeqCst);
    wait_until("it ends", || {
        stray.nudge();
        Arc::strong_count(&owned) == 1
    });
    assert_eq!(seat.join(), Some(1));
}

#[test]
fn a_thread_that_ignores_its_refusal_is_parked_after_all() {
    let (laps, refused) = (Laps::default(), Laps::default());
    let (counter, refusals) = (laps.clone(), refused.clone());
    let (go, told) = mpsc::channel();
    let mut seat = seated((), true, move |owner| {
        counter.add();
        told.recv().unwrap();
        loop {
            if owner.with(|()| ()).is_none() {
                refusals.add();
            }
        }
    });
    wait_until("the thread starts", || laps.get() > 0);
    let stray = park(&mut seat);
    go.send(()).unwrap();
    wait_until("it is refused", || {
        stray.nudge();
        refused.get() > 0
    });
    wait_until("it is parked again", || stray.is_parked());
    refused.assert_still();
}

#[test]
fn eviction_at_any_moment_of_a_start_stops_the_thread() {
    for delay in 0..20 {
        let laps = Laps::default();
        let counter = laps.clone();
        let owned = Arc::new(());
        let theirs = owned.clone();
        let mut seat = seated((), true, move |_owner| {
            let _owned = theirs;
            loop {
                counter.add();
            }
        });
        thread::sleep(Duration::from_micros(delay * delay));
        let stray = loan(&mut seat).evict();
        wait_until("it is parked or gone", || {
            stray.is_parked() || Arc::strong_count(&owned) == 1
        });
        laps.assert_still();
    }
}

#[test]
fn dropping_a_seat_frees_the_value_and_parks_the_loop() {
    let (value, laps) = (Arc::new(()), Laps::default());
    let counter = laps.clone();
    let seat = seated(value.clone(), true, move |_owner| {
        loop {
            counter.add();
        }
    });
    laps.assert_grows();
    in_time(|| drop(seat));
    assert_eq!(Arc::strong_count(&value), 1);
    wait_until("the loop stops", || {
        let before = laps.get();
        thread::sleep(Duration::from_millis(100));
        laps.get() == before
    });
}

#[test]
fn parking_one_seat_leaves_another_alone() {
    let (mut first, first_laps) = looping(|| ());
    let (mut second, second_laps) = looping(|| ());
    let _first = park(&mut first);
    second_laps.assert_grows();
    first_laps.assert_still();
    let _second = park(&mut second);
    second_laps.assert_still();
}
