//! Measures one way of running against the rate of another.

use super::{Verdict, Way};
use crate::control::policy::meter::Reading;

/// With fewer events, their own spread would decide.
const LEAST_EVENTS: u64 = 400;

/// All times are in seconds.
#[derive(Debug)]
pub struct Trial {
    pub incumbent: Way,
    pub challenger: Way,
    pub incumbent_rate: f64,
    to_beat: f64,
    length: f64,
    allowed_loss: f64,
    /// When it was decided on, when its change was complete, when half its length had passed, and its last round.
    decided: Reading,
    pub began: Reading,
    halfway: Option<Reading>,
    last: Reading,
    /// The greatest loss between two rounds. It is forgiven, since a worker may only have been off its core.
    stall: f64,
}

pub struct Finding {
    pub verdict: Verdict,
    pub rate: f64,
    pub loss: f64,
    /// What the change lost before it began.
    pub switching: f64,
}

impl Trial {
    pub fn new(
        [incumbent, challenger]: [Way; 2],
        decided: Reading,
        [incumbent_rate, to_beat]: [f64; 2],
        length: f64,
        allowed_loss: f64,
    ) -> Self {
        Self {
            incumbent,
            challenger,
            incumbent_rate,
            to_beat,
            length,
            allowed_loss,
            decided,
            began: decided,
            halfway: None,
            last: decided,
            stall: 0.0,
        }
    }

    pub fn begin(&mut self, reading: Reading) {
        (self.began, self.last) = (reading, reading);
    }

    fn loss(&self, from: Reading, to: Reading) -> f64 {
        let (seconds, events) = to.since(from);
        seconds - events as f64 / self.incumbent_rate
    }

    pub fn judge(&mut self, reading: Reading) -> Option<Finding> {
        self.stall = self.stall.max(self.loss(self.last, reading));
        self.last = reading;
        let (loss, (seconds, events)) = (self.loss(self.began, reading), reading.since(self.began));
        let is_halfway = 2.0 * seconds >= self.length && 2 * events >= LEAST_EVENTS;
        // Before that, caches and saved states are being filled.
        self.halfway = self.halfway.or(is_halfway.then_some(reading));
        let (late_seconds, late_events) = reading.since(self.halfway.unwrap_or(reading));
        let is_complete = 2.0 * late_seconds >= self.length && 2 * late_events >= LEAST_EVENTS;
        // It ends early once it has lost as much as it may, or has gained as much.
        let mut rate = events as f64 / seconds;
        if is_complete {
            rate = rate.max(late_events as f64 / late_seconds);
        } else if loss - self.stall <= self.allowed_loss
            && !(events >= LEAST_EVENTS && loss < -self.allowed_loss)
        {
            return None;
        }
        Some(Finding {
            verdict: if rate > self.to_beat {
                Verdict::Won
            } else {
                Verdict::Lost
            },
            rate,
            loss: loss.max(0.0),
            switching: self.loss(self.decided, self.began).max(0.0),
        })
    }
}
