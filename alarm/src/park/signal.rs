//! SIGALRM: a timer for each thread, and one handler that shares the signal with the host program.
#![allow(unsafe_code)]

use std::cell::Cell;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicPtr};
use std::sync::{Arc, Once, OnceLock};
use std::time::Duration;
use std::{mem, ptr};

use libc::{SIGALRM, c_int, c_void, siginfo_t, ucontext_t};
use nix::errno::Errno;
use nix::sys::signal::{SigEvent, SigSet, SigevNotify, Signal};
use nix::sys::timer::{self, Expiration, TimerSetTimeFlags};
use nix::time::ClockId;

use super::{ParkState, safe_point};

/// What the host had asked for. Its address marks the signals of our timers.
static HOST_ACTION: OnceLock<libc::sigaction> = OnceLock::new();

/// The host's action was for one signal only, and that has come. Relaxed: carries no data.
static HOST_ACTION_SPENT: AtomicBool = AtomicBool::new(false);

/// We unblocked SIGALRM in some thread. Relaxed: it matters only to that thread and its children.
static UNBLOCKED_ANYWHERE: AtomicBool = AtomicBool::new(false);

// Constant and without destructors, so a signal handler can read them.
thread_local! {
    static CURRENT: AtomicPtr<ParkState> = const { AtomicPtr::new(ptr::null_mut()) };
    static UNBLOCKED_HERE: Cell<bool> = const { Cell::new(false) };
}

/// The state that gets this thread's ticks. Sequentially consistent, so that the compiler moves
/// nothing across a change that the handler could see.
pub(super) struct Current;

impl Current {
    pub(super) fn set(parking: Arc<ParkState>) {
        CURRENT.with(|slot| slot.store(Arc::into_raw(parking).cast_mut(), SeqCst));
    }

    pub(super) fn get() -> Option<Arc<ParkState>> {
        let parking = CURRENT.with(|slot| slot.load(SeqCst));
        // SAFETY: it came from `into_raw`, and only this thread's `take` gives that count up.
        (!parking.is_null()).then(|| unsafe {
            Arc::increment_strong_count(parking);
            Arc::from_raw(parking)
        })
    }

    pub(super) fn take() -> Option<Arc<ParkState>> {
        let parking = CURRENT.with(|slot| slot.swap(ptr::null_mut(), SeqCst));
        // SAFETY: it came from `into_raw`, and the swap gives it up only once.
        (!parking.is_null()).then(|| unsafe { Arc::from_raw(parking) })
    }
}

/// A one-shot timer that signals one thread. It is independent of `alarm` and `setitimer`.
pub(super) struct Timer(timer::Timer);

// SAFETY: a timer's id is valid throughout the process.
unsafe impl Send for Timer {}

impl Timer {
    pub(super) fn for_this_thread() -> Option<Self> {
        let event = SigEvent::new(SigevNotify::SigevThreadId {
            signal: Signal::SIGALRM,
            thread_id: nix::unistd::gettid().as_raw(),
            si_value: token() as libc::intptr_t,
        });
        let timer = timer::Timer::new(ClockId::CLOCK_MONOTONIC, event).ok()?;
        // Only a thread itself can unblock a signal, and later it may be stuck. The handler comes
        // first, since a signal of the host's may be pending.
        if SigSet::thread_get_mask().ok()?.contains(Signal::SIGALRM) && install() {
            UNBLOCKED_ANYWHERE.store(true, Relaxed);
            UNBLOCKED_HERE.set(true);
            SigSet::from(Signal::SIGALRM).thread_unblock().ok()?;
        }
        Some(Self(timer))
    }

    /// Does nothing if the host has replaced the handler, since the tick would go to the host.
    pub(super) fn arm(&mut self, delay: Duration) {
        if is_installed() {
            let once = Expiration::OneShot(delay.into());
            // This fails only for a bad id or time.
            let _ = self.0.set(once, TimerSetTimeFlags::empty());
        }
    }
}

/// Installs the handler, once for the process. False if the host has replaced it since.
pub(super) fn install() -> bool {
    static ONCE: Once = Once::new();
    ONCE.call_once(|| {
        let mut action = *HOST_ACTION.get_or_init(current_action);
        // A host's handler keeps its mask, its stack, and its power to interrupt a system call.
        action.sa_flags = libc::SA_SIGINFO
            | match action.sa_sigaction {
                libc::SIG_DFL | libc::SIG_IGN => libc::SA_RESTART,
                _ => action.sa_flags & (libc::SA_RESTART | libc::SA_ONSTACK),
            };
        action.sa_sigaction = handler_address();
        // SAFETY: `on_alarm` has the signature for SA_SIGINFO, and is async-signal-safe.
        unsafe { libc::sigaction(SIGALRM, &action, ptr::null_mut()) };
    });
    is_installed()
}

