//! The window and the timeout on a path between sites. All times are virtual.

use std::time::Duration;

use peekwarp_driver::Options;

use crate::network::Network;
use crate::{NOTE, at, event};

const ONE_WAY: Duration = Duration::from_micros(1400);
/// One message fills a packet between hosts.
const BYTES: usize = 1176;

/// Node 0 sends to node 1 as fast as it can.
struct Stream {
    network: Network,
    sent: u32,
    received: u32,
}

impl Stream {
    fn new(network: Network, one_way: Duration) -> Self {
        network.switch().latency = one_way;
        Self {
            network,
            sent: 0,
            received: 0,
        }
    }

    fn step(&mut self) {
        let port = &mut self.network.ports[0][0];
        while port.backlog() < 100 * BYTES {
            let message = event(0.0, self.sent, BYTES);
            port.send(NOTE, at(1, 0), &message).unwrap();
            self.sent += 1;
        }
        self.network.step();
        while let Some(message) = self.network.ports[1][0].receive_any() {
            assert_eq!(message.bytes[8..12], self.received.to_le_bytes());
            self.received += 1;
        }
    }

    /// Goes on for `millis`, and returns the megabytes a second.
    fn run(&mut self, millis: u64) -> f64 {
        let (time, before) = (Duration::from_millis(millis), self.received);
        (0..time.as_micros() / Network::STEP.as_micros()).for_each(|_| self.step());
        f64::from(self.received - before) * BYTES as f64 / time.as_secs_f64() / 1e6
    }

    fn resent(&self) -> u32 {
        self.network.cards[0].counters().resent
    }

    fn on_the_wire(&self) -> usize {
        self.network.switch().queues[1].len()
    }
}

#[test]
fn the_window_fills_a_long_path_as_far_as_the_card_has_memory() {
    let small = Options::new().card_memory(256 << 10);
    for (options, least) in [(Options::new(), 200.0), (small, 35.0)] {
        let mut stream = Stream::new(Network::new(2, &options), ONE_WAY);
        stream.run(20);
        let rate = stream.run(28);
        println!("{rate:.0} MB/s");
        assert!(rate > least, "{rate}");
        assert_eq!(stream.resent(), 0);
    }
}

#[test]
fn a_short_path_keeps_a_small_window() {
    let mut stream = Stream::new(Network::new(2, &Options::new()), 2 * Network::STEP);
    for _ in 0..400 {
        stream.step();
        assert!(stream.on_the_wire() <= 32);
    }
    assert!(stream.received > 1000);
}

#[test]
fn a_late_peer_costs_probes_and_not_a_window() {
    let mut stream = Stream::new(Network::new(2, &Options::new()), ONE_WAY);
    stream.run(20);
    stream.network.switch().latency = 10 * ONE_WAY;
    stream.run(3);
    stream.network.switch().latency = ONE_WAY;
    stream.run(20);
    assert!((1..=3).contains(&stream.resent()), "{}", stream.resent());
    assert!(stream.run(14) > 200.0);
}

#[test]
fn a_path_that_holds_less_than_the_window_is_not_flooded() {
    let mut stream = Stream::new(Network::new(2, &Options::new()), ONE_WAY);
    for _ in 0..8000 {
        stream.step();
        stream.network.switch().queues[1].truncate(150);
    }
    let (resent, received) = (stream.resent(), stream.received);
    assert!(
        resent > 0 && resent < received / 4,
        "{resent} of {received}"
    );
}
