//! The signal that interrupts the main thread, and a timer that sends it.
#![allow(unsafe_code)]

pub use self::system::{Timer, to_main_thread};

#[cfg(target_os = "linux")]
mod system {
    use std::time::Duration;
    use std::{io, mem, ptr};

    /// `peekwarp._ticks` handles it. Few programs use it, and by default it does nothing.
    const SIGNAL: libc::c_int = libc::SIGURG;

    /// That thread has the process's id. No other thread's waits are cut short.
    pub fn to_main_thread() {
        let main = std::process::id();
        // SAFETY: the call takes only numbers.
        unsafe { libc::syscall(libc::SYS_tgkill, main, main, SIGNAL) };
    }

    pub struct Timer(libc::timer_t);

    impl Timer {
        /// The `period` is under a second.
        pub fn every(period: Duration) -> io::Result<Self> {
            // SAFETY: all zeros are valid for both structs, and each pointer is to a local.
            unsafe {
                let (mut event, mut id) = (mem::zeroed::<libc::sigevent>(), ptr::null_mut());
                (event.sigev_notify, event.sigev_signo) = (libc::SIGEV_THREAD_ID, SIGNAL);
                event.sigev_notify_thread_id = std::process::id() as _;
                if libc::timer_create(libc::CLOCK_MONOTONIC, &mut event, &mut id) != 0 {
                    return Err(io::Error::last_os_error());
                }
                let mut setting = mem::zeroed::<libc::itimerspec>();
                setting.it_interval.tv_nsec = period.subsec_nanos() as _;
                setting.it_value = setting.it_interval;
                // With a valid period it cannot fail.
                libc::timer_settime(id, 0, &setting, ptr::null_mut());
                Ok(Self(id))
            }
        }
    }

    impl Drop for Timer {
        fn drop(&mut self) {
            // SAFETY: the timer exists, and is not used again.
            unsafe { libc::timer_delete(self.0) };
        }
    }
}

/// Only Linux starts nodes, so elsewhere no event is doomed.
#[cfg(not(target_os = "linux"))]
mod system {
    pub fn to_main_thread() {}

    pub struct Timer;

    impl Timer {
        pub fn every(_period: std::time::Duration) -> std::io::Result<Self> {
            Ok(Self)
        }
    }
}
