//! Where committed records go, shared so that they are kept however the run ends.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::record::{Record, Sink};

/// The coordinator writes. The supervisor flushes and closes, since the coordinator's thread may be
/// stuck in an event.
#[derive(Clone, Default)]
pub struct Sinks(Arc<Shared>);

#[derive(Default)]
struct Shared {
    sinks: Mutex<Vec<Box<dyn Sink>>>,
    /// A flush found the writer at work, and is left to it. Relaxed: the lock orders the data.
    is_flush_due: AtomicBool,
}

impl Sinks {
    /// A callback that has panicked leaves the other sinks as good as before.
    pub fn lock(&self) -> MutexGuard<'_, Vec<Box<dyn Sink>>> {
        self.0.sinks.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn add(&self, sink: impl Sink) {
        self.lock().push(Box::new(sink));
    }

    /// One sink's failure does not keep these records from the others.
    pub fn write(&self, records: &[Record]) -> io::Result<()> {
        let mut sinks = self.lock();
        let written = each(&mut sinks, |sink| {
            records.iter().try_for_each(|record| sink.write(record))
        });
        if self.0.is_flush_due.load(Relaxed) {
            self.0.is_flush_due.store(false, Relaxed);
            return written.and(each(&mut sinks, Sink::flush));
        }
        written
    }

    /// Waits for the writer.
    #[cfg(all(feature = "cli", unix))]
    pub fn flush(&self) -> io::Result<()> {
        each(&mut self.lock(), Sink::flush)
    }

    /// Flushes now, or has the writer do so.
    pub fn flush_soon(&self) -> io::Result<()> {
        match self.0.sinks.try_lock() {
            Ok(mut sinks) => return each(&mut sinks, Sink::flush),
            Err(_) => self.0.is_flush_due.store(true, Relaxed),
        }
        Ok(())
    }

    /// Keeps what was written, without the work of a whole run's end. Later records go nowhere.
    pub fn abandon(&self) -> io::Result<()> {
        let mut sinks = self.lock();
        each(&mut std::mem::take(&mut *sinks), Sink::flush)
    }

    /// Later records go nowhere.
    pub fn close(&self) -> io::Result<()> {
        let mut sinks = self.lock();
        each(&mut std::mem::take(&mut *sinks), Sink::close)
    }
}

/// Does `action` to every sink, and gives the first error.
pub fn each(
    sinks: &mut [Box<dyn Sink>],
    action: impl Fn(&mut dyn Sink) -> io::Result<()>,
) -> io::Result<()> {
    let mut result = Ok(());
    for sink in sinks {
        result = result.and(action(&mut **sink));
    }
    result
}
