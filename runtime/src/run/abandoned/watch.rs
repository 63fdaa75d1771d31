//! What the system tells of one thread: whether it is blocked, and its part in the growth of the process.

use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use super::{Growth, HoldUp};
use crate::os::sys::Thread;
use crate::transport::scheduler::LONGEST_IDLE;

/// A worker that is only idle wakes within this time.
const BLOCKED_AFTER: Duration = LONGEST_IDLE.saturating_add(Duration::from_millis(10));

#[derive(Default)]
pub struct ThreadWatch {
    thread: Arc<OnceLock<Thread>>,
    /// Its time on a core, and since when it has had that.
    seen: Option<(Duration, Instant)>,
    page_faults: u64,
}

impl ThreadWatch {
    /// What the thread that is to be watched must call.
    pub fn enlister(&self) -> impl FnOnce() + Send + use<> {
        let slot = self.thread.clone();
        move || _ = Thread::current().map(|thread| slot.set(thread))
    }

    pub fn is_alive(&self) -> bool {
        self.time_on_core().is_some()
    }

    pub fn hold_up(&mut self) -> HoldUp {
        let Some(on_core) = self.time_on_core() else {
            return HoldUp::None;
        };
        let unchanged = self.seen.filter(|(seen, _)| *seen == on_core);
        let (_, since) = self
            .seen
            .insert(unchanged.unwrap_or((on_core, Instant::now())));
        match since.elapsed() {
            time if time > BLOCKED_AFTER && self.may_wait_for_lock() => HoldUp::Blocked(time),
            _ => HoldUp::None,
        }
    }

    fn may_wait_for_lock(&self) -> bool {
        self.thread.get().and_then(|thread| thread.waits_on_futex()) != Some(false)
    }

    /// Its part of the `growth`, in bytes. It must be shown each, so that both count over the same time.
    pub fn part_of(&mut self, growth: Option<Growth>) -> i64 {
        let part = |growth: Growth| {
            let now = self.thread.get()?.page_faults()?;
            let faults = now.saturating_sub(std::mem::replace(&mut self.page_faults, now));
            if growth.bytes < 0 {
                // A release causes no fault, so it may be anybody's.
                return Some(growth.bytes);
            }
            let share = (faults as f64 / growth.page_faults.max(1) as f64).min(1.0);
            Some((growth.bytes as f64 * share) as i64)
        };
        growth.and_then(part).unwrap_or(0)
    }

    fn time_on_core(&self) -> Option<Duration> {
        self.thread.get()?.time_on_core()
    }
}
