//! When to stop an event that will not stop by itself, and how to avoid doing so again.

use std::time::Duration;

const LEAST: Duration = Duration::from_millis(30);
const FIRST_BACKOFF: u64 = 16;
/// After this much running with no forced stop, the next backoff is half as long.
const RECOVERY: Duration = Duration::from_secs(60);

/// A forced stop may leak a thread, so each makes the next less likely.
#[derive(Debug)]
pub struct Watchdog {
    /// The longest that an event has taken and still returned.
    longest: Duration,
    /// Events that must yet run without speculation.
    backoff: u64,
    next_backoff: u64,
    /// The time of the events since it last changed.
    quiet: Duration,
}

impl Watchdog {
    pub fn new() -> Self {
        Self {
            longest: Duration::ZERO,
            backoff: 0,
            next_backoff: FIRST_BACKOFF,
            quiet: Duration::ZERO,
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

    /// The backoff doubles with each stop, so n events see about log₂ n of them, and one more for each `RECOVERY`.
    pub fn forced(&mut self) {
        self.backoff = self.next_backoff;
        self.next_backoff = self.next_backoff.saturating_mul(2);
        self.quiet = Duration::ZERO;
    }

    /// Whether only the event at GVT may run.
    pub fn is_backing_off(&self) -> bool {
        self.backoff > 0
    }

    pub fn executed(&mut self, events: u32, time: Duration) {
        self.backoff = self.backoff.saturating_sub(events.into());
        self.quiet += time;
        if self.quiet >= RECOVERY {
            self.quiet = Duration::ZERO;
            self.next_backoff = (self.next_backoff / 2).max(FIRST_BACKOFF);
            self.backoff /= 2;
        }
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
    fn the_backoff_doubles_with_each_forced_stop_and_recovers_without() {
        let mut watchdog = Watchdog::new();
        for (events, recoveries) in [(16, 0), (32, 0), (64, 2), (32, 9), (16, 0)] {
            watchdog.forced();
            watchdog.executed(events - 1, RECOVERY / 2);
            assert!(watchdog.is_backing_off());
            watchdog.executed(1, Duration::ZERO);
            assert!(!watchdog.is_backing_off());
            (0..recoveries).for_each(|_| watchdog.executed(1, RECOVERY));
        }
    }
}
