//! How long a worker runs events, and holds their messages, between two polls.
//!
//! Polling every p costs a share c/p of the time, if a poll costs c on this transport. It also delays
//! messages by a share p/s of the slack s, the time that the window's events take. The sum is least
//! at p = √(cs). A worker that mostly waits for GVT has time to spare, and polls far more often.
//! Nothing urgent waits: an anti-message that is due ends the burst, and so does idleness.
//!
//! A batch is *late* if it leaves when its sender has passed its time. It is then likely to be a straggler, whatever
//! the window, so the slack is at most the time in which a few batches are late.
//!
//! Among many workers, each gets few messages a period. So those that lie beyond the window wait longer.

use std::time::Duration;

use crate::event::order::Time;
use crate::os::speed::nanoseconds;

const LONGEST: Duration = Duration::from_micros(250);
/// Beside an event of so many nanoseconds, a batch costs too little to be held back.
const LONG_EVENT: f32 = 2000.0;
/// The time of so many late batches counts as the slack. They shorten the period to no less than so many empty polls.
const LATE_BATCHES: f32 = 4.0;
const SHORTEST_IN_POLLS: f32 = 8.0;
/// What a burst leaves of the sums over the bursts before it.
const FADING: f32 = 63.0 / 64.0;

/// The time that no worker like this one passes before this one has moved on. GVT is at most at its `next` event,
/// and they run at most a window of this `span` ahead of that.
pub fn due_time(next: Time, span: f64, event_cost: f32) -> Time {
    match event_cost > LONG_EVENT {
        true => Time::NEVER,
        false => Time::new(next.get() + span),
    }
}

#[derive(Debug)]
pub struct Aggregation {
    is_allowed: bool,
    /// A running mean, in nanoseconds.
    poll_cost: f32,
    /// The same for the cheapest polls, which have next to nothing to send or receive.
    empty_poll_cost: f32,
    /// Fading sums of the late batches, and of the nanoseconds of the bursts.
    late_batches: f32,
    running: f32,
}

impl Aggregation {
    pub fn new(is_allowed: bool) -> Self {
        Self {
            is_allowed,
            poll_cost: 500.0,
            empty_poll_cost: 500.0,
            late_batches: 0.0,
            running: 0.0,
        }
    }

    /// A poll with no waiting in it took this long.
    pub fn polled(&mut self, time: Duration) {
        // One with a rollback or a lost core in it says little about the transport.
        let cost = nanoseconds(time).min(4.0 * self.poll_cost + 100.0);
        self.poll_cost += (cost - self.poll_cost) / 16.0;
        let steps = if cost < self.empty_poll_cost {
            4.0
        } else {
            64.0
        };
        self.empty_poll_cost += (cost - self.empty_poll_cost) / steps;
    }

    /// A burst took this long, and has made so many batches late.
    pub fn executed(&mut self, time: Duration, late_batches: usize) {
        // The floor keeps the sum from becoming subnormal, which is slow.
        self.late_batches = (FADING * self.late_batches + late_batches as f32).max(1e-6);
        self.running = FADING * self.running + nanoseconds(time);
    }

    /// The period for this slack in nanoseconds, if the worker is `busy` for this share of the time.
    pub fn period(&self, slack: f32, busy: f32) -> Duration {
        let mut period = busy * busy * (self.poll_cost * slack).sqrt();
        if self.late_batches > 0.0 {
            let slack = LATE_BATCHES * self.running / self.late_batches;
            let shortest = SHORTEST_IN_POLLS * self.empty_poll_cost;
            period = period.min((self.empty_poll_cost * slack).sqrt().max(shortest));
        }
        let period = Duration::from_nanos(period as u64);
        if self.is_allowed {
            period.min(LONGEST)
        } else {
            Duration::ZERO
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_beside_short_events_do_messages_beyond_the_window_wait() {
        assert_eq!(due_time(Time::new(12.0), 8.0, 50.0).get(), 20.0);
        assert_eq!(due_time(Time::new(12.0), 8.0, 5000.0), Time::NEVER);
    }

    #[test]
    fn late_batches_shorten_the_period_while_polls_take_a_small_share() {
        let period = |late_every: usize| {
            let mut aggregation = Aggregation::new(true);
            for burst in 1..=4000 {
                aggregation.polled(Duration::from_nanos(400));
                aggregation.executed(
                    Duration::from_micros(1),
                    usize::from(burst % late_every == 0),
                );
            }
            aggregation.period(1e6, 1.0).as_micros()
        };
        let [always, seldom, never] = [1, 40, usize::MAX].map(period);
        assert!(
            always < seldom && seldom < never,
            "{always} {seldom} {never}"
        );
        assert_eq!(always, (0.4 * SHORTEST_IN_POLLS) as u128);
    }

    #[test]
    fn the_period_grows_as_the_root_of_a_polls_cost() {
        let period = |poll_nanoseconds, busy| {
            let mut aggregation = Aggregation::new(true);
            (0..500).for_each(|_| aggregation.polled(Duration::from_nanos(poll_nanoseconds)));
            aggregation.period(1e6, busy).as_secs_f64()
        };
        assert!((period(400, 1.0) / period(100, 1.0) - 2.0).abs() < 0.05);
        assert!(period(400, 0.5) < period(400, 1.0) / 2.0);
        assert_eq!(Aggregation::new(false).period(1e6, 1.0), Duration::ZERO);
    }
}
