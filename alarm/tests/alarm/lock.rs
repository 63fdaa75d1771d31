//! The lock, with and without signals. No thread here needs to be parked.

use std::hint::black_box;
use std::io::ErrorKind;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::Duration;

use peekwarp_alarm::Seat;

use crate::support::{DEADLINE, in_time, loan, seated, wait_until};

const BOTH: [bool; 2] = [true, false];

#[test]
fn loans_that_race_with_entries_lose_no_update() {
    const LOANS: u64 = 2000;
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
        let mut seat = seated(0, signals, move |owner| {
            let mut entries = 0;
            while !stopped.load(SeqCst) {
                owner.with(add).unwrap();
                entries += 1;
                (0..entries % 64).for_each(|i| _ = black_box(i));
            }
            send.send(entries).unwrap();
        });
        let (mut loans, mut seen) = (0, 0);
        wait_until("the loans are made", || {
            // Loans count only as a race if the owner runs between them.
            if seat.entries() == seen {
                return false;
            }
            seen = seat.entries();
            for _ in 0..50 {
                if let Some(mut count) = seat.borrow() {
                    add(&mut count);
                    loans += 1;
                }
            }
            loans >= LOANS
        });
        stop.store(true, SeqCst);
        let entries = entries.recv_timeout(DEADLINE).unwrap();
        assert_eq!(seat.join(), Some(entries + loans));
    }
}

#[test]
fn nothing_is_lent_while_the_owner_is_inside() {
    for signals in BOTH {
        let (leave, told) = mpsc::channel::<()>();
        let mut seat = seated(0, signals, move |owner| {
            owner.with(|value| {
                _ = told.recv_timeout(DEADLINE);
                *value = 7;
            });
        });
        wait_until("the owner enters", || seat.entries() == 1);
        assert!(seat.borrow().is_none());
        let second = seat.spawn("second".into(), drop);
        assert_eq!(second.unwrap_err().kind(), ErrorKind::ResourceBusy);
        drop(leave);
        wait_until("the owner ends", || seat.is_finished());
        assert_eq!(*loan(&mut seat), 7);
        seat.spawn("second".into(), |owner| _ = owner.with(|v| *v += 1))
            .unwrap();
        wait_until("entries go on counting", || seat.entries() == 2);
        assert_eq!(seat.join(), Some(8));
    }
}

#[test]
fn the_owner_waits_for_a_loan_and_sees_its_writes() {
    for signals in BOTH {
        let (enter, told) = mpsc::channel::<()>();
        let mut seat = seated(1, signals, move |owner| {
            _ = told.recv_timeout(DEADLINE);
            owner.with(|value| *value *= 10);
        });
        let mut value = loan(&mut seat);
        drop(enter);
        thread::sleep(Duration::from_millis(20));
        *value += 1;
        drop(value);
        assert_eq!(in_time(|| seat.join()), Some(20));
    }
}

#[test]
fn an_evicted_owner_is_refused_and_returns() {
    let (enter, told) = mpsc::channel::<()>();
    let (send, answers) = mpsc::channel();
    let mut seat = seated(0, false, move |owner| {
        send.send(owner.with(|_| ())).unwrap();
        _ = told.recv_timeout(DEADLINE);
        send.send(owner.with(|value| *value = 99)).unwrap();
    });
    assert_eq!(answers.recv_timeout(DEADLINE), Ok(Some(())));
    let stray = loan(&mut seat).evict();
    seat.spawn("heir".into(), |owner| _ = owner.with(|value| *value += 1))
        .unwrap();
    drop(enter);
    assert_eq!(answers.recv_timeout(DEADLINE), Ok(None));
    assert!(!stray.is_parked());
    assert_eq!(seat.join(), Some(1));
}

#[test]
fn re_entry_panics_and_unwinding_releases_the_lock() {
    for signals in BOTH {
        let (send, refused) = mpsc::channel();
        let mut seat = seated(0, signals, move |owner| {
            let nested = || owner.with(|_| owner.with(|value| *value = 99));
            let outcome = catch_unwind(AssertUnwindSafe(nested));
            send.send(outcome.is_err()).unwrap();
            owner.with(|value| {
                *value += 1;
                panic!("on purpose");
            });
        });
        assert_eq!(refused.recv_timeout(DEADLINE), Ok(true));
        wait_until("the owner ends", || seat.is_finished());
        assert_eq!(*loan(&mut seat), 1);
        assert_eq!(seat.join(), None);
    }
}

#[test]
fn a_seat_dropped_with_its_owner_inside_leaves_it_the_value() {
    for signals in BOTH {
        let value = Arc::new(5);
        let (leave, told) = mpsc::channel::<()>();
        let (send, answers) = mpsc::channel();
        let seat = seated(value.clone(), signals, move |owner| {
            let read = owner.with(|value| {
                _ = told.recv_timeout(DEADLINE);
                **value
            });
            send.send((read, owner.with(|_| ()))).unwrap();
        });
        wait_until("the owner enters", || seat.entries() == 1);
        in_time(|| drop(seat));
        assert_eq!(Arc::strong_count(&value), 2);
        drop(leave);
        assert_eq!(answers.recv_timeout(DEADLINE), Ok((Some(5), None)));
        wait_until("the value is freed", || Arc::strong_count(&value) == 1);
    }
}

#[test]
#[cfg(target_os = "linux")]
fn an_owner_that_joins_its_own_seat_keeps_the_value() {
    let (give, own_seat) = mpsc::channel::<Seat<Arc<()>>>();
    let (send, answer) = mpsc::channel();
    let value = Arc::new(());
    let watch = Arc::downgrade(&value);
    let seat = seated(value, false, move |owner| {
        let seat = own_seat.recv_timeout(DEADLINE).unwrap();
        owner.with(|_| {
            let refused = catch_unwind(AssertUnwindSafe(|| seat.join())).is_err();
            send.send((refused, watch.strong_count())).unwrap();
        });
    });
    give.send(seat).unwrap();
    assert_eq!(answer.recv_timeout(DEADLINE), Ok((true, 1)));
}

#[test]
fn an_owner_has_a_large_stack() {
    let seat = seated(0, true, |owner| {
        let large = [1_u8; 3 << 20];
        owner.with(|value| *value = black_box(&large).len());
    });
    assert_eq!(seat.join(), Some(3 << 20));
}

#[test]
fn a_seat_without_an_owner_lends_and_returns_its_value() {
    let mut seat = Seat::new(1, true);
    *loan(&mut seat) += 1;
    assert!(!loan(&mut seat).evict().is_parked());
    assert!(seat.is_finished());
    assert_eq!(seat.join(), Some(2));
}
