//! The supervisor's handle on an evicted thread.

use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use crate::park::ParkState;

const PARK_TIMEOUT: Duration = Duration::from_millis(100);

/// An evicted thread.
///
/// Its timer interrupts it until it is found at a safe point, and it then sleeps in the signal
/// handler. Its stack, and all that it owns, stay as they are. A safe point is outside the C
/// library, or a wait that holds none of that library's locks, with standard output, standard
/// error and the allocator free for others.
///
/// Parking needs `signals`, and Linux on x86-64 or AArch64 with a dynamically linked glibc.
/// Elsewhere the thread runs on, without access to the value.
///
/// Dropping this [parks](Self::park) it for good.
pub struct AbandonedThread {
    /// `None` if nothing is trying to park the thread.
    parking: Option<Arc<ParkState>>,
}

impl AbandonedThread {
    pub(crate) fn new(parking: Option<Arc<ParkState>>) -> Self {
        Self {
            parking: parking.filter(|parking| parking.start_parking(Duration::ZERO)),
        }
    }

    /// Lets the thread run for this `time` from now, and at least some 250 µs, and parks it again. So it
    /// may release a lock that another thread needs, or return. This does not wait.
    pub fn run_for(&self, time: Duration) {
        if let Some(parking) = &self.parking {
            parking.run_for(time);
        }
    }

    /// Whether the thread has not ended, and depends on [`run_for`](Self::run_for) to get on.
    pub fn needs_time(&self) -> bool {
        self.parking
            .as_ref()
            .is_some_and(|parking| !parking.has_exited())
    }

    /// Waits up to 100 ms for the thread to park. The attempts go on after that.
    pub fn park(&self) {
        let deadline = Instant::now() + PARK_TIMEOUT;
        while self.needs_time() && !self.is_parked() && Instant::now() < deadline {
            thread::sleep(Duration::from_micros(200));
        }
    }

    /// Whether the thread is parked, and stays so until [`run_for`](Self::run_for).
    pub fn is_parked(&self) -> bool {
        self.parking
            .as_ref()
            .is_some_and(|parking| parking.is_parked())
    }
}

impl Drop for AbandonedThread {
    fn drop(&mut self) {
        self.park();
        if let Some(parking) = &self.parking {
            parking.detach_checker();
        }
    }
}
