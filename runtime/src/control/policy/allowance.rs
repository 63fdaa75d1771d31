//! How many records a worker may hold. A run can end only once its committed records are written,
//! so they must never be much work for their reader.

use std::time::Duration;

/// All workers' records may take this long to write.
const BACKLOG: Duration = Duration::from_millis(100);
/// The allowance of all workers until a record has been timed.
const FIRST: u32 = 16;
/// Older measurements count half after this much writing.
const HALF_LIFE: Duration = Duration::from_millis(200);

#[derive(Debug)]
pub struct RecordAllowance {
    workers: u32,
    records: f64,
    time: Duration,
}

impl RecordAllowance {
    pub fn new(workers: u32) -> Self {
        Self {
            workers,
            records: 0.0,
            time: Duration::ZERO,
        }
    }

    pub fn written(&mut self, records: usize, time: Duration) {
        let kept = 0.5_f64.powf(time.div_duration_f64(HALF_LIFE));
        self.records = self.records * kept + records as f64;
        self.time = self.time.mul_f64(kept) + time;
    }

    pub fn each(&self) -> u32 {
        let all = match self.records > 0.0 {
            true => (self.records * BACKLOG.div_duration_f64(self.time)) as u32,
            false => FIRST,
        };
        (all / self.workers).max(1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_follows_the_pace_of_the_reader() {
        let mut allowance = RecordAllowance::new(2);
        assert_eq!(allowance.each(), 8);
        for (micros, expected) in [(1, 49_000..51_000), (100_000, 1..2), (1000, 49..51)] {
            for _ in 0..50 {
                let records = 2 * allowance.each().min(1000);
                allowance.written(records as usize, records * Duration::from_micros(micros));
            }
            assert!(expected.contains(&allowance.each()), "{allowance:?}");
        }
    }
}
