//! What the runtime keeps for an object, and rolls back with it.

use serde::{Deserialize, Serialize};

use super::rng::Rng;
use crate::event::order::Time;

/// The generator's words stand apart so that they are copied one by one. One wide load of what a
/// handler has just stored in two would stall the processor.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[repr(C)]
pub struct ObjectMeta {
    rng_low: u64,
    /// The time of the object's latest event.
    pub clock: Time,
    rng_high: u64,
    /// How many events it has sent at that time.
    pub sent: u32,
}

impl ObjectMeta {
    pub fn new(seed: u64, object: u32) -> Self {
        Self::at(Time::ZERO, &Rng::new(seed, object), 0)
    }

    #[inline(always)]
    pub fn at(clock: Time, rng: &Rng, sent: u32) -> Self {
        Self {
            rng_low: rng.0,
            clock,
            rng_high: rng.1,
            sent,
        }
    }

    #[inline(always)]
    pub fn rng(&self) -> Rng {
        Rng(self.rng_low, self.rng_high)
    }

    /// How many events the object has sent at `time`, which is not before its clock.
    #[inline(always)]
    pub fn sent_at(&self, time: Time) -> u32 {
        std::hint::select_unpredictable(time == self.clock, self.sent, 0)
    }
}
