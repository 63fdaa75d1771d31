//! The conservative mode: workers go through the same windows, in which no straggler is expected.
//!
//! At the end of a window each worker sends the others a [`Marker`], behind that window's messages.
//! The markers give the earliest event G that is left, and the least delay L that a message between
//! workers has had. So G's generation is safe, and so is all before G + L. Each worker computes the same
//! bounds from them.
//!
//! A window spans a [`window_share`] of L. If that is half, the next can begin on the markers of the one before.
//!
//! No result depends on this being right: a straggler is always noticed, and starts a recovery.

use std::collections::VecDeque;

use super::outbox::Sent;
use crate::control::protocol::{Marker, window_share};
use crate::event::order::{Key, Time};
use crate::placement::WorkerId;

/// The share of the least delay so far that is relied on. A random delay keeps setting new records.
const MARGIN: f64 = 15.0 / 16.0;

#[derive(Debug)]
pub struct SyncWindows {
    /// The other workers that have objects.
    peers: Vec<WorkerId>,
    /// The least delay that this worker knows of.
    lookahead: f64,
    /// The number of the present window, and its end.
    number: u64,
    bound: Key,
    /// Until this worker has sent its marker.
    is_open: bool,
    /// The earliest message of the window before, while that may be in flight.
    in_flight: Key,
    /// The markers of the window before, the present one and those after it, merged.
    markers: VecDeque<Markers>,
}

#[derive(Clone, Copy, Debug)]
struct Markers {
    count: usize,
    earliest: Key,
    lookahead: f64,
}

impl Markers {
    const NONE: Self = Self {
        count: 0,
        earliest: Key::NEVER,
        lookahead: f64::INFINITY,
    };

    /// The time by which this share of the lookahead has passed since `start`.
    fn after(&self, start: Time, share: f64) -> Time {
        Time::new(start.get() + share * MARGIN * self.lookahead)
    }
}

impl SyncWindows {
    pub fn new(peers: Vec<WorkerId>, lookahead: f64, cut: Key) -> Self {
        // The first window is empty, and has none before it that could make the second safe.
        let before = Markers {
            count: peers.len() + 1,
            earliest: cut,
            lookahead: 0.0,
        };
        Self {
            peers,
            lookahead,
            number: 0,
            bound: cut,
            is_open: true,
            in_flight: Key::NEVER,
            markers: [before, Markers::NONE].into(),
        }
    }

    /// Starts again from a pause, at which no marker is in flight.
    pub fn restart(&mut self, cut: Key) {
        *self = Self::new(std::mem::take(&mut self.peers), self.lookahead, cut);
    }

    pub fn peers(&self) -> &[WorkerId] {
        &self.peers
    }

    pub fn bound(&self) -> Key {
        self.bound
    }

    pub fn learn(&mut self, delay: f64) {
        self.lookahead = self.lookahead.min(delay);
    }

    /// Whether the window must now be closed. One that reaches past the `horizon` never is.
    pub fn is_done(&self, earliest: Key, horizon: Key) -> bool {
        self.is_open && earliest >= self.bound && self.bound <= horizon && self.bound < Key::NEVER
    }

    /// Gives the marker for the peers. `earliest` is this worker's next event.
    pub fn close(&mut self, earliest: Key, sent: Sent) -> Marker {
        self.learn(sent.least_delay);
        let earlier = std::mem::replace(&mut self.in_flight, sent.earliest);
        let marker = Marker {
            window: self.number,
            earliest: earliest.min(sent.earliest).min(earlier),
            lookahead: self.lookahead,
        };
        self.is_open = false;
        self.receive(marker);
        marker
    }

    pub fn receive(&mut self, marker: Marker) {
        let index = (marker.window + 1 - self.number) as usize;
        if index >= self.markers.len() {
            self.markers.resize(index + 1, Markers::NONE);
        }
        let merged = &mut self.markers[index];
        merged.count += 1;
        merged.earliest = merged.earliest.min(marker.earliest);
        merged.lookahead = merged.lookahead.min(marker.lookahead);
    }

