//! The supervisor's handle on an evicted thread.

use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use crate::park::Berth;

/// How long dropping a [`Stray`] waits for the thread to park.
const PATIENCE: Duration = Duration::from_millis(100);

/// An evicted thread.
///
/// Its timer interrupts it until it is found in a safe place, and it then sleeps in the signal
/// handler. Its stack, and all that it owns, stay as they are. A safe place is outside the C
/// library, or a wait that holds none of that library's locks, with standard output, standard
/// error and the allocator free for others.
///
/// Parking needs `signals`, and Linux on x86-64 or AArch64 with a dynamically linked glibc.
/// Elsewhere the thread runs on, shut out of its seat.
///
/// Dropping a stray waits up to 100 ms for it to park. The attempts go on after that.
pub struct Stray {
    /// `None` if nothing is trying to park the thread.
    berth: Option<Arc<Berth>>,
}

impl Stray {
    pub(crate) fn new(berth: Option<Arc<Berth>>) -> Self {
        Self {
            berth: berth.filter(|berth| berth.start_parking(Duration::ZERO)),
        }
    }

    /// Lets a parked thread run for some 250 µs and parks it again, so that it may release a lock
    /// of its own that another thread needs. Returns at once.
    pub fn nudge(&self) {
        if let Some(berth) = &self.berth {
            berth.nudge();
        }
    }

    /// Whether the thread is parked, and stays so until it is nudged.
    pub fn is_parked(&self) -> bool {
        self.berth.as_ref().is_some_and(|berth| berth.is_parked())
    }
}

impl Drop for Stray {
    fn drop(&mut self) {
        let Some(berth) = &self.berth else { return };
        let deadline = Instant::now() + PATIENCE;
        while !berth.is_settled() && Instant::now() < deadline {
            thread::sleep(Duration::from_micros(200));
        }
        berth.dismiss_warden();
    }
}
