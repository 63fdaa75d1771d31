//! A parked thread holds none of the locks that the whole process needs.
#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::backtrace::Backtrace;
use std::hint::{black_box, spin_loop};
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::Duration;
use std::{io, panic, thread};

use crate::child::{isolated, isolated_and_captured};
use crate::stuck::{looping, park_often};
use crate::support::{in_time, borrow, spawned, wait_until};

/// An allocator with one lock, in the program's own code, like many a real one.
struct LockingAllocator;

#[global_allocator]
static ALLOCATOR: LockingAllocator = LockingAllocator;
static ALLOCATOR_LOCKS: AtomicBool = AtomicBool::new(false);
static ALLOCATOR_LOCK: Mutex<()> = Mutex::new(());

// SAFETY: it passes every call on to the system's allocator.
unsafe impl GlobalAlloc for LockingAllocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let _held = ALLOCATOR_LOCKS.load(SeqCst).then(|| ALLOCATOR_LOCK.lock());
        // SAFETY: by the caller's promise.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: by the caller's promise.
        unsafe { System.dealloc(block, layout) }
    }
}

/// Parks a loop that repeats `work`, and then does the same work on another thread.
fn others_can_still(work: fn()) {
    park_often(work, || in_time(work));
}

#[test]
fn after_a_println_loop_the_host_can_print() {
    isolated(|| others_can_still(|| println!("{}", black_box(1.5))));
}

#[test]
fn after_a_println_loop_the_host_can_print_into_a_capture() {
    isolated_and_captured(|| others_can_still(|| println!("{}", black_box(1.5))));
}

#[test]
fn after_an_eprint_loop_the_host_can_print() {
    isolated(|| others_can_still(|| eprint!("{}", black_box(""))));
}

#[test]
fn a_host_that_prints_all_the_while_is_never_left_waiting() {
    isolated(|| {
        let (_host, lines) = looping(|| println!("host"));
        park_often(|| println!("abandoned"), || lines.assert_grows());
    });
}

#[test]
fn after_a_loop_in_the_unwinder_the_host_can_unwind() {
    isolated(|| {
        others_can_still(|| _ = panic::catch_unwind(|| panic::resume_unwind(Box::new(()))));
    });
}

#[test]
fn after_a_loop_of_backtraces_the_host_can_take_one() {
    isolated(|| others_can_still(|| drop(black_box(Backtrace::force_capture()))));
}

#[test]
fn after_a_loop_in_a_custom_allocator_the_host_can_allocate() {
    isolated(|| {
        ALLOCATOR_LOCKS.store(true, SeqCst);
        let body = || drop(black_box(Box::new(1)));
        park_often(body, || assert_eq!(*black_box(Box::new(2)), 2));
    });
}

#[test]
fn a_thread_is_parked_only_once_it_lets_go_of_standard_output() {
    static KEEP: AtomicBool = AtomicBool::new(true);
    isolated(|| {
        let mut lock = spawned(false, true, |owner| {
            let held = io::stdout().lock();
            owner.with(|holds| *holds = true);
            while KEEP.load(SeqCst) {
                spin_loop();
            }
            drop(held);
            loop {
                spin_loop();
            }
        });
        wait_until("it has the lock", || lock.borrow().is_some_and(|it| *it));
        let abandoned = borrow(&mut lock).evict();
        thread::sleep(Duration::from_millis(50));
        assert!(!abandoned.is_parked());
        in_time(|| drop(abandoned));
        KEEP.store(false, SeqCst);
        in_time(|| println!("free"));
    });
}
