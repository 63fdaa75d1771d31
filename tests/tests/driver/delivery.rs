use std::collections::BTreeMap;
use std::time::Duration;

use peekwarp_driver::{Counters, ErrorKind, Faults, Kind, MAX_MESSAGE, MAX_NODES, Options};
use peekwarp_firmware::packet::FIRST_SEQUENCE;

use crate::network::{Network, SlowDma};
use crate::{EVENT, FAULTS, NOTE, at, event, numbered};

/// Has every port send `count` messages to every port before any receives, and checks them all.
fn flood(network: &mut Network, count: u32) -> Vec<Counters> {
    let addresses: Vec<_> = network
        .ports
        .iter()
        .flatten()
        .map(|port| port.address())
        .collect();
    for port in network.ports.iter_mut().flatten() {
        for number in 0..count {
            addresses
                .iter()
                .for_each(|&to| port.send(NOTE, to, &numbered(number)).unwrap());
        }
    }
    (0..200).for_each(|_| network.step());

    let mut received = BTreeMap::new();
    let mut missing = count as usize * addresses.len().pow(2);
    network.run_until(|network| {
        for port in network.ports.iter_mut().flatten() {
            let to = port.address();
            while let Some(message) = port.receive_any() {
                let number = received.entry((message.from, to)).or_insert(0);
                assert_eq!(message.bytes, numbered(*number));
                *number += 1;
                missing -= 1;
            }
        }
        missing == 0
    });
    network.run_until(|network| network.cards.iter().all(|card| card.deadline().is_none()));
    assert!(
        network
            .ports
            .iter_mut()
            .flatten()
            .all(|port| port.receive_any().is_none())
    );
    network.cards.iter().map(|card| card.counters()).collect()
}

#[test]
fn nodes_flood_each_other_with_full_queues() {
    let mut network = Network::new(2, &Options::new().queue_bytes(4096));
    assert!(
        flood(&mut network, 3000)
            .iter()
            .all(|card| card.refused > 0)
    );
}

#[test]
fn faults_change_nothing_and_repeat_from_their_seed() {
    let run = |seed: u32| {
        let faults: Faults = format!("{FAULTS},seed={seed}").parse().unwrap();
        let options = Options::new()
            .ports(2)
            .queue_bytes(16 << 10)
            .card_memory(64 << 10);
        let mut network = Network::with(3, &options, |link| match seed % 2 {
            0 => link.with_faults(&faults),
            _ => link
                .with_faults(&faults)
                .with_processor(Box::<SlowDma>::default()),
        });
        network.switch().latency = Network::STEP * seed;
        flood(&mut network, 600)
    };
    for seed in 0..6 {
        assert!(
            run(seed)
                .iter()
                .all(|card| card.resent > 0 && card.damaged > 0)
        );
    }
    assert_eq!(run(2), run(2));
    assert_ne!(run(2), run(4));
}

#[test]
fn sequence_numbers_wrap_amid_loss() {
    let faults = "loss=0.3,reorder=0.3".parse().unwrap();
    let mut network = Network::with(2, &Options::new(), |link| link.with_faults(&faults));
    let packets = 2 * FIRST_SEQUENCE.wrapping_neg();
    for number in 0..packets {
        network.ports[0][0]
            .send(NOTE, at(1, 0), &event(0.0, number, 1000))
            .unwrap();
    }
    for number in 0..packets {
        network.run_until(|network| {
            let message = network.ports[1][0].receive_any();
            message
                .inspect(|message| assert_eq!(message.bytes, event(0.0, number, 1000)))
                .is_some()
        });
    }
}

#[test]
fn small_messages_share_a_packet_and_acknowledgements_ride_along() {
    let mut network = Network::new(2, &Options::new());
    for _ in 0..100 {
        for node in 0..2 {
            let port = &mut network.ports[node as usize][0];
            (0..30).for_each(|_| port.send(EVENT, at(1 - node, 0), &[0; 40]).unwrap());
        }
        network.step();
    }
    assert!(network.cards.iter().all(|card| card.counters().sent == 100));
}

#[test]
fn the_timeout_follows_the_round_trip() {
    let mut network = Network::new(2, &Options::new());
    network.switch().latency = Duration::from_millis(5);
    let mut resent_in = |messages| {
        let before = network.cards[0].counters().resent;
        for _ in 0..messages {
            network.ports[0][0].send(NOTE, at(1, 0), b"slow").unwrap();
            (0..400).for_each(|_| network.step());
        }
        network.cards[0].counters().resent - before
    };
    assert_eq!(resent_in(1), 1);
    assert_eq!(resent_in(20), 0);
}

#[test]
fn a_lost_packet_is_sent_again_after_a_millisecond() {
    let mut network = Network::new(2, &Options::new());
    // An answer that carries the acknowledgement gives a round trip of nothing.
    for node in [0, 1] {
        let port = &mut network.ports[node][0];
        port.poll().unwrap();
        port.receive_any();
        port.send(NOTE, at(1 - node as u32, 0), b"measure").unwrap();
        port.flush().unwrap();
    }
    network.run_until(|network| network.cards.iter().all(|card| card.deadline().is_none()));
    let start = network.switch().now;
    network.ports[0][0].send(NOTE, at(1, 0), b"lost").unwrap();
    network.ports[0][0].flush().unwrap();
    network.switch().queues[1].clear();
    network.run_until(|network| network.ports[1][0].receive_any().is_some());
    assert_eq!((network.switch().now - start).as_millis(), 1);
}

