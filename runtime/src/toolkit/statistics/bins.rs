//! Counts of values in bins whose width is in proportion to the value. A bin is the first bits of a
//! double, so no logarithm is taken, and the counts do not depend on the order of the values.

use serde::{Deserialize, Serialize};

/// Each doubling has 32 bins, so a bin's middle is within 1/64 of all its values.
const SHIFT: u32 = 52 - 5;
/// Values below 2⁻³² of the largest share the lowest bin.
const MOST_BINS: u32 = 32 * 32;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Bins {
    negative: Side,
    zeros: u64,
    positive: Side,
}

/// The bins of one sign.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
struct Side {
    first: u32,
    counts: Vec<u64>,
}

impl Bins {
    #[inline]
    pub fn add(&mut self, value: f64) {
        let bin = (value.abs().to_bits() >> SHIFT) as u32;
        if value > 0.0 {
            self.positive.add(bin, 1);
        } else if value < 0.0 {
            self.negative.add(bin, 1);
        } else {
            self.zeros += 1;
        }
    }

    pub fn merge(&mut self, other: &Self) {
        self.zeros += other.zeros;
        for (ours, theirs) in [
            (&mut self.negative, &other.negative),
            (&mut self.positive, &other.positive),
        ] {
            theirs
                .bins()
                .rev()
                .for_each(|(bin, count)| ours.add(bin, count));
        }
    }

    /// About the value that has this `rank` among all, counted from 1.
    pub fn value_of(&self, rank: u64) -> Option<f64> {
        let middle = |(bin, count): (u32, u64)| {
            (
                f64::from_bits(u64::from(bin) << SHIFT | 1 << (SHIFT - 1)),
                count,
            )
        };
        let negative = self
            .negative
            .bins()
            .rev()
            .map(middle)
            .map(|(value, count)| (-value, count));
        let mut seen = 0;
        let mut all = negative
            .chain([(0.0, self.zeros)])
            .chain(self.positive.bins().map(middle));
        let found = all.find(|(_, count)| {
            seen += count;
            seen >= rank
        });
        found.map(|(value, _)| value)
    }
}

impl Side {
    fn bins(&self) -> impl DoubleEndedIterator<Item = (u32, u64)> {
        let bins = self.counts.iter().enumerate();
        bins.map(|(index, count)| (self.first + index as u32, *count))
            .filter(|(_, count)| *count > 0)
    }

    #[inline]
    fn add(&mut self, bin: u32, count: u64) {
        match self.counts.get_mut(bin.wrapping_sub(self.first) as usize) {
            Some(known) => *known += count,
            None => self.widen(bin, count),
        }
    }

    #[cold]
    fn widen(&mut self, bin: u32, count: u64) {
        if self.counts.is_empty() {
            self.first = bin;
        } else if bin < self.first && self.counts.len() == MOST_BINS as usize {
            self.counts[0] += count;
            return;
        }
        let end = (self.first + self.counts.len() as u32).max(bin + 1);
        let first = self.first.min(bin).max(end.saturating_sub(MOST_BINS));
        let mut counts = vec![0; (end - first) as usize];
        for (bin, count) in self.bins().chain([(bin, count)]) {
            counts[bin.saturating_sub(first) as usize] += count;
        }
        *self = Self { first, counts };
    }
}
