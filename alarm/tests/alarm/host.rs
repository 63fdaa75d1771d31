//! The host program's own use of SIGALRM goes on working.
#![allow(unsafe_code)]

use std::os::unix::process::ExitStatusExt;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, AtomicI32, AtomicU32, Ordering::SeqCst};
use std::time::Duration;
use std::{ptr, thread};

use libc::{c_int, c_void, siginfo_t};
use nix::errno::Errno;
use nix::sys::signal::{self, SaFlags, SigAction, SigHandler, SigSet, Signal::SIGALRM};
use nix::unistd::{Pid, alarm};

use crate::child::{isolated, status_of};
use crate::stuck::{looping, park, park_often};
use crate::support::{in_time, borrow, spawned, wait_until};

static ALARMS: AtomicU32 = AtomicU32::new(0);
static CODE: AtomicI32 = AtomicI32::new(0);

extern "C" fn count(_: c_int) {
    ALARMS.fetch_add(1, SeqCst);
}

extern "C" fn count_with_info(signal: c_int, info: *mut siginfo_t, _: *mut c_void) {
    // SAFETY: the kernel's, and valid during the handler.
    CODE.store(unsafe { (*info).si_code }, SeqCst);
    count(signal);
}

fn handle(handler: SigHandler, flags: SaFlags) -> SigAction {
    let action = SigAction::new(handler, flags, SigSet::empty());
    // SAFETY: the handlers here touch only atomics.
    unsafe { signal::sigaction(SIGALRM, &action) }.unwrap()
}

fn set_real_timer(micros: i64) {
    let time = |tv_usec| libc::timeval { tv_sec: 0, tv_usec };
    let once = libc::itimerval {
        it_interval: time(0),
        it_value: time(micros),
    };
    // SAFETY: both pointers are valid or null.
    let result = unsafe { libc::setitimer(libc::ITIMER_REAL, &once, ptr::null_mut()) };
    assert_eq!(result, 0);
}

fn park_a_loop() {
    drop(park(&mut looping(|| ()).0));
}

#[test]
fn the_hosts_handler_gets_its_own_signals_and_none_of_ours() {
    isolated(|| {
        handle(SigHandler::SigAction(count_with_info), SaFlags::empty());
        alarm::set(1000);
        park_a_loop();
        assert!(alarm::cancel().is_some_and(|left| left > 800));
        assert_eq!(ALARMS.load(SeqCst), 0);
        set_real_timer(1000);
        wait_until("the host's timer fires", || ALARMS.load(SeqCst) == 1);
        assert_eq!(CODE.load(SeqCst), libc::SI_KERNEL);
    });
}

#[test]
fn a_hosts_handler_still_interrupts_system_calls() {
    isolated(|| {
        handle(SigHandler::Handler(count), SaFlags::empty());
        let allocate = || drop(std::hint::black_box(vec![1_u8; 5000]));
        park_often(allocate, || signal::raise(SIGALRM).unwrap());
        assert_eq!(ALARMS.load(SeqCst), 21);
        let ours = handle(SigHandler::SigIgn, SaFlags::empty());
        assert!(!ours.flags().contains(SaFlags::SA_RESTART));
    });
}

#[test]
fn by_default_an_alarm_still_ends_the_process() {
    let status = status_of(&["--nocapture"], || {
        park_a_loop();
        signal::raise(SIGALRM).unwrap();
    });
    assert_eq!(status.signal(), Some(libc::SIGALRM));
}

#[test]
fn a_handler_for_one_signal_gets_one() {
    let status = status_of(&["--nocapture"], || {
        handle(SigHandler::Handler(count), SaFlags::SA_RESETHAND);
        park_a_loop();
        signal::raise(SIGALRM).unwrap();
        assert_eq!(ALARMS.load(SeqCst), 1);
        signal::raise(SIGALRM).unwrap();
    });
    assert_eq!(status.signal(), Some(libc::SIGALRM));
}

