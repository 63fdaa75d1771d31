//! When to stop an event that will not stop by itself, and how to avoid doing so again.

use std::time::Duration;

const LEAST: Duration = Duration::from_millis(30);
const FIRST_BACKOFF: u64 = 16;

/// A forced stop may leak a thread, so each makes the next less likely.
#[derive(Debug)]
pub struct Watchdog {
    /// The longest that an event has taken and still returned.
    longest: Duration,
    /// Events that must yet run without speculation.
    backoff: u64,
    next_backoff: u64,
}

impl Watchdog {
    pub fn new() -> Self {
        Self {
            longest: Duration::ZERO,
            backoff: 0,
            next_backoff: FIRST_BACKOFF,
        }
    }

    /// Whether an event that has run this long is more likely endless than slow.
    pub fn has_expired(&self, age: Duration) -> bool {
        age > LEAST.max(4 * self.longest)
    }

    /// An event returned by itself after this long.
    pub fn learn(&mut self, age: Duration) {
        self.longest = self.longest.max(age);
    }

    /// The backoff doubles with each stop, so n events see at most about log₂ n of them.
    pub fn forced(&mut self) {
        self.backoff = self.next_backoff;
        self.next_backoff = self.next_backoff.saturating_mul(2);
    }

    /// Whether only the event at GVT may run.
    pub fn is_backing_off(&self) -> bool {
        self.backoff > 0
    }

    pub fn executed(&mut self, events: u32) {
        self.backoff = self.backoff.saturating_sub(events.into());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_expires_only_far_beyond_the_longest_event() {
        let mut watchdog = Watchdog::new();
        assert!(!watchdog.has_expired(LEAST) && watchdog.has_expired(2 * LEAST));
        watchdog.learn(Duration::from_secs(1));
        assert!(!watchdog.has_expired(Duration::from_secs(4)));
        assert!(watchdog.has_expired(Duration::from_secs(5)));
    }

    #[test]
    fn the_backoff_doubles_with_each_forced_stop() {
        let mut watchdog = Watchdog::new();
        for events in [16, 32, 64] {
            watchdog.forced();
            watchdog.executed(events - 1);
            assert!(watchdog.is_backing_off());
            watchdog.executed(1);
            assert!(!watchdog.is_backing_off());
        }
    }
}
