//! The memory that a handler has taken, as far as the process's growth shows it, and what follows from that.

use std::time::Duration;

use super::share::Memory;
use crate::kernel::Verdict;
use crate::os::memory::Bytes;

/// Less than this between two readings is the allocator's or the kernel's own doing.
pub const NOISE: i64 = 64 << 10;
/// A stop leaves a handler's memory in use, and its event takes as much again. So one that holds the whole budget
/// is spared for this long, and others in proportion.
const PATIENCE: Duration = Duration::from_secs(10);

/// A change in resident memory beyond the noise, and the page faults of all threads meanwhile.
#[derive(Clone, Copy, Debug)]
pub struct Growth {
    pub bytes: i64,
    pub page_faults: u64,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Footprint {
    bytes: Bytes,
    /// Whether it grew when the handler last ran.
    is_growing: bool,
}

impl Footprint {
    pub fn add(&mut self, growth: i64) {
        self.bytes = Bytes(self.bytes.0.saturating_add_signed(growth));
        self.is_growing = growth > NOISE;
    }

    pub fn bytes(self) -> Bytes {
        self.bytes
    }

    pub fn is_growing(self) -> bool {
        self.is_growing
    }

    /// For a handler that has run for this `time` with no check.
    pub fn verdict(self, time: Duration, memory: &Memory) -> Verdict {
        let share = self.bytes.0 as f64 / memory.budget.0.max(1) as f64;
        match self.is_growing {
            true if self.bytes > memory.event_limit() => Verdict::Outgrows,
            false if time < PATIENCE.mul_f64(share.min(1.0)) => Verdict::Spare,
            _ => Verdict::Neutral,
        }
    }
}

#[cfg(test)]
pub mod tests {
    use super::*;

    /// After growing by so many MiB between each two readings.
    pub fn grown(steps: &[i64]) -> Footprint {
        let mut footprint = Footprint::default();
        for step in steps {
            footprint.add(step << 20);
        }
        footprint
    }

    pub fn memory(resident: u64, largest_event: u64) -> Memory {
        Memory {
            budget: Bytes(160 << 20),
            resident: Bytes(resident << 20),
            largest_event: Bytes(largest_event << 20),
        }
    }

    #[test]
    fn a_handler_that_only_holds_much_is_spared_for_a_while() {
        let after = |millis| grown(&[60, 0]).verdict(Duration::from_millis(millis), &memory(70, 0));
        assert_eq!([80, 5000].map(after), [Verdict::Spare, Verdict::Neutral]);
    }

    #[test]
    fn growth_counts_against_the_largest_event_that_has_returned() {
        let verdict = |largest| grown(&[15, 15]).verdict(Duration::ZERO, &memory(40, largest));
        assert_eq!([0, 60].map(verdict), [Verdict::Outgrows, Verdict::Neutral]);
    }
}
