//! The lock, with and without signals. No thread here needs to be parked.

use std::hint::black_box;
use std::io::ErrorKind;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::Duration;

use peekwarp_alarm::BiasedLock;

use crate::support::{DEADLINE, borrow, in_time, spawned, wait_until};

const BOTH: [bool; 2] = [true, false];

#[test]
fn borrows_that_race_with_entries_lose_no_update() {
    const BORROWS: u64 = 2000;
    // A slow increment, so that an overlap is likely to lose one.
    fn add(count: &mut u64) {
        let before = *black_box(&mut *count);
        (0..8).for_each(|i| _ = black_box(i));
        *count = before + 1;
    }
    for signals in BOTH {
        let stop = Arc::new(AtomicBool::new(false));
        let stopped = stop.clone();
        let (send, entries) = mpsc::channel();
        let mut lock = spawned(0, signals, move |owner| {
            let mut entries = 0;
            while !stopped.load(SeqCst) {
                owner.with(add).unwrap();
                entries += 1;
                (0..entries % 64).for_each(|i| _ = black_box(i));
            }
            send.send(entries).unwrap();
        });
        let (mut borrows, mut seen) = (0, 0);
        wait_until("the borrows are made", || {
            // Borrows count only as a race if the owner runs between them.
            if lock.entries() == seen {
                return false;
            }
            seen = lock.entries();
            for _ in 0..50 {
                if let Some(mut count) = lock.borrow() {
                    add(&mut count);
                    borrows += 1;
                }
            }
            borrows >= BORROWS
        });
        stop.store(true, SeqCst);
        let entries = entries.recv_timeout(DEADLINE).unwrap();
        assert_eq!(lock.join(), Some(entries + borrows));
    }
}

#[test]
fn nothing_is_borrowed_while_the_owner_is_inside() {
    for signals in BOTH {
        let (leave, told) = mpsc::channel::<()>();
        let mut lock = spawned(0, signals, move |owner| {
            owner.with(|value| {
                _ = told.recv_timeout(DEADLINE);
                *value = 7;
            });
        });
        wait_until("the owner enters", || lock.entries() == 1);
        assert!(lock.borrow().is_none());
        let second = lock.spawn("second".into(), drop);
        assert_eq!(second.unwrap_err().kind(), ErrorKind::ResourceBusy);
        drop(leave);
        wait_until("the owner ends", || lock.is_finished());
        assert_eq!(*borrow(&mut lock), 7);
        lock.spawn("second".into(), |owner| _ = owner.with(|v| *v += 1))
            .unwrap();
        wait_until("entries go on counting", || lock.entries() == 2);
        assert_eq!(lock.join(), Some(8));
    }
}

#[test]
fn the_owner_waits_for_a_guard_and_sees_its_writes() {
    for signals in BOTH {
        let (enter, told) = mpsc::channel::<()>();
        let mut lock = spawned(1, signals, move |owner| {
            _ = told.recv_timeout(DEADLINE);
            owner.with(|value| *value *= 10);
        });
        let mut value = borrow(&mut lock);
        drop(enter);
        thread::sleep(Duration::from_millis(20));
        *value += 1;
        drop(value);
        assert_eq!(in_time(|| lock.join()), Some(20));
    }
}

#[test]
fn an_evicted_owner_is_refused_and_returns() {
    let (enter, told) = mpsc::channel::<()>();
    let (send, answers) = mpsc::channel();
    let mut lock = spawned(0, false, move |owner| {
        send.send(owner.with(|_| ())).unwrap();
        _ = told.recv_timeout(DEADLINE);
        send.send(owner.with(|value| *value = 99)).unwrap();
    });
    assert_eq!(answers.recv_timeout(DEADLINE), Ok(Some(())));
    let abandoned = borrow(&mut lock).evict();
    lock.spawn("successor".into(), |owner| {
        _ = owner.with(|value| *value += 1)
    })
    .unwrap();
    drop(enter);
    assert_eq!(answers.recv_timeout(DEADLINE), Ok(None));
    assert!(!abandoned.is_parked());
    assert_eq!(lock.join(), Some(1));
}

#[test]
fn re_entry_panics_and_unwinding_releases_the_lock() {
    for signals in BOTH {
        let (send, refused) = mpsc::channel();
        let mut lock = spawned(0, signals, move |owner| {
            let nested = || owner.with(|_| owner.with(|value| *value = 99));
            let outcome = catch_unwind(AssertUnwindSafe(nested));
            send.send(outcome.is_err()).unwrap();
            owner.with(|value| {
                *value += 1;
                panic!("on purpose");
            });
        });
        assert_eq!(refused.recv_timeout(DEADLINE), Ok(true));
        wait_until("the owner ends", || lock.is_finished());
        assert_eq!(*borrow(&mut lock), 1);
        assert_eq!(lock.join(), None);
    }
}

#[test]
fn a_lock_dropped_with_its_owner_inside_leaves_it_the_value() {
    for signals in BOTH {
        let value = Arc::new(5);
        let (leave, told) = mpsc::channel::<()>();
        let (send, answers) = mpsc::channel();
        let lock = spawned(value.clone(), signals, move |owner| {
            let read = owner.with(|value| {
                _ = told.recv_timeout(DEADLINE);
                **value
            });
            send.send((read, owner.with(|_| ()))).unwrap();
        });
        wait_until("the owner enters", || lock.entries() == 1);
        in_time(|| drop(lock));
        assert_eq!(Arc::strong_count(&value), 2);
        drop(leave);
        assert_eq!(answers.recv_timeout(DEADLINE), Ok((Some(5), None)));
        wait_until("the value is freed", || Arc::strong_count(&value) == 1);
    }
}

#[test]
#[cfg(target_os = "linux")]
fn an_owner_that_joins_its_own_lock_keeps_the_value() {
    let (give, own_lock) = mpsc::channel::<BiasedLock<Arc<()>>>();
    let (send, answer) = mpsc::channel();
    let value = Arc::new(());
    let watch = Arc::downgrade(&value);
    let lock = spawned(value, false, move |owner| {
        let lock = own_lock.recv_timeout(DEADLINE).unwrap();
        owner.with(|_| {
            let refused = catch_unwind(AssertUnwindSafe(|| lock.join())).is_err();
            send.send((refused, watch.strong_count())).unwrap();
        });
    });
    give.send(lock).unwrap();
    assert_eq!(answer.recv_timeout(DEADLINE), Ok((true, 1)));
}

#[test]
fn an_owner_has_a_large_stack() {
    let lock = spawned(0, true, |owner| {
        let large = [1_u8; 3 << 20];
        owner.with(|value| *value = black_box(&large).len());
    });
    assert_eq!(lock.join(), Some(3 << 20));
}

#[test]
fn a_lock_without_an_owner_can_be_borrowed_and_joined() {
    let mut lock = BiasedLock::new(1, true);
    *borrow(&mut lock) += 1;
    assert!(!borrow(&mut lock).evict().is_parked());
    assert!(lock.is_finished());
    assert_eq!(lock.join(), Some(2));
}