#[test]
fn a_node_with_a_full_queue_is_alive_and_holds_up_no_other() {
    let options = Options::new()
        .queue_bytes(4096)
        .patience(Duration::from_millis(300));
    let mut network = Network::new(3, &options);
    network.ports[0][0]
        .send(NOTE, at(1, 0), &vec![0; 1 << 20])
        .unwrap();
    (0..20_000).for_each(|_| network.step());
    assert!(network.ports[0][0].backlog() > 0);
    network.ports[0][0].send(NOTE, at(2, 0), b"past").unwrap();
    network.run_until(|network| network.ports[2][0].receive_any().is_some());
}

#[test]
fn a_node_that_answers_nothing_is_named() {
    let mut network = Network::new(3, &Options::new());
    network.ports[1][0]
        .send(NOTE, at(2, 0), b"anyone?")
        .unwrap();
    network.ports[1][0].flush().unwrap();
    let error = (0..100).find_map(|_| {
        network.switch().now = network.cards[1].deadline().unwrap();
        network.cards[1].step().err()
    });
    let error = error.unwrap();
    assert_eq!(error.kind(), ErrorKind::Silent);
    assert!(error.to_string().starts_with("node 2 does not answer"));
    assert_eq!(network.switch().now.as_secs(), 10);
}

#[test]
fn types_are_received_apart_and_the_rest_keep_their_order() {
    let mut network = Network::new(2, &Options::new());
    let [a, b, c] = [1, 2, 3].map(Kind::plain);
    for (kind, byte) in [(b, 0), (a, 1), (b, 2), (c, 3), (a, 4)] {
        network.ports[0][0].send(kind, at(1, 0), &[byte]).unwrap();
    }
    network.step();
    let port = &mut network.ports[1][0];
    assert_eq!(port.receive(c).unwrap().bytes, [3]);
    assert_eq!(port.receive(EVENT), None);
    let rest: Vec<u8> = std::iter::from_fn(|| Some(port.receive_any()?.bytes[0])).collect();
    assert_eq!(rest, [0, 1, 2, 4]);
}

#[test]
fn the_largest_message_arrives_and_bad_sends_are_refused() {
    let mut network = Network::new(2, &Options::new());
    let mut bytes: Vec<u8> = (0..251).collect::<Vec<_>>().repeat(MAX_MESSAGE / 251 + 1);
    let port = &mut network.ports[0][0];
    for (kind, to, bytes) in [
        (NOTE, at(1, 0), &bytes[..=MAX_MESSAGE]),
        (EVENT, at(1, 0), &[0; 11]),
        (NOTE, at(2, 0), &[]),
        (NOTE, at(1, 1), &[]),
    ] {
        assert_eq!(
            port.send(kind, to, bytes).unwrap_err().kind(),
            ErrorKind::Input
        );
    }
    bytes.truncate(MAX_MESSAGE);
    port.send(NOTE, at(1, 0), &bytes).unwrap();
    network.run_until(|network| {
        let message = network.ports[1][0].receive_any();
        message
            .inspect(|message| assert!(message.bytes == bytes))
            .is_some()
    });
}

#[test]
fn emulated_cards_address_the_most_nodes() {
    let ranks = [0, 4095, 4096, 40_000, MAX_NODES - 1];
    let mut network = Network::some_of(MAX_NODES, ranks, &Options::new(), |link| link);
    for port in network.ports.iter_mut().flatten() {
        for rank in ranks {
            port.send(NOTE, at(rank, 0), &rank.to_le_bytes()).unwrap();
        }
    }
    (0..3).for_each(|_| network.step());
    for (rank, port) in ranks.iter().zip(network.ports.iter_mut().flatten()) {
        let mut senders = Vec::new();
        while let Some(message) = port.receive_any() {
            assert_eq!(message.bytes, rank.to_le_bytes());
            senders.push(message.from.machine);
        }
        senders.sort();
        assert_eq!(senders, ranks);
    }
}

#[test]
fn a_thousand_nodes_fit_the_smallest_card() {
    let options = Options::new().card_memory(256 << 10).queue_bytes(4096);
    let mut network = Network::new(1024, &options);
    for node in 0..1024 {
        network.ports[700][0]
            .send(NOTE, at(node, 0), &node.to_le_bytes())
            .unwrap();
    }
    let mut missing = 1024;
    network.run_until(|network| {
        for (node, port) in (0u32..).zip(network.ports.iter_mut().flatten()) {
            if let Some(message) = port.receive_any() {
                assert_eq!(
                    (message.from, message.bytes),
                    (at(700, 0), &node.to_le_bytes()[..])
                );
                missing -= 1;
            }
        }
        missing == 0
    });
}
