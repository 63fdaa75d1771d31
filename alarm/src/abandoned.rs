//! The supervisor's handle on an evicted thread.

use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use crate::park::ParkState;

/// How long dropping an [`AbandonedThread`] waits for the thread to park.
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
/// Dropping this waits up to 100 ms for it to park. The attempts go on after that.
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

    /// Lets a parked thread run for some 250 µs and parks it again, so that it may release a lock
    /// of its own that another thread needs. Returns at once.
    pub fn run_briefly(&self) {
        if let Some(parking) = &self.parking {
            parking.run_briefly();
        }
    }

    /// Whether the thread is parked, and stays so until [`run_briefly`](Self::run_briefly).
    pub fn is_parked(&self) -> bool {
        self.parking
            .as_ref()
            .is_some_and(|parking| parking.is_parked())
    }
}

impl Drop for AbandonedThread {
    fn drop(&mut self) {
        let Some(parking) = &self.parking else { return };
        let deadline = Instant::now() + PARK_TIMEOUT;
        while !parking.is_parked_or_exited() && Instant::now() < deadline {
            thread::sleep(Duration::from_micros(200));
        }
        parking.detach_checker();
    }
}
