//! Flushes a run's output now and then, so that someone who follows a stream sees it move.

use std::io;
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::time::{Duration, Instant};

use super::sinks::Sinks;

const PERIOD: Duration = Duration::from_millis(200);
/// Flushing takes at most one part in this many of the time.
const SHARE: u32 = 20;

/// It has a thread of its own, since a full pipe blocks it. That ends when this is dropped.
pub struct Flusher {
    _alive: Sender<()>,
}

impl Flusher {
    pub fn start(sinks: Sinks) -> io::Result<Self> {
        let (alive, ended) = mpsc::channel();
        let flush = move || {
            let mut pause = PERIOD;
            while ended.recv_timeout(pause) == Err(RecvTimeoutError::Timeout) {
                let started = Instant::now();
                sinks.flush_soon();
                pause = PERIOD.max(SHARE * started.elapsed());
            }
        };
        std::thread::Builder::new()
            .name("flusher".to_owned())
            .spawn(flush)?;
        Ok(Self { _alive: alive })
    }
}
