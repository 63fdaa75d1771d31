//! The width of the calendar's buckets.

use super::SMALL;
use crate::event::order::{Key, Time};

/// A message with so many times the usual delay is a far timer. It stays long, but few events are such.
const FAR: f64 = 32.0;
/// So many of a sample must be left without those.
const FEWEST: usize = 8;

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

    /// A scale for `len` messages, of which these are a sample.
    pub fn fit(keys: &[Key], len: usize) -> Self {
        let limit = FAR * median_delay(keys);
        let near = keys.iter().filter(|key| delay(key) <= limit);
        let times: Vec<_> = near.map(|key| key.time).collect();
        match times.len() {
            ..FEWEST => Self::fit_times(keys.iter().map(|key| key.time).collect(), len),
            near => Self::fit_times(times, (len * near / keys.len()).max(SMALL)),
        }
    }

    /// Under it, the earliest quarter of the messages fills buckets of the right size.
    fn fit_times(mut times: Vec<Time>, len: usize) -> Self {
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

fn delay(key: &Key) -> f64 {
    key.time.get() - key.sent_at().get()
}

/// That of the messages that are sent, from those that are pending. By Little's law, each stands for 1 / delay.
fn median_delay(pending: &[Key]) -> f64 {
    let mut delays: Vec<_> = pending
        .iter()
        .map(delay)
        .filter(|delay| *delay > 0.0)
        .collect();
    delays.sort_unstable_by(f64::total_cmp);
    // One that is short by chance must not outweigh all the rest.
    let least = delays.get(FEWEST).copied().unwrap_or(f64::INFINITY);
    delays
        .iter_mut()
        .take(FEWEST)
        .for_each(|delay| *delay = least);
    let mut left = delays.iter().map(|delay| delay.recip()).sum::<f64>() / 2.0;
    let median = delays.into_iter().find(|delay| {
        left -= delay.recip();
        left <= 0.0
    });
    median.unwrap_or(f64::INFINITY)
}
