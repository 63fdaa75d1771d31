//! How nodes agree on the next window.
//!
//! When a node has run all that it may, its first worker sends the other nodes a [`Marker`], behind its messages.
//! The markers give the earliest event that is left anywhere, and each node computes the same bound from that. If the
//! lookahead spans two windows, the next can begin on the markers of the one before.

use std::collections::VecDeque;

use super::grid::Grid;
use crate::control::protocol::{Marker, WindowPlan};
use crate::event::order::Key;
use crate::placement::WorkerId;

#[derive(Debug)]
pub struct Markers {
    /// The first workers of the other nodes.
    peers: Vec<WorkerId>,
    plan: WindowPlan,
    /// The number of the present exchange, and what may run before it.
    number: u64,
    bound: Key,
    has_sent: bool,
    /// The earliest message before the last marker, while that may be in flight.
    in_flight: Key,
    /// The markers of the exchange before, the present one and those after it.
    merged: VecDeque<Merged>,
}

#[derive(Clone, Copy, Debug)]
struct Merged {
    count: usize,
    earliest: Key,
}

impl Merged {
    const NONE: Self = Self {
        count: 0,
        earliest: Key::NEVER,
    };
}

impl Markers {
    pub fn new(peers: Vec<WorkerId>, plan: WindowPlan, cut: Key) -> Self {
        let before = Merged {
            count: peers.len() + 1,
            earliest: cut,
        };
        Self {
            peers,
            plan,
            number: 0,
            bound: cut,
            has_sent: false,
            in_flight: Key::NEVER,
            merged: [before, Merged::NONE].into(),
        }
    }

    /// Starts again from a pause, at which no marker is in flight.
    pub fn restart(&mut self, cut: Key) {
        *self = Self::new(std::mem::take(&mut self.peers), self.plan, cut);
    }

    pub fn peers(&self) -> &[WorkerId] {
        &self.peers
    }

    pub fn bound(&self) -> Key {
        self.bound
    }

    /// Whether a node with this `earliest` event must send its marker. None is sent for a bound past the `horizon`.
    pub fn is_due(&self, earliest: Key, horizon: Key) -> bool {
        !self.has_sent && earliest >= self.bound && self.bound <= horizon && self.bound < Key::NEVER
    }

    /// Gives the marker for the peers. `sent` is the earliest message since the last.
    pub fn send(&mut self, earliest: Key, sent: Key) -> Marker {
        let earlier = std::mem::replace(&mut self.in_flight, sent);
        let marker = Marker {
            number: self.number,
            earliest: earliest.min(sent).min(earlier),
        };
        self.has_sent = true;
        self.receive(marker);
        marker
    }

    pub fn receive(&mut self, marker: Marker) {
        let index = (marker.number + 1 - self.number) as usize;
        if index >= self.merged.len() {
            self.merged.resize(index + 1, Merged::NONE);
        }
        let merged = &mut self.merged[index];
        merged.count += 1;
        merged.earliest = merged.earliest.min(marker.earliest);
    }

    /// Raises the bound, if this node has sent its marker and those that are needed have come.
    pub fn advance(&mut self) -> bool {
        let Some(bound) = self.has_sent.then(|| self.next_bound()).flatten() else {
            return false;
        };
        (self.number, self.bound, self.has_sent) = (self.number + 1, bound.max(self.bound), false);
        self.merged.pop_front();
        true
    }

    fn next_bound(&mut self) -> Option<Key> {
        let complete = |index: usize| {
            let merged = self.merged[index];
            (merged.count > self.peers.len()).then_some(merged.earliest)
        };
        let grid = Grid::new(self.plan.width);
        let after = |key: Key, windows| match key < Key::NEVER {
            true => grid.start_of(grid.window_of(key.time) + windows),
            false => key,
        };
        let before = complete(0)?;
        if self.plan.overlaps && !self.plan.is_by_generation() {
            let end = after(before, 2).min(after(before.max(self.bound), 1));
            if end > self.bound {
                return Some(end);
            }
        }
        let present = complete(1)?;
        self.in_flight = Key::NEVER;
        Some(match self.plan.is_by_generation() {
            true => present.next_generation(),
            false => after(present, 1),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::event::order::Time;

    fn at(time: f64) -> Key {
        Key::at(Time::new(time))
    }

    fn one_of_two(width: f64, overlaps: bool) -> Markers {
        let plan = WindowPlan {
            width,
            overlaps,
            ..WindowPlan::default()
        };
        Markers::new(vec![1], plan, Key::after_init(Time::ZERO))
    }

    #[test]
    fn with_no_width_each_bound_ends_a_generation_and_waits_for_all() {
        let mut markers = one_of_two(0.0, true);
        let marker = markers.send(at(50.0), at(10.0).next_generation());
        assert!(!markers.advance());
        markers.receive(Marker {
            earliest: at(40.0),
            ..marker
        });
        assert!(markers.advance());
        let bound = markers.bound();
        assert_eq!((bound.time.get(), bound.depth()), (10.0, 2));
    }

    #[test]
    fn empty_windows_are_skipped() {
        let mut markers = one_of_two(8.0, false);
        let marker = markers.send(at(801.0), Key::NEVER);
        markers.receive(marker);
        assert!(markers.advance());
        assert_eq!(markers.bound().time.get().round(), 804.0);
    }

    #[test]
    fn where_windows_overlap_a_node_may_be_one_ahead() {
        let mut markers = one_of_two(8.0, true);
        let first = markers.send(at(1.0), Key::NEVER);
        assert!(markers.advance());
        assert_eq!(markers.bound().time.get().round(), 4.0);
        markers.send(at(5.0), Key::NEVER);
        assert!(!markers.advance());
        markers.receive(first);
        assert!(markers.advance());
        assert_eq!(markers.bound().time.get().round(), 12.0);
    }
}
