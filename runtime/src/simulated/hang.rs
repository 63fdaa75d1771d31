//! Tells a run that hangs under a schedule from one that is slow.

use std::cell::Cell;
use std::rc::Rc;
use std::time::Duration;

use super::clock::Picos;
use crate::outcome::Progress;

/// A run has hung once it has not got on for this many times its longest event, and meanwhile each
/// worker has taken this many steps. Waiting for lost packets takes few.
const HUNG_AFTER_EVENTS: u64 = 10_000;
const HUNG_AFTER_STEPS: u64 = 50_000;
/// Or else, if all is quiet, after this long.
const HUNG_AFTER_TIME: Picos = Picos(30 * Picos::SECOND.0);
/// A replay may fail once, and is then made with the log on.
const MOST_REPLAYS: u64 = 2;

#[derive(Default)]
pub struct HangDetector {
    /// The most work that an event has declared.
    pub longest: Rc<Cell<Picos>>,
    /// When the simulated time or the committed events last changed.
    committed: Progress,
    /// When the run last got on.
    last: Observation,
}

#[derive(Clone, Copy, Default)]
pub struct Observation {
    pub now: Picos,
    pub progress: Progress,
    /// How often GVT has moved, unless the run is at a pause. A replay shows only here.
    pub gvt_moves: Option<u64>,
    pub steps_per_worker: u64,
}

impl HangDetector {
    /// For how long the run has stood still, if that is a hang.
    pub fn hung_for(&mut self, seen: Observation) -> Option<Duration> {
        let reached = |progress: &Progress| (progress.time, progress.stats.committed);
        if reached(&seen.progress) != reached(&self.committed) {
            (self.committed, self.last) = (seen.progress, seen);
        }
        let replays = seen.progress.stats.recoveries - self.committed.stats.recoveries;
        if seen.gvt_moves > self.last.gvt_moves && replays <= MOST_REPLAYS {
            self.last = seen;
        }
        let is_busy = seen.steps_per_worker - self.last.steps_per_worker > HUNG_AFTER_STEPS;
        let allowed = self.longest.get() * HUNG_AFTER_EVENTS
            + if is_busy { Picos(0) } else { HUNG_AFTER_TIME };
        (seen.now > self.last.now + allowed).then(|| seen.now.duration() - self.last.now.duration())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Whether busy workers that commit nothing count as hung, given GVT's moves and the recoveries.
    fn is_hang(counts: fn(u64) -> (u64, u64)) -> bool {
        let mut detector = HangDetector::default();
        (1..100).any(|second| {
            let (mut progress, (moves, recoveries)) = (Progress::default(), counts(second));
            progress.stats.recoveries = recoveries;
            let seen = Observation {
                now: Picos::SECOND * second,
                progress,
                gvt_moves: Some(moves),
                steps_per_worker: 10_000 * second,
            };
            detector.hung_for(seen).is_some()
        })
    }

    #[test]
    fn a_long_replay_is_no_hang_but_endless_replays_are() {
        assert!(is_hang(|_| (7, 0)));
        assert!(!is_hang(|second| (second, 1)));
        assert!(is_hang(|second| (second, second / 10)));
    }
}
