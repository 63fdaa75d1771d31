//! When a recovery point is worth taking.
//!
//! Copies follow Young's rule, and so come ever more seldom. In windows the first is due once the run is 80 times as
//! old as a copy takes. They then cost about a percent, and a `stop` replays only a small part of a long run.

use std::time::Duration;

use crate::os::memory::Bytes;
use crate::outcome::mode::Mode;

/// The chance that the conservative mode needs one before the run is twice as old.
const RISK: f64 = 0.025;
/// The same with a margin, which a rare long cascade of rollbacks can cross.
const MARGIN_RISK: f64 = 0.25;
/// A margin gains about a tenth. Its copies take less in a run that is so many times as old as one takes.
const MARGIN_AGE: u32 = 30;
/// A worker that is alone needs one only to leave a stuck event. It keeps it so many times as long as it takes.
const KEPT_ALONE: u32 = 400;
const LEAST_KEPT: Duration = Duration::from_millis(50);

/// The seconds that a byte of fresh memory takes at least, in page faults.
const BYTE_COST: f64 = 0.5e-9;

#[derive(Debug, Default)]
pub struct Renewal {
    /// As last measured or guessed, and grown with the memory since.
    pub cost: Duration,
    /// The most that a node has held since then.
    resident: Option<Bytes>,
    /// When the one that is held was taken, in time since the run began.
    taken: Option<Duration>,
}

impl Renewal {
    /// With none, a run that `began_with_init` has that in the conservative mode.
    pub fn is_due(&self, mode: Mode, began_with_init: bool, now: Duration) -> bool {
        let (taken, kept) = match mode {
            Mode::Sequential => (self.taken, KEPT_ALONE * self.cost),
            _ => {
                // Young's interval, at which copies and the replays that they save cost least together.
                let risk = if mode == Mode::Optimistic {
                    MARGIN_RISK
                } else {
                    RISK
                };
                let squared = 2.0 * self.cost.as_secs_f64() * now.as_secs_f64() / risk;
                let start = began_with_init.then_some(Duration::ZERO);
                (
                    self.taken.or(start),
                    Duration::from_secs_f64(squared.sqrt()),
                )
            }
        };
        taken.is_none_or(|taken| now - taken >= LEAST_KEPT.max(kept))
    }

    pub fn affords_margin(&self, now: Duration) -> bool {
        now >= MARGIN_AGE * self.cost
    }

    pub fn observe(&mut self, resident: Bytes) {
        let most = self.resident.get_or_insert(resident);
        if resident > *most && most.0 > 0 {
            let growth = (resident.0 - most.0) as f64;
            self.cost += Duration::from_secs_f64(growth * BYTE_COST);
        }
        *most = resident.max(*most);
    }

    /// Whether the conservative mode, begun now, would need a copy at once.
    pub fn is_start_too_far(&self, began_with_init: bool, now: Duration) -> bool {
        let none = Self {
            taken: None,
            ..*self
        };
        none.is_due(Mode::Conservative, began_with_init, now)
    }

    /// A change has ended, and has taken a recovery point if that has a `cost`.
    pub fn changed(&mut self, now: Duration, cost: Option<Duration>) {
        self.taken = cost.map(|_| now);
        self.resident.take_if(|_| cost.is_some());
        self.cost = cost.map_or(self.cost, |cost| super::without_outlier(cost, self.cost));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_margin_loses_little_by_a_recovery_and_little_by_its_copies() {
        let mut copies = Renewal {
            cost: Duration::from_millis(1),
            ..Renewal::default()
        };
        let (mut taken, mut count) = (Duration::ZERO, 0);
        for now in (200..2000).map(Duration::from_millis) {
            if copies.is_due(Mode::Optimistic, true, now) {
                copies.changed(now, Some(copies.cost));
                (taken, count) = (now, count + 1);
            }
            assert!(now - taken < now / 4, "{now:?}");
        }
        assert!(count < 25, "{count}");
    }

    #[test]
    fn copies_of_a_state_that_grows_cost_a_few_percent() {
        let (mut copies, mut spent, mut count) = (Renewal::default(), Duration::ZERO, 0);
        for now in (0..100_000).map(Duration::from_millis) {
            if copies.is_due(Mode::Conservative, true, now) {
                copies.changed(now, Some(now / 100));
                (spent, count) = (spent + now / 100, count + 1);
            }
        }
        assert!(
            count > 2 && spent < Duration::from_secs(3),
            "{count} in {spent:?}"
        );
    }
}
