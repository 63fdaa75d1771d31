//! Loops of each kind are parked, and what they own stays valid.

use std::hint::{black_box, spin_loop};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use crate::stuck::{Counter, looping, park, park_often};
use crate::support::{DEADLINE, in_time, borrow, spawned, wait_until};

#[test]
fn a_plain_loop_is_parked_and_moves_only_when_given_time() {
    let (mut lock, iterations) = looping(|| ());
    let abandoned = park(&mut lock);
    iterations.assert_still();
    let before = iterations.get();
    wait_until("a brief run moves it", || {
        abandoned.run_for(Duration::ZERO);
        iterations.get() > before
    });
    wait_until("it is parked again", || abandoned.is_parked());
    drop(abandoned);
    iterations.assert_still();
}

#[test]
fn loops_that_sleep_yield_or_read_the_clock_are_parked() {
    let bodies: [fn(); 4] = [
        || thread::sleep(Duration::from_millis(1)),
        || thread::park_timeout(Duration::from_millis(1)),
        thread::yield_now,
        || _ = black_box(Instant::now()),
    ];
    for body in bodies {
        let (mut lock, iterations) = looping(body);
        let _abandoned = park(&mut lock);
        iterations.assert_still();
    }
}

#[test]
fn a_loop_that_fills_memory_is_parked() {
    let mut block = vec![0_u8; 16 << 20];
    let (mut lock, iterations) = looping(move || black_box(&mut block).fill(1));
    let _abandoned = park(&mut lock);
    iterations.assert_still();
}

#[test]
#[allow(unsafe_code)]
fn an_allocating_loop_is_never_parked_inside_malloc() {
    // Too large for the per-thread cache, so each call takes its arena's lock.
    let body = || drop(black_box(Vec::<u8>::with_capacity(5000)));
    // SAFETY: it has no precondition. It takes the lock of every arena.
    park_often(body, || _ = in_time(|| unsafe { libc::malloc_trim(0) }));
}

#[test]
fn a_scoped_thread_goes_on_using_the_parked_stack() {
    const PATTERN: [u64; 512] = [0x5eed; 512];
    for joins_by_handle in [false, true] {
        let (iterations, stop) = (Counter::default(), Arc::new(AtomicBool::new(false)));
        let (counter, stopped) = (iterations.clone(), stop.clone());
        let (send, intact) = mpsc::channel();
        let mut lock = spawned((), true, move |_owner| {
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
        iterations.assert_grows();
        drop(park(&mut lock));
        // A stack that had been given up would be reused here.
        lock.spawn("successor".into(), |_| _ = black_box([u8::MAX; 1 << 20]))
            .unwrap();
        lock.join().unwrap();
        iterations.assert_grows();
        iterations.assert_grows();
        stop.store(true, SeqCst);
        assert_eq!(intact.recv_timeout(DEADLINE), Ok(true));
    }
}

#[test]
fn brief_runs_free_a_mutex_that_the_loop_takes_and_releases() {
    let mutex = Arc::new(Mutex::new(()));
    let keep = Arc::new(AtomicBool::new(true));
    let (theirs, kept) = (mutex.clone(), keep.clone());
    let mut lock = spawned((), true, move |_owner| {
        loop {
            let _held = theirs.lock();
            while kept.load(SeqCst) {
                spin_loop();
            }
        }
    });
    wait_until("the loop has the mutex", || mutex.try_lock().is_err());
    let abandoned = park(&mut lock);
    keep.store(false, SeqCst);
    assert!(mutex.try_lock().is_err());
    lock.spawn("successor".into(), move |_| drop(mutex.lock()))
        .unwrap();
    wait_until("the successor gets the mutex", || {
        abandoned.run_for(Duration::ZERO);
        lock.is_finished()
    });
    wait_until("the loop is parked again", || abandoned.is_parked());
}

#[test]
fn a_thread_that_comes_back_to_the_lock_ends_and_frees_what_it_owns() {
    let owned = Arc::new(());
    let back = Arc::new(AtomicBool::new(false));
    let (theirs, told) = (owned.clone(), back.clone());
    let mut lock = spawned(0, true, move |owner| {
        let _owned = theirs;
        while owner.with(|entries| *entries += 1).is_some() {
            while !told.load(SeqCst) {
                spin_loop();
            }
        }
    });
    wait_until("it enters", || lock.borrow().is_some_and(|n| *n == 1));
    let abandoned = park(&mut lock);
    back.store(true, SeqCst);
    wait_until("it ends", || {
        abandoned.run_for(Duration::ZERO);
        !abandoned.needs_time()
    });
    assert_eq!(Arc::strong_count(&owned), 1);
    assert_eq!(lock.join(), Some(1));
}

#[test]
fn a_thread_is_not_parked_within_the_time_that_it_is_given() {
    let (mut lock, iterations) = looping(|| thread::sleep(Duration::from_millis(1)));
    let abandoned = park(&mut lock);
    abandoned.run_for(2 * DEADLINE);
    (0..20).for_each(|_| iterations.assert_grows());
    assert!(abandoned.needs_time() && !abandoned.is_parked());
}

#[test]
fn a_thread_that_ignores_its_refusal_is_parked_after_all() {
    let (iterations, refused) = (Counter::default(), Counter::default());
    let (counter, refusals) = (iterations.clone(), refused.clone());
    let (go, told) = mpsc::channel();
    let mut lock = spawned((), true, move |owner| {
        counter.add();
        told.recv().unwrap();
        loop {
            if owner.with(|()| ()).is_none() {
                refusals.add();
            }
        }
    });
    wait_until("the thread starts", || iterations.get() > 0);
    let abandoned = park(&mut lock);
    go.send(()).unwrap();
    wait_until("it is refused", || {
        abandoned.run_for(Duration::ZERO);
        refused.get() > 0
    });
    wait_until("it is parked again", || abandoned.is_parked());
    refused.assert_still();
}

#[test]
fn eviction_at_any_moment_of_a_start_stops_the_thread() {
    for delay in 0..20 {
        let iterations = Counter::default();
        let counter = iterations.clone();
        let owned = Arc::new(());
        let theirs = owned.clone();
        let mut lock = spawned((), true, move |_owner| {
            let _owned = theirs;
            loop {
                counter.add();
            }
        });
        thread::sleep(Duration::from_micros(delay * delay));
        let abandoned = borrow(&mut lock).evict();
        wait_until("it is parked or gone", || {
            abandoned.is_parked() || Arc::strong_count(&owned) == 1
        });
        iterations.assert_still();
    }
}

#[test]
fn dropping_a_lock_frees_the_value_and_parks_the_loop() {
    let (value, iterations) = (Arc::new(()), Counter::default());
    let counter = iterations.clone();
    let lock = spawned(value.clone(), true, move |_owner| {
        loop {
            counter.add();
        }
    });
    iterations.assert_grows();
    in_time(|| drop(lock));
    assert_eq!(Arc::strong_count(&value), 1);
    wait_until("the loop stops", || {
        let before = iterations.get();
        thread::sleep(Duration::from_millis(100));
        iterations.get() == before
    });
}

#[test]
fn parking_one_owner_leaves_another_alone() {
    let (mut first, first_count) = looping(|| ());
    let (mut second, second_count) = looping(|| ());
    let _first = park(&mut first);
    second_count.assert_grows();
    first_count.assert_still();
    let _second = park(&mut second);
    second_count.assert_still();
}
