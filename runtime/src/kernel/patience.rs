//! When to stop an event that will not stop by itself, and how to avoid doing so again.

use std::time::Duration;

const LEAST: Duration = Duration::from_millis(30);
const FIRST_CAUTION: u64 = 16;

/// A forced stop may leak a thread, so each makes the next less likely.
#[derive(Debug)]
pub struct Patience {
    /// The longest that an event has taken and still returned.
    longest: Duration,
    /// Events that must yet run without speculation.
    caution: u64,
    next_caution: u64,
}

impl Patience {
    pub fn new() -> Self {
        Self {
            longest: Duration::ZERO,
            caution: 0,
            next_caution: FIRST_CAUTION,
        }
    }

    /// Whether an event that has run this long is more likely endless than slow.
    pub fn is_exhausted_by(&self, age: Duration) -> bool {
        age > LEAST.max(4 * self.longest)
    }

    /// An event returned by itself after this long.
    pub fn learn(&mut self, age: Duration) {
        self.longest = self.longest.max(age);
    }

    /// The caution doubles with each stop, so n events see at most about log₂ n of them.
    pub fn forced(&mut self) {
        self.caution = self.next_caution;
        self.next_caution = self.next_caution.saturating_mul(2);
    }

    /// Whether only the event at GVT may run.
    pub fn is_cautious(&self) -> bool {
        self.caution > 0
    }

    pub fn executed(&mut self, events: u32) {
        self.caution = self.caution.saturating_sub(events.into());
    }
}
