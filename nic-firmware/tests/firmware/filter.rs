//! The socket filter's walk through datagrams, on the host.

use std::sync::atomic::AtomicU32;

use peekwarp_firmware::filter::Slot;
use peekwarp_firmware::filter::datagram::{self, Arrival, Walk};
use peekwarp_firmware::packet::{self, record};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

/// Port 1 runs an event of object 7 at time 5, and port 0 none.
struct Bytes {
    bytes: Vec<u8>,
    datagram_bytes: u32,
    slots: [Slot<AtomicU32>; 2],
}

impl Arrival for Bytes {
    type Word = AtomicU32;

    fn length(&self) -> u32 {
        self.bytes.len() as u32
    }

    fn datagram_bytes(&self) -> u32 {
        self.datagram_bytes
    }

    fn read<const N: usize>(&self, offset: u32) -> Option<[u8; N]> {
        self.bytes.get(offset as usize..)?.first_chunk().copied()
    }

    fn slot(&self, port: u32) -> Option<&Slot<AtomicU32>> {
        self.slots.get(port as usize)
    }
}

fn flags(bytes: Vec<u8>, datagram_bytes: usize) -> bool {
    let arrival = Bytes {
        bytes,
        datagram_bytes: datagram_bytes as u32,
        slots: Default::default(),
    };
    assert!(arrival.slots[1].block.start(5.0, 7));
    let mut walk = Walk::default();
    let ends = (0..=3 * arrival.length()).any(|_| walk.step(&arrival).is_none());
    assert!(ends && arrival.slots[1].settle());
    assert!(!arrival.slots[0].block.is_inconsistent());
    arrival.slots[1].block.is_inconsistent()
}

/// Whether it is timestamped, its time, its target and its length.
type Message = (bool, u8, u32, usize);
/// Its port and its messages.
type Packet = (u32, Vec<Message>);

fn packets() -> impl Strategy<Value = Vec<Packet>> {
    let message = (any::<bool>(), 4..12u8, 6..9u32, 0..40usize);
    vec((0..2u32, vec(message, 0..6)), 1..5)
}

fn dooms(packets: &[Packet]) -> bool {
    let messages = packets.iter().filter(|(port, _)| *port == 1);
    messages
        .flat_map(|(_, messages)| messages)
        .any(|&(is_stamped, time, target, length)| {
            is_stamped && time <= 5 && target == 7 && length >= 12
        })
}

fn encode((port, messages): &Packet) -> Vec<u8> {
    let mut payload = Vec::new();
    for &(is_stamped, time, target, length) in messages {
        let word = (u32::from(is_stamped) * record::STAMPED) | length as u32;
        let end = payload.len() + record::size(word) as usize;
        payload.extend(word.to_be_bytes());
        payload.extend(f64::from(time).to_le_bytes());
        payload.extend(target.to_le_bytes());
        payload.resize(end, 0);
    }
    let tag = packet::TYPE << 16 | packet::VERSION << 8;
    let header = [tag, 0, 0, 0, port << 16 | payload.len() as u32].map(u32::to_be_bytes);
    let checksum = [0; 4];
    [header.as_flattened(), &payload, &checksum].concat()
}

fn sealed(content: &[u8]) -> Vec<u8> {
    let header = [9; datagram::ENVELOPE_HEADER as usize];
    [&header, content, &[9; datagram::ENVELOPE_TAG as usize]].concat()
}

fn batch(packets: &[Packet]) -> Vec<u8> {
    let mut content = vec![datagram::BATCH; datagram::BATCH_HEADER as usize];
    for packet in packets.iter().map(encode) {
        content.extend(
            [0, 1, packet.len() as u16]
                .map(u16::to_le_bytes)
                .as_flattened(),
        );
        content.extend(packet);
    }
    sealed(&content)
}

proptest! {
    #![proptest_config(Config {
        cases: 2000,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    })]

    #[test]
    fn finds_just_the_stragglers_of_a_packet_a_batch_and_a_train(packets in packets()) {
        const SIZE: usize = 400;
        prop_assert_eq!(flags(sealed(&encode(&packets[0])), 0), dooms(&packets[..1]));
        prop_assert_eq!(flags(batch(&packets), 0), dooms(&packets));
        let mut train = Vec::new();
        for packet in &packets {
            train.resize(train.len().next_multiple_of(SIZE), 0);
            train.extend(sealed(&encode(packet)));
        }
        prop_assert_eq!(flags(train, SIZE), dooms(&packets));
    }

    #[test]
    fn ends_on_damaged_bytes_and_leaves_no_peeker(
        packets in packets(),
        edits in vec(any::<(usize, u8)>(), 0..8),
        cut: usize,
        datagram_bytes in prop_oneof![Just(0), 1..200usize],
    ) {
        for mut bytes in [batch(&packets), sealed(&encode(&packets[0]))] {
            let length = bytes.len();
            edits.iter().for_each(|(place, byte)| bytes[place % length] = *byte);
            bytes.truncate(cut % (2 * length));
            flags(bytes, datagram_bytes);
        }
    }
}
