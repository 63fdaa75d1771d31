//! The width of the calendar's buckets.

use crate::event::order::Time;

/// Maps times to buckets, never putting a later time into an earlier bucket.
#[derive(Clone, Copy, Default)]
pub struct Scale {
    origin: f64,
    pub buckets_per_time: f64,
}

impl Scale {
    /// Adding this rounds a number to a whole one, which the sum's bits then count.
    const ROUNDING: f64 = (3_u64 << 51) as f64;
    pub const FIRST_BUCKET: i64 = Self::ROUNDING.to_bits() as i64;

    /// So many of the pending times are enough for a fit.
    pub const SAMPLE: usize = 512;

    /// Times that are very far before the origin get negative numbers, in no order.
    #[inline(always)]
    pub fn bucket(self, time: Time) -> i64 {
        ((time.get() - self.origin) * self.buckets_per_time + Self::ROUNDING).to_bits() as i64
    }

    /// A scale under which the earliest quarter of `len` messages fills buckets of the right size.
    /// `times` is a sample of theirs.
    pub fn fit(mut times: Vec<Time>, len: usize) -> Self {
        times.sort_unstable();
        let origin = times[0];
        // Those that tie with the first say nothing of the spacing, so some others must count.
        let ties = times.partition_point(|time| *time == origin);
        let rank = (ties + (times.len() - ties) / 16).max(times.len() / 4);
        let Some(later) = times.get(rank) else {
            return Self::default();
        };
        let buckets =
            (len / 16).min((len / 512).clamp(32, 128)) as f64 * rank as f64 / times.len() as f64;
        let buckets_per_time = (buckets / (later.get() - origin.get())).min(f64::MAX);
        Self {
            origin: origin.get(),
            buckets_per_time,
        }
    }
}
