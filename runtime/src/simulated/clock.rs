//! Virtual time, and what each piece of work takes of it.

use std::ops::{Add, AddAssign, Mul};
use std::time::Duration;

use super::cluster::Costs;

/// A moment or a span of virtual time. It saturates, after 213 days.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Picos(pub u64);

impl Picos {
    pub const SECOND: Self = Self(1_000_000_000_000);

    pub fn from_micros(microseconds: f64) -> Self {
        Self((microseconds * 1e6 + 0.5) as u64)
    }

    pub fn duration(self) -> Duration {
        Duration::from_nanos(self.0 / 1000)
    }

    pub fn scaled(self, factor: f64) -> Self {
        Self((self.0 as f64 * factor) as u64)
    }
}

impl From<Duration> for Picos {
    fn from(duration: Duration) -> Self {
        Self(duration.as_nanos().try_into().unwrap_or(u64::MAX)) * 1000
    }
}

impl Add for Picos {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self(self.0.saturating_add(other.0))
    }
}

impl AddAssign for Picos {
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl Mul<u64> for Picos {
    type Output = Self;

    fn mul(self, count: u64) -> Self {
        Self(self.0.saturating_mul(count))
    }
}

/// The [`Costs`] on a node of one speed.
#[derive(Clone, Copy, Debug)]
pub struct CostModel {
    pub event: Picos,
    pub log: Picos,
    pub save: Picos,
    pub rollback: Picos,
    pub undo: Picos,
    pub check: Picos,
    pub poll: Picos,
    pub batch: Picos,
    pub message: Picos,
    pub shared: Picos,
    pub parallel_factor: f64,
    /// The declared microseconds between two checks.
    pub spacing: f64,
    slowdown: f64,
}

impl CostModel {
    pub fn new(costs: &Costs, speed: f64) -> Self {
        let time = |microseconds: f64| Picos::from_micros(microseconds / speed);
        Self {
            event: time(costs.event_us),
            log: time(costs.log_us),
            save: time(costs.save_us),
            rollback: time(costs.rollback_us),
            undo: time(costs.undo_us),
            check: time(costs.check_us),
            poll: time(costs.poll_us),
            batch: time(costs.batch_us),
            message: time(costs.message_us),
            shared: time(costs.shared_us),
            parallel_factor: costs.parallel_factor,
            spacing: costs.check_every_us / costs.slowdown,
            slowdown: costs.slowdown / speed,
        }
    }

    /// What work takes that a model declares as `microseconds`.
    pub fn work(&self, microseconds: f64) -> Picos {
        Picos::from_micros(microseconds * self.slowdown)
    }
}
