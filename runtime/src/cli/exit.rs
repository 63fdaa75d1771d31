//! Brings committed output to its files when the process ends in the middle of a run.
#![allow(unsafe_code)]

use std::sync::{Mutex, PoisonError, mpsc};
use std::time::Duration;

use crate::output::sinks::Sinks;

/// How long a process that must end waits for its files. A pipe's reader may never take them.
pub const PATIENCE: Duration = Duration::from_secs(2);

#[cfg(target_os = "linux")]
pub use self::linux::is_fatal;

/// Those of the latest run.
static SINKS: Mutex<Option<Sinks>> = Mutex::new(None);

/// From now on a fatal signal, an `abort` and an `exit` flush these first. It does what the system allows.
pub fn protect(sinks: &Sinks) {
    let earlier = SINKS
        .lock()
        .unwrap_or_else(PoisonError::into_inner)
        .replace(sinks.clone());
    if earlier.is_none() {
        #[cfg(target_os = "linux")]
        let _ = linux::install();
    }
}

/// Ends the process, whatever its other threads are doing.
pub fn now(status: i32) -> ! {
    flush();
    signal_hook::low_level::exit(status)
}

extern "C" fn flush() {
    let Some(sinks) = SINKS.lock().unwrap_or_else(PoisonError::into_inner).clone() else {
        return;
    };
    let (own, (sender, flushed)) = (sinks.clone(), mpsc::channel());
    if std::thread::Builder::new()
        .spawn(move || {
            own.flush_for_good();
            sender.send(())
        })
        .is_ok()
    {
        let _ = flushed.recv_timeout(PATIENCE);
    } else {
        sinks.flush_soon();
    }
}

#[cfg(target_os = "linux")]
mod linux {
    use signal_hook::consts::{SIGABRT, SIGHUP, SIGQUIT, SIGUSR2, SIGXCPU};
    use signal_hook::low_level;

    use super::{PATIENCE, flush};

    pub fn install() -> std::io::Result<()> {
        // SAFETY: `flush` takes no argument, and stays loaded as long as the program.
        unsafe { libc::atexit(flush) };
        let fatal: Vec<_> = [SIGABRT, SIGHUP, SIGQUIT, SIGUSR2, SIGXCPU]
            .into_iter()
            .filter(|&signal| is_fatal(signal))
            .collect();
        let mut signals = signal_hook::iterator::Signals::new(&fatal)?;
        std::thread::Builder::new()
            .name("fatal signals".to_owned())
            .spawn(move || {
                for signal in &mut signals {
                    flush();
                    let _ = low_level::emulate_default_handler(signal);
                }
            })?;
        if fatal.contains(&SIGABRT) {
            // `abort` ends the process when its handler returns, so that waits for the thread above.
            // SAFETY: sleeping is allowed in a signal handler.
            unsafe { low_level::register(SIGABRT, || std::thread::sleep(2 * PATIENCE)) }?;
        }
        Ok(())
    }

    /// Whether nobody handles or ignores it, as `nohup` does.
    pub fn is_fatal(signal: i32) -> bool {
        // SAFETY: all zeros is a valid `sigaction`, and with no new action the call changes nothing.
        unsafe {
            let mut action: libc::sigaction = std::mem::zeroed();
            libc::sigaction(signal, std::ptr::null(), &mut action) == 0
                && action.sa_sigaction == libc::SIG_DFL
        }
    }
}
