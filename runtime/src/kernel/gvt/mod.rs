//! Asynchronous GVT, after Mattern's two colours, over a tree of workers.
//!
//! A message carries its sender's colour. Each worker reports how many of the old colour it has sent
//! and received, and the earliest of its pending events and of the messages that it has sent in the
//! new colour. If the old counts balance, no old message is in flight, so the least of those is GVT;
//! the colours then change. If not, the round is repeated. Nobody stops working meanwhile.

mod rounds;
mod tree;

pub use self::rounds::GvtRounds;
use crate::control::protocol::GvtReport;
use crate::event::message::EventId;

use crate::transport::Colour;

/// One worker's count of what it has sent.
#[derive(Debug)]
pub struct ColourCounts {
    colour: Colour,
    sent: [u64; 2],
    earliest_sent: EventId,
    /// Markers and lent states: those sent less those received. They hold no GVT back, but a pause waits for them.
    controls: i64,
}

impl ColourCounts {
    pub fn new() -> Self {
        Self {
            colour: Colour::default(),
            sent: [0; 2],
            earliest_sent: EventId::NEVER,
            controls: 0,
        }
    }

    /// Counts a batch that is about to leave, and gives its colour.
    pub fn send(&mut self, messages: usize, earliest: EventId) -> Colour {
        self.sent[self.colour.index()] += messages as u64;
        self.earliest_sent = self.earliest_sent.min(earliest);
        self.colour
    }

    pub fn send_control(&mut self) {
        self.controls += 1;
    }

    pub fn receive_control(&mut self) {
        self.controls -= 1;
    }

    /// This worker's part of a round. `earliest` must cover every message that it has `received`.
    pub fn report(&self, earliest: EventId, received: [u64; 2]) -> GvtReport {
        let in_flight = |colour: Colour| {
            self.sent[colour.index()].wrapping_sub(received[colour.index()]) as i64
        };
        let old_in_flight = in_flight(self.colour.other());
        GvtReport {
            earliest: earliest.min(self.earliest_sent),
            old_in_flight,
            in_flight: old_in_flight + in_flight(self.colour) + self.controls,
        }
    }

    /// A round has found GVT, so the old colour is free to be the new one.
    pub fn change_colour(&mut self) {
        self.colour = self.colour.other();
        self.earliest_sent = EventId::NEVER;
    }

    /// Nothing is in flight, so what was sent no longer holds GVT back.
    pub fn forget_sent(&mut self) {
        self.earliest_sent = EventId::NEVER;
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;

    #[test]
    fn a_pause_waits_for_both_colours_and_for_controls_but_gvt_only_for_the_old_colour() {
        let mut counts = ColourCounts::new();
        let old = counts.send(2, EventId::NEVER);
        counts.change_colour();
        let new = counts.send(3, EventId::NEVER);
        counts.send_control();
        let in_flight = |counts: &ColourCounts, of_old, of_new| {
            let mut received = [0; 2];
            (received[old.index()], received[new.index()]) = (of_old, of_new);
            let report = counts.report(EventId::NEVER, received);
            (report.old_in_flight, report.in_flight)
        };
        assert_eq!(in_flight(&counts, 0, 0), (2, 6));
        assert_eq!(in_flight(&counts, 2, 0), (0, 4));
        assert_eq!(in_flight(&counts, 2, 3), (0, 1));
        counts.receive_control();
        assert_eq!(in_flight(&counts, 2, 3), (0, 0));
    }
}

#[cfg(all(test, loom))]
mod loom_tests;
