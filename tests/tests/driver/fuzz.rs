//! Feeds a card packets that pass the checksum and are otherwise arbitrary.

use peekwarp_driver::{ErrorKind, Options};
use peekwarp_firmware::packet::{FIRST_SEQUENCE, TYPE, VERSION};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed, TestRunner};

use crate::network::Network;
use crate::{NOTE, at};

fn inject(network: &Network, mut packet: Vec<u8>) {
    packet.extend(crc32fast::hash(&packet).to_le_bytes());
    network.switch().queues[1].push_back((Default::default(), packet));
}

fn bytes(words: &[u32]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_be_bytes()).collect()
}

/// Packets whose every field is usually plausible, so that they get deep into the parser.
fn packets() -> impl Strategy<Value = Vec<u8>> {
    let usually = |plausible: BoxedStrategy<u32>| prop_oneof![15 => plausible, 1 => any::<u32>()];
    let sequence = || usually((FIRST_SEQUENCE..FIRST_SEQUENCE + 3).boxed());
    let record = (0..16u32, 0..20u32).prop_map(|(flags, length)| flags << 24 | length);
    let header = (
        usually(
            (0..16u32)
                .prop_map(|flags| TYPE << 16 | VERSION << 8 | flags)
                .boxed(),
        ),
        usually((0..2u32).prop_map(|from| from << 16 | 1).boxed()),
        sequence(),
        sequence(),
        usually((0..3u32).prop_map(|to| 1 << 24 | to << 16).boxed()),
    );
    let plausible = (header, vec(usually(record.boxed()), 0..12)).prop_map(|(header, payload)| {
        let (tag, nodes, sequence, ack, ports) = header;
        let header = [
            tag,
            nodes,
            sequence,
            ack,
            ports | (4 * payload.len() as u32),
        ];
        bytes(&[&header, &payload[..]].concat())
    });
    prop_oneof![30 => plausible, 1 => vec(any::<u8>(), 0..1532), 1 => vec(any::<u8>(), 0..24)]
}

#[test]
fn no_packet_panics_or_hangs_the_card_or_the_driver() {
    let config = Config {
        cases: 1500,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    };
    let (delivered, rejected) = (std::cell::Cell::new(0), std::cell::Cell::new(0));
    let test = |packets: Vec<Vec<u8>>| {
        let mut network = Network::new(2, &Options::new().queue_bytes(4096));
        network.ports[1][0]
            .send(NOTE, at(0, 0), &[0; 3000])
            .unwrap();
        let sent: usize = packets.iter().map(Vec::len).sum();
        for packet in packets {
            inject(&network, packet);
            let port = &mut network.ports[1][0];
            let _ = port.flush();
            assert!(port.start_checking(1.0, 0));
            while let Some(message) = port.receive_any() {
                assert!(message.bytes.len() < sent);
                delivered.set(delivered.get() + 1);
            }
        }
        if let Err(error) = network.ports[1][0].poll() {
            assert!(
                error.to_string().ends_with("sent a malformed packet"),
                "{error}"
            );
            rejected.set(rejected.get() + 1);
        }
        Ok(())
    };
    TestRunner::new(config)
        .run(&vec(packets(), 1..24), test)
        .unwrap();
    assert!(delivered.get() > 50 && rejected.get() > 50);
}

#[test]
fn an_overlong_packet_is_dropped_and_the_next_arrives() {
    let mut network = Network::new(2, &Options::new());
    inject(&network, vec![0; 1500]);
    network.ports[0][0].send(NOTE, at(1, 0), b"next").unwrap();
    network.step();
    assert_eq!(network.ports[1][0].receive_any().unwrap().bytes, b"next");
    assert_eq!(network.cards[1].counters().damaged, 1);
}

#[test]
fn another_protocol_version_is_refused_by_name() {
    let network = Network::new(2, &Options::new());
    inject(&network, bytes(&[TYPE << 16 | 9 << 8, 1, 0, 0, 0]));
    let error = network.cards[1].step().unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Refused);
    let expected = format!("protocol version: node 1 has {VERSION} and node 0 has 9");
    assert!(error.to_string().ends_with(&expected), "{error}");
}
