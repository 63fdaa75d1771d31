//! Where in a worker's stretch of the line its load lies, as far as timed events show.

use std::ops::Range;

/// A stretch counts as so many parts, within each of which the load is even.
const PARTS: usize = 8;
/// With fewer timed events, that goes for the whole stretch.
const LEAST_TIMED: usize = 8 * PARTS;
/// The share of the load that counts as even, whatever the events show.
const EVEN: f64 = 0.05;

/// An event's object, by its place in the line, and the nanoseconds that it took.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Timed {
    pub rank: u32,
    pub nanoseconds: u32,
}

#[derive(Debug, Default)]
pub struct Spread(Vec<Timed>);

impl Spread {
    pub fn new(mut timed: Vec<Timed>) -> Self {
        timed.sort_unstable();
        Self(timed)
    }

    /// The place in a `stretch` before which this `share` of its load lies.
    pub fn rank_at(&self, stretch: Range<u32>, mut share: f64) -> u32 {
        let mut parts = 0.0;
        for weight in self.weights(&stretch) {
            parts += (share / weight).clamp(0.0, 1.0);
            share -= weight;
        }
        stretch.start + (stretch.len() as f64 * parts / PARTS as f64).round() as u32
    }

    /// Each part's share of the load.
    fn weights(&self, stretch: &Range<u32>) -> [f64; PARTS] {
        let index = |rank| self.0.partition_point(|timed| timed.rank < rank);
        let timed = &self.0[index(stretch.start)..index(stretch.end)];
        if timed.len() < LEAST_TIMED {
            return [1.0 / PARTS as f64; PARTS];
        }
        // The longest few may show no more than a lost core.
        let mut times: Vec<_> = timed.iter().map(|timed| timed.nanoseconds).collect();
        let longest = *times.select_nth_unstable(timed.len() * 15 / 16).1;
        let mut sums = [0.0; PARTS];
        for Timed { rank, nanoseconds } in timed {
            let part = u64::from(rank - stretch.start) * PARTS as u64 / stretch.len() as u64;
            sums[part as usize] += f64::from(longest.min(*nanoseconds));
        }
        let all: f64 = sums.iter().sum();
        sums.map(|sum| (1.0 - EVEN) * sum / all + EVEN / PARTS as f64)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_hot_end_gives_few_objects_for_much_load_and_a_lost_core_changes_nothing() {
        let spread = |time: fn(u32) -> u32| {
            Spread::new(
                (100..900)
                    .map(|rank| Timed {
                        rank,
                        nanoseconds: time(rank),
                    })
                    .collect(),
            )
        };
        assert_eq!(
            spread(|rank| if rank < 200 { 30_000 } else { 50 }).rank_at(100..900, 0.1),
            111
        );
        assert_eq!(
            spread(|rank| if rank == 120 { 9_000_000 } else { 50 }).rank_at(100..900, 0.1),
            180
        );
        assert_eq!(Spread::default().rank_at(100..900, 0.1), 180);
    }
}
