//! How much of the time a stopped handler gets, when nobody knows whether it is slow or endless.

use std::time::Duration;

use super::Footprint;
use crate::os::memory::Bytes;
use crate::run::supervisor::TICK;

/// While nobody waits, a thread that was stopped a time t ago has had the geometric mean of t and this. So any
/// slow handler returns in the end, and an endless one costs less and less.
const UNHURRIED: Duration = Duration::from_millis(10);
/// To park a thread again takes about a millisecond.
const SHORTEST_SLICE: Duration = Duration::from_millis(2);
/// A worker that is stuck for so long may be spinning on a lock, and counts as blocked.
pub const SPINNING_AFTER: Duration = Duration::from_secs(10);
/// What a stopped handler may take while nobody is blocked, if no event has taken more.
const SMALL: Bytes = Bytes(64 << 20);

/// Why, and for how long, a run has been waiting for what may be a stopped handler's lock.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum HoldUp {
    None,
    /// A worker's event has lasted far longer than any before it.
    Stuck(Duration),
    /// A worker is asleep on what may be a lock.
    Blocked(Duration),
}

#[derive(Clone, Copy, Debug)]
pub struct Memory {
    pub budget: Bytes,
    pub resident: Bytes,
    /// The most that an event has taken and still returned.
    pub largest_event: Bytes,
}

impl Memory {
    /// A handler that grows beyond this is more likely endless than large.
    pub fn event_limit(&self) -> Bytes {
        Bytes((self.budget.0 / 16).max(2 * self.largest_event.0))
    }

    fn admits_growth(&self, footprint: Footprint, hold_up: HoldUp) -> bool {
        if hold_up >= HoldUp::Stuck(SPINNING_AFTER) {
            return self.resident <= self.budget;
        }
        let usual = SMALL.max(Bytes(2 * self.largest_event.0));
        footprint.bytes() <= self.event_limit().min(usual)
            && self.resident.0 <= self.budget.0 / 3 * 2
    }
}

/// One thread's.
#[derive(Debug, Default)]
pub struct Share {
    /// The time that it has had while nobody waited.
    had: Duration,
}

impl Share {
    /// For how long it may run from this tick on, at this `age` since its stop.
    pub fn next(
        &mut self,
        age: Duration,
        hold_up: HoldUp,
        footprint: Footprint,
        memory: &Memory,
    ) -> Duration {
        if footprint.is_growing() && !memory.admits_growth(footprint, hold_up) {
            return Duration::ZERO;
        }
        match hold_up {
            // Beyond the next tick, so that it is not parked between the two.
            HoldUp::Blocked(_) => 2 * TICK,
            HoldUp::Stuck(_) => TICK / 2,
            HoldUp::None => {
                let due = (age.as_secs_f64() * UNHURRIED.as_secs_f64()).sqrt();
                let slice = Duration::from_secs_f64(due).saturating_sub(self.had);
                if slice < SHORTEST_SLICE {
                    return Duration::ZERO;
                }
                self.had += slice.min(TICK);
                slice.min(TICK)
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::footprint::tests::{grown, memory};
    use super::*;

    const BLOCKED: HoldUp = HoldUp::Blocked(Duration::from_millis(100));
    const STUCK: HoldUp = HoldUp::Stuck(Duration::from_millis(100));

    /// The time that a thread gets in each of its first seconds.
    fn seconds<const N: usize>(hold_up: HoldUp, steps: &[i64], memory: Memory) -> [Duration; N] {
        let (mut share, mut age) = (Share::default(), Duration::ZERO);
        let mut tick = |_| {
            age += TICK;
            share.next(age, hold_up, grown(steps), &memory).min(TICK)
        };
        std::array::from_fn(|_| (0..125).map(&mut tick).sum())
    }

    #[test]
    fn the_share_shrinks_while_nobody_waits_and_grows_when_somebody_does() {
        let [first, .., last] = seconds::<60>(HoldUp::None, &[], memory(10, 0));
        let [[stuck], [blocked]] = [STUCK, BLOCKED].map(|why| seconds(why, &[], memory(10, 0)));
        assert!(Duration::ZERO < last && last < first / 10);
        assert!(first < stuck && stuck < blocked);
        assert_eq!(blocked, Duration::from_secs(1));
    }

    #[test]
    fn a_handler_takes_much_memory_only_for_a_blocked_worker_or_like_one_that_returned() {
        let runs = |hold_up, steps, memory| seconds(hold_up, steps, memory) != [Duration::ZERO];
        assert!(!runs(HoldUp::None, &[30], memory(40, 0)) && !runs(STUCK, &[30], memory(40, 0)));
        assert!(runs(BLOCKED, &[30], memory(150, 0)) && !runs(BLOCKED, &[30], memory(170, 0)));
        assert!(runs(HoldUp::None, &[30], memory(40, 60)));
        assert!(!runs(HoldUp::None, &[30], memory(150, 60)));
        // Only by running can it give back what it holds.
        assert!(runs(HoldUp::None, &[30, 0], memory(170, 0)));
    }
}