#[test]
fn an_ignored_alarm_stays_ignored() {
    isolated(|| {
        handle(SigHandler::SigIgn, SaFlags::empty());
        park_a_loop();
        signal::raise(SIGALRM).unwrap();
        park_a_loop();
    });
}

#[test]
fn a_host_that_blocks_the_signal_can_park_and_still_wait_for_it() {
    // The child inherits this, in all of its threads.
    let only_alarm = SigSet::from(SIGALRM);
    only_alarm.thread_block().unwrap();
    isolated(|| {
        park_a_loop();
        let (mut lock, iterations) = looping(|| ());
        // The owner is the only thread that does not block it, so it goes there first.
        signal::kill(Pid::this(), SIGALRM).unwrap();
        thread::sleep(Duration::from_millis(20));
        iterations.assert_grows();
        assert_eq!(in_time(move || only_alarm.wait()), Ok(SIGALRM));
        drop(borrow(&mut lock).evict());
    });
    only_alarm.thread_unblock().unwrap();
}

#[test]
fn a_handler_that_replaces_ours_gets_no_ticks_and_eviction_still_works() {
    isolated(|| {
        park_a_loop();
        let (mut lock, iterations) = looping(|| ());
        handle(SigHandler::Handler(count), SaFlags::empty());
        let abandoned = borrow(&mut lock).evict();
        lock.spawn("successor".into(), |owner| owner.with(|_| ()).unwrap())
            .unwrap();
        assert_eq!(lock.join(), Some(()));
        thread::sleep(Duration::from_millis(20));
        iterations.assert_grows();
        abandoned.run_for(Duration::ZERO);
        in_time(|| drop(abandoned));
        assert_eq!(ALARMS.load(SeqCst), 0);
    });
}

#[test]
fn a_later_handler_can_chain_to_ours_without_ending_the_process() {
    static OURS: OnceLock<SigHandler> = OnceLock::new();
    extern "C" fn chain(signal: c_int, info: *mut siginfo_t, context: *mut c_void) {
        if let Some(SigHandler::SigAction(ours)) = OURS.get() {
            ours(signal, info, context);
            count(signal);
        }
    }
    isolated(|| {
        park_a_loop();
        OURS.get_or_init(|| handle(SigHandler::SigAction(chain), SaFlags::empty()).handler());
        signal::raise(SIGALRM).unwrap();
        assert_eq!(ALARMS.load(SeqCst), 1);
    });
}

#[test]
fn signals_are_untouched_without_an_eviction_or_with_signals_off() {
    isolated(|| {
        let (mut lock, _) = looping(|| ());
        drop(borrow(&mut lock));
        let mut quiet = spawned((), false, |owner| {
            owner.with(|_| ());
            thread::park();
        });
        wait_until("it enters", || {
            quiet.entries() > 0 && quiet.borrow().is_some()
        });
        drop(borrow(&mut quiet).evict());
        let before = handle(SigHandler::SigDfl, SaFlags::empty());
        assert!(matches!(before.handler(), SigHandler::SigDfl));
    });
}

#[test]
fn errno_survives_ticks_and_pauses() {
    static CHANGED: AtomicBool = AtomicBool::new(false);
    let mut first = true;
    let body = move || {
        if std::mem::take(&mut first) {
            Errno::EDOM.set();
        }
        CHANGED.fetch_or(Errno::last() != Errno::EDOM, SeqCst);
    };
    // A pause that times out sets errno, and holding this lock makes pauses time out.
    isolated(|| {
        let (mut lock, iterations) = looping(body);
        let held = std::io::stdout().lock();
        let abandoned = borrow(&mut lock).evict();
        thread::sleep(Duration::from_millis(50));
        iterations.assert_grows();
        drop(held);
        wait_until("it is parked", || abandoned.is_parked());
        assert!(!CHANGED.load(SeqCst));
    });
}
