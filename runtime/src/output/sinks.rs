//! Where committed records go, shared so that they are kept however the run ends.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError, mpsc};
use std::time::Duration;

use super::record::{Record, Sink};

type Locked<'a> = MutexGuard<'a, Vec<Box<dyn Sink>>>;

/// The coordinator writes. Others flush and close, since the coordinator's thread may be stuck in
/// an event.
#[derive(Clone, Default)]
pub struct Sinks(Arc<Shared>);

#[derive(Default)]
struct Shared {
    sinks: Mutex<Vec<Box<dyn Sink>>>,
    /// A flush found the writer at work, and is left to it. Relaxed: the lock orders the data.
    is_flush_due: AtomicBool,
    /// Why the files may lack committed records. It is set under the lock.
    failure: OnceLock<(io::ErrorKind, String)>,
}

impl Sinks {
    /// A callback that has panicked leaves the other sinks as good as before.
    pub fn lock(&self) -> Locked<'_> {
        self.0.sinks.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The sinks, if they have all that was written. A snapshot of any others would leave a gap.
    pub fn lock_intact(&self) -> io::Result<Locked<'_>> {
        let sinks = self.lock();
        self.check().map(|()| sinks)
    }

    /// Fails once a flush has failed, or the sinks were abandoned.
    pub fn check(&self) -> io::Result<()> {
        match self.0.failure.get() {
            Some((kind, why)) => Err(io::Error::new(*kind, why.clone())),
            None => Ok(()),
        }
    }

    pub fn add(&self, sink: impl Sink) {
        self.lock().push(Box::new(sink));
    }

    /// One sink's failure does not keep these records from the others.
    pub fn write(&self, records: &[Record]) -> io::Result<()> {
        let mut sinks = self.lock_intact()?;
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
    pub fn flush(&self) -> io::Result<()> {
        each(&mut self.lock_intact()?, Sink::flush)
    }

    /// Flushes, and keeps the lock: the process is ending, and must not do so within a line.
    #[cfg(all(feature = "cli", unix))]
    pub fn flush_for_good(&self) {
        let mut sinks = self.lock();
        let _ = each(&mut sinks, Sink::flush);
        std::mem::forget(sinks);
    }

    /// Flushes now, or has the writer do so. [`check`](Self::check) tells how it went.
    pub fn flush_soon(&self) {
        match self.0.sinks.try_lock() {
            Ok(mut sinks) => {
                if let Err(error) = each(&mut sinks, Sink::flush) {
                    let _ = self.0.failure.set((error.kind(), error.to_string()));
                }
            }
            Err(_) => self.0.is_flush_due.store(true, Relaxed),
        }
    }

    /// Keeps what was written, without the work of a whole run's end, and takes no more. False if
    /// a reader has held that up for longer than `patience`.
    pub fn abandon(&self, patience: Duration) -> bool {
        let (sinks, (sender, done)) = (self.clone(), mpsc::channel::<()>());
        let abandon = move || {
            sinks.abandon_now();
            drop(sender);
        };
        if std::thread::Builder::new().spawn(abandon).is_err() {
            self.abandon_now();
        }
        done.recv_timeout(patience) != Err(mpsc::RecvTimeoutError::Timeout)
    }

    fn abandon_now(&self) {
        let mut sinks = self.lock();
        let _ = self
            .0
            .failure
            .set((io::ErrorKind::Other, "the run has failed".to_owned()));
        let _ = each(&mut std::mem::take(&mut *sinks), Sink::flush);
    }

    /// Later records go nowhere.
    pub fn close(&self) -> io::Result<()> {
        each(&mut std::mem::take(&mut *self.lock_intact()?), Sink::close)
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

#[cfg(test)]
mod tests {
    use super::*;

    struct FullDisk;

    impl Sink for FullDisk {
        fn write(&mut self, _: &Record) -> io::Result<()> {
            Ok(())
        }

        fn flush(&mut self) -> io::Result<()> {
            Err(io::ErrorKind::StorageFull.into())
        }
    }

    #[test]
    fn sinks_that_may_lack_records_are_not_given_to_a_snapshot() {
        let (full, abandoned) = (Sinks::default(), Sinks::default());
        full.add(FullDisk);
        assert!(full.lock_intact().is_ok());
        full.flush_soon();
        assert_eq!(
            full.write(&[]).unwrap_err().kind(),
            io::ErrorKind::StorageFull
        );
        assert!(abandoned.abandon(Duration::from_secs(60)));
        assert!(full.lock_intact().is_err() && abandoned.lock_intact().is_err());
    }
}