/// Sends the process's signals to other threads, until the running handler returns.
pub(super) fn block_all() {
    // This fails only for a bad argument.
    let _ = SigSet::all().thread_block();
}

fn is_installed() -> bool {
    current_action().sa_sigaction == handler_address()
}

fn current_action() -> libc::sigaction {
    // SAFETY: zeros are a valid action, and with no new action the call only fills it in.
    unsafe {
        let mut action = mem::zeroed();
        libc::sigaction(SIGALRM, ptr::null(), &mut action);
        action
    }
}

fn handler_address() -> usize {
    // A function may have several addresses. A static holds one.
    static HANDLER: InfoHandler = on_alarm;
    HANDLER as usize
}

fn token() -> usize {
    (&raw const HOST_ACTION).addr()
}

type InfoHandler = unsafe extern "C" fn(c_int, *mut siginfo_t, *mut c_void);
type PlainHandler = unsafe extern "C" fn(c_int);

unsafe extern "C" fn on_alarm(_: c_int, info: *mut siginfo_t, context: *mut c_void) {
    let errno = Errno::last_raw();
    // SAFETY: the kernel passes a valid `info` and `context`. A host that chains to us may pass
    // null. The state is released only by this thread, which is not running meanwhile.
    unsafe {
        let is_tick = !info.is_null()
            && (*info).si_code == libc::SI_TIMER
            && (*info).si_value().sival_ptr.addr() == token();
        if !is_tick {
            pass_to_host(info, context);
        } else if let Some(parking) = CURRENT.with(|slot| slot.load(SeqCst)).as_ref() {
            let context = context.cast::<ucontext_t>().as_ref();
            parking.tick(context.is_some_and(|context| safe_point::is_safe(context)));
        }
    }
    Errno::set_raw(errno);
}

/// Does with a signal what would have been done without us.
///
/// # Safety
/// The arguments are those of the running handler.
unsafe fn pass_to_host(info: *mut siginfo_t, context: *mut c_void) {
    let Some(host) = HOST_ACTION.get() else {
        return;
    };
    // If not, a later handler of the host's has the signal, and is only chaining to us.
    let ours_to_decide = is_installed();
    // A thread that one of ours started has its mask but no mark. It is recognised where that
    // matters most: a host that blocks the signal and has no handler does not mean to die of it.
    let host_blocked_it = UNBLOCKED_ANYWHERE.load(Relaxed)
        && (UNBLOCKED_HERE.get() || host.sa_sigaction == libc::SIG_DFL);
    if ours_to_decide && host_blocked_it && !context.is_null() {
        // SAFETY: by the caller's promise.
        return unsafe { block_and_resend(info, context.cast()) };
    }
    let spent = host.sa_flags & libc::SA_RESETHAND != 0 && HOST_ACTION_SPENT.swap(true, Relaxed);
    // SAFETY: the host gave this address as a handler, with the signature that its flags say.
    unsafe {
        match host.sa_sigaction {
            libc::SIG_IGN => {}
            address if address == libc::SIG_DFL || spent => {
                if ours_to_decide {
                    libc::signal(SIGALRM, libc::SIG_DFL);
                    libc::raise(SIGALRM);
                }
            }
            address if host.sa_flags & libc::SA_SIGINFO != 0 => {
                mem::transmute::<usize, InfoHandler>(address)(SIGALRM, info, context);
            }
            address => mem::transmute::<usize, PlainHandler>(address)(SIGALRM),
        }
    }
}

/// Gives the signal back to the process, for the host's `sigwait` or chosen thread. This thread
/// must block it from now on, or would get it again, and so can no longer be parked.
///
/// # Safety
/// The arguments are those of the running handler.
unsafe fn block_and_resend(info: *mut siginfo_t, context: *mut ucontext_t) {
    // SAFETY: the context holds the mask that the return from the handler restores.
    unsafe {
        libc::sigaddset(&raw mut (*context).uc_sigmask, SIGALRM);
        // The kernel lets us repeat the details of a timer's or a queued signal, but no others.
        if libc::syscall(libc::SYS_rt_sigqueueinfo, libc::getpid(), SIGALRM, info) != 0 {
            libc::kill(libc::getpid(), SIGALRM);
        }
    }
}