    /// Opens the next window, if this one is closed and the markers for that have come.
    pub fn open_next(&mut self) -> bool {
        let Some(bound) = (!self.is_open).then(|| self.next_bound()).flatten() else {
            return false;
        };
        (self.number, self.bound, self.is_open) = (self.number + 1, bound.max(self.bound), true);
        self.markers.pop_front();
        true
    }

    fn next_bound(&mut self) -> Option<Key> {
        let complete = |index: usize| {
            Some(self.markers[index]).filter(|markers| markers.count > self.peers.len())
        };
        let (before, reached) = (complete(0)?, self.bound.time);
        let share = window_share(self.peers.len() as u32 + 1);
        let safe = before.after(before.earliest.time, 1.0);
        let end = safe.min(before.after(reached.max(before.earliest.time), share));
        // A lookahead of about one rounding step can pass the first test, and still not move the bound.
        if before.lookahead > 0.0 && safe > before.after(reached, 0.25) && end > reached {
            return Some(Key::at(end));
        }
        let present = complete(1)?;
        self.in_flight = Key::NEVER;
        let end = Key::at(present.after(present.earliest.time, share));
        Some(end.max(present.earliest.next_generation()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(time: f64) -> Key {
        Key::at(Time::new(time))
    }

    /// One of two workers, whose first events are at time 10.
    fn started(lookahead: f64) -> SyncWindows {
        let mut windows = SyncWindows::new(vec![1], lookahead, Key::after_init(Time::ZERO));
        let marker = windows.close(at(10.0), Sent::NOTHING);
        assert!(!windows.open_next());
        windows.receive(marker);
        assert!(windows.open_next());
        windows
    }

    #[test]
    fn with_no_lookahead_each_window_is_a_generation_and_waits_for_all() {
        let mut windows = started(0.0);
        assert_eq!(windows.bound(), at(10.0).next_generation());
        let sent = Sent {
            earliest: at(10.0).next_generation(),
            least_delay: 0.0,
        };
        let marker = windows.close(at(50.0), sent);
        assert!(!windows.open_next());
        windows.receive(Marker {
            earliest: at(40.0),
            ..marker
        });
        assert!(windows.open_next());
        assert_eq!(
            (windows.bound().time.get(), windows.bound().depth()),
            (10.0, 2)
        );
    }

    #[test]
    fn with_lookahead_a_worker_may_be_one_window_ahead() {
        let mut windows = started(16.0);
        assert_eq!(windows.bound(), at(17.5));
        let first = windows.close(at(18.0), Sent::NOTHING);
        assert!(windows.open_next());
        assert_eq!(windows.bound(), at(25.0));
        windows.close(at(26.0), Sent::NOTHING);
        assert!(!windows.open_next());
        windows.receive(first);
        assert!(windows.open_next());
        assert_eq!(windows.bound(), at(32.5));
    }

    #[test]
    fn a_lookahead_that_is_lost_in_rounding_still_gets_past_each_time() {
        for tenths in 0..40 {
            let mut windows = SyncWindows::new(
                Vec::new(),
                f64::from(tenths) * 1e-13,
                Key::after_init(Time::ZERO),
            );
            for _ in 0..4 {
                windows.close(at(5000.0), Sent::NOTHING);
                assert!(windows.open_next());
            }
            assert!(windows.bound() > at(5000.0), "{tenths}");
        }
    }

    #[test]
    fn a_shorter_delay_on_any_worker_narrows_the_windows() {
        let mut windows = SyncWindows::new(vec![1], 16.0, Key::after_init(Time::ZERO));
        let marker = windows.close(at(10.0), Sent::NOTHING);
        windows.receive(Marker {
            lookahead: 1.6,
            ..marker
        });
        assert!(windows.open_next());
        assert_eq!(windows.bound(), at(10.75));
    }
}
