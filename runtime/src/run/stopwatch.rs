//! Wall time without the time for which the process was suspended, as by Ctrl-Z or a batch system.

use std::time::Duration;

/// A short sleep that lasts longer than this was a suspension.
const LONGEST_SLEEP: Duration = Duration::from_millis(250);

#[derive(Debug, Default)]
pub struct Stopwatch {
    /// Since the run began.
    pub elapsed: Duration,
    /// The same without long steps of any sort. A suspension may also begin while the supervisor works.
    pub watched: Duration,
}

impl Stopwatch {
    /// Counts one step of the supervisor.
    pub fn count(&mut self, slept: Duration, worked: Duration) {
        self.elapsed += slept.min(LONGEST_SLEEP) + worked;
        self.watched += (slept + worked).min(LONGEST_SLEEP);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_suspension_counts_for_next_to_nothing_and_slow_output_is_no_stall() {
        let (mut stopwatch, hour) = (Stopwatch::default(), Duration::from_secs(3600));
        stopwatch.count(hour, Duration::ZERO);
        stopwatch.count(Duration::ZERO, hour);
        assert_eq!(
            (stopwatch.elapsed.as_secs(), stopwatch.watched.as_secs()),
            (3600, 0)
        );
    }
}
