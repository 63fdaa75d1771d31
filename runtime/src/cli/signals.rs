//! Ctrl-C, SIGTERM and SIGUSR1 end the run in order. A second Ctrl-C or SIGTERM ends the process.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use super::error::Error;
use super::progress::Bar;

/// Returns the flag that the first signal sets.
#[cfg(unix)]
pub fn catch(bar: Bar) -> Result<Arc<AtomicBool>, Error> {
    use std::sync::atomic::Ordering;
    use std::time::{Duration, Instant};

    use signal_hook::consts::{SIGINT, SIGTERM, SIGUSR1};

    /// `timeout` and batch systems signal both a process and its group. That is one request.
    const ECHO: Duration = Duration::from_millis(50);

    let refuse = |error| Error::failed(format_args!("cannot catch signals: {error}"));
    let mut signals =
        signal_hook::iterator::Signals::new([SIGINT, SIGTERM, SIGUSR1]).map_err(refuse)?;
    let flag = Arc::new(AtomicBool::new(false));
    let interrupted = flag.clone();
    // Relaxed: the flag guards no other data.
    let listen = move || {
        let mut first = None;
        for signal in &mut signals {
            match first {
                // A batch system's warning. Its SIGTERM may follow while the run is being saved.
                _ if signal == SIGUSR1 => interrupted.store(true, Ordering::Relaxed),
                None => {
                    first = Some(Instant::now());

                    interrupted.store(true, Ordering::Relaxed);
                    bar.say(
                        "interrupted",
                        "ending the run in order; once more exits at once",
                    );
                }
                Some(first) if first.elapsed() < ECHO => {}
                Some(_) => super::exit::now(128 + signal),
            }
        }
    };
    std::thread::Builder::new()
        .name("signals".to_owned())
        .spawn(listen)
        .map_err(refuse)?;
    Ok(flag)
}

#[cfg(not(unix))]
pub fn catch(_bar: Bar) -> Result<Arc<AtomicBool>, Error> {
    Ok(Arc::default())
}
