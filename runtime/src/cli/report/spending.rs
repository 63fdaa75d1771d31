//! Turns what the workers' clocks measured into what their time was good for.

use std::iter::Sum;

use crate::outcome::breakdown::WorkerTime;

/// Seconds of one or more workers.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Spending {
    pub useful: f64,
    /// Events that were undone, and the undoing.
    pub undone: f64,
    pub saving: f64,
    pub communicating: f64,
    pub idle: f64,
    /// The part of `idle` in which there were events to run.
    pub held_back: f64,
    /// What stopped events would still have taken. It was not spent.
    pub spared: f64,
}

impl Spending {
    /// No event is timed alone, so each counts as the mean, and a stopped one as half of that.
    pub fn of(time: &WorkerTime) -> Self {
        let running = time.running.as_secs_f64();
        let unrun = time.preempted as f64 / 2.0;
        let event = running / (time.executed as f64 - unrun).max(0.5);
        let wasted = (event * (time.undone as f64 - unrun)).clamp(0.0, running);
        Self {
            useful: running - wasted,
            undone: wasted + time.rolling_back.as_secs_f64(),
            saving: time.saving.as_secs_f64(),
            communicating: time.communicating.as_secs_f64(),
            idle: (time.starved + time.held_back).as_secs_f64(),
            held_back: time.held_back.as_secs_f64(),
            spared: event * unrun,
        }
    }

    /// Useful, undone, saving, communicating and idle.
    pub fn parts(&self) -> [f64; 5] {
        [
            self.useful,
            self.undone,
            self.saving,
            self.communicating,
            self.idle,
        ]
    }

    /// `seconds` as a share of the whole.
    pub fn share(&self, seconds: f64) -> f64 {
        seconds / self.parts().iter().sum::<f64>().max(f64::MIN_POSITIVE)
    }
}

impl<'a> Sum<&'a WorkerTime> for Spending {
    fn sum<I: Iterator<Item = &'a WorkerTime>>(times: I) -> Self {
        times.map(Self::of).fold(Self::default(), |a, b| Self {
            useful: a.useful + b.useful,
            undone: a.undone + b.undone,
            saving: a.saving + b.saving,
            communicating: a.communicating + b.communicating,
            idle: a.idle + b.idle,
            held_back: a.held_back + b.held_back,
            spared: a.spared + b.spared,
        })
    }
}

/// `0.256` as `26%`, and `0.0256` as `2.6%`.
pub fn percent(share: f64) -> String {
    match 100.0 * share {
        0.0 => "0%".to_owned(),
        ..0.05 => "under 0.1%".to_owned(),
        small @ ..9.95 => format!("{small:.1}%"),
        large @ 99.0..100.0 => format!("{:.1}%", large.min(99.9)),
        large => format!("{large:.0}%"),
    }
}

/// Seconds in the unit that suits them.
pub fn duration(seconds: f64) -> String {
    let (number, unit) = match seconds {
        1.0.. => (seconds, "s"),
        1e-3.. => (seconds * 1e3, "ms"),
        1e-6.. => (seconds * 1e6, "µs"),
        _ => (seconds * 1e9, "ns"),
    };
    let decimals = usize::from(number < 100.0) + usize::from(number < 10.0);
    format!("{number:.decimals$}\u{a0}{unit}")
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn a_stopped_event_counts_as_half() {
        let spending = Spending::of(&WorkerTime {
            running: Duration::from_secs(9),
            rolling_back: Duration::from_secs(1),
            executed: 10,
            undone: 3,
            preempted: 2,
            ..WorkerTime::default()
        });
        assert_eq!(spending.parts(), [7.0, 3.0, 0.0, 0.0, 0.0]);
        assert_eq!((spending.spared, spending.share(7.0)), (1.0, 0.7));
        assert_eq!(Spending::of(&WorkerTime::default()), Spending::default());
    }
}
