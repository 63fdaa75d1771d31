//! Ctrl-C and SIGTERM: the first ends the run in order, and a second ends the process.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use super::error::Error;
use super::progress::Bar;

/// Returns the flag that the first signal sets.
#[cfg(unix)]
pub fn catch(bar: Bar) -> Result<Arc<AtomicBool>, Error> {
    use std::sync::atomic::Ordering;
    use std::time::{Duration, Instant};

    use signal_hook::consts::{SIGINT, SIGTERM};

    /// `timeout` and batch systems signal both a process and its group. That is one request.
    const ECHO: Duration = Duration::from_millis(50);

    let refuse = |error| Error::failed(format_args!("cannot catch signals: {error}"));
    let mut signals = signal_hook::iterator::Signals::new([SIGINT, SIGTERM]).map_err(refuse)?;
    let flag = Arc::new(AtomicBool::new(false));
    let interrupted = flag.clone();
    let listen = move || {
        let mut first = None;
        for signal in &mut signals {
            match first {
                None => {
                    first = Some(Instant::now());
                    // Relaxed: the flag guards no other data.
                    interrupted.store(true, Ordering::Relaxed);
                    bar.say(
                        "interrupted",
                        "ending the run in order; once more exits at once",
                    );
                }
                Some(first) if first.elapsed() < ECHO => {}
                Some(_) => signal_hook::low_level::exit(128 + signal),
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
