//! The locks that the whole process needs, and that a thread can hold while in its own code.
//!
//! They are those of standard output, standard error, a test harness's capture, backtraces and the loader, and whatever
//! the allocator takes for blocks of 8 bytes to 1 MiB.

use std::backtrace::Backtrace;
use std::hint::black_box;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;
use std::{fmt, io, thread};

/// Runs a function with a lock held. Never two locks at once: the host's order is unknown.
type Hold = fn(&dyn Fn());

const PRINT_LOCKS: [Hold; 3] = [
    |work| {
        let _held = io::stdout().lock();
        work();
    },
    |work| {
        let _held = io::stderr().lock();
        work();
    },
    // A test harness captures output behind a lock that only the macros reach.
    |work| {
        let nothing = fmt::from_fn(|_| {
            work();
            Ok(())
        });
        print!("{nothing}");
    },
];

/// Returns once each lock has been free.
pub(super) fn take_each() {
    for hold in PRINT_LOCKS {
        hold(&|| ());
    }
    // The unwinder and the loader call back into the program with their locks held.
    drop(Backtrace::force_capture());
    black_box(super::safe_point::code_segments());
    // A global allocator of the program's own cannot be told by its address. Some have a lock
    // for each size.
    for power in 3..=20 {
        drop(black_box(Vec::<u8>::with_capacity(1 << power)));
    }
}

/// Wakes the threads that sleep on a print lock although it is free.
///
/// An unlock wakes one waiter, which must later wake the next. A thread that is parked between
/// those steps breaks the chain, and only fresh contention starts it again.
pub(super) fn wake_waiters() {
    for hold in PRINT_LOCKS {
        // Relaxed: carries no data.
        let arrived = AtomicBool::new(false);
        let contend = || {
            arrived.store(true, Relaxed);
            hold(&|| ());
        };
        thread::scope(|scope| {
            hold(&|| {
                if thread::Builder::new().spawn_scoped(scope, contend).is_ok() {
                    let sleep = || thread::sleep(Duration::from_micros(100));
                    while !arrived.load(Relaxed) {
                        sleep();
                    }
                    sleep();
                }
            });
        });
    }
}
