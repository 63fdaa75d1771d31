//! Puts off the signals that would end a task, until it has removed its files.
#![allow(unsafe_code)]

use std::sync::atomic::{AtomicI32, Ordering::Relaxed};

/// The signal that has come, or 0. Relaxed: it guards no other data.
static HELD: AtomicI32 = AtomicI32::new(0);

/// Dropping it lets a signal that has come end the process. `signal_hook` could not give a signal its
/// default action back.
pub struct HeldSignals(#[cfg(target_os = "linux")] Vec<libc::c_int>);

impl HeldSignals {
    #[cfg(target_os = "linux")]
    pub fn hold() -> Self {
        use libc::{SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2};

        extern "C" fn note(signal: libc::c_int) {
            HELD.store(signal, Relaxed);
        }

        let mut signals = vec![SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2];
        signals.retain(|signal| crate::cli::exit::is_fatal(*signal));
        for &signal in &signals {
            // SAFETY: the handler only stores to an atomic, and replaces no other.
            unsafe { libc::signal(signal, note as *const () as libc::sighandler_t) };
        }
        Self(signals)
    }

    #[cfg(not(target_os = "linux"))]
    pub fn hold() -> Self {
        Self()
    }

    pub fn has_come(&self) -> bool {
        HELD.load(Relaxed) != 0
    }
}

#[cfg(target_os = "linux")]
impl Drop for HeldSignals {
    fn drop(&mut self) {
        for &signal in &self.0 {
            // SAFETY: it had the default action before.
            unsafe { libc::signal(signal, libc::SIG_DFL) };
        }
        if self.has_come() {
            let _ = signal_hook::low_level::raise(HELD.load(Relaxed));
        }
    }
}
