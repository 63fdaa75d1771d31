//! One script gives the same deliveries and flags from the image as from the native program.

use std::collections::{BTreeMap, VecDeque};

use peekwarp_driver::emulation::{Board, NativeProcessor, Processor};
use peekwarp_driver::{Address, Counters, Kind, Options, Result};
use peekwarp_lanai::Lanai;

use crate::image;
use crate::pair::{EVENT, Pair, event};
use crate::random::Random;

const FAULTS: &str = "loss=0.05,duplicate=0.02,reorder=0.05,corrupt=0.02";

/// The native program, on a board whose transfers take as long as the LANai's.
#[derive(Default)]
struct Native(NativeProcessor);

impl Processor for Native {
    fn run(&mut self, board: &mut Board) -> Result<bool> {
        self.0.run(board)
    }

    fn dma_latency(&self) -> u32 {
        Lanai::default().dma_latency()
    }
}

/// Something that a host saw.
#[derive(Debug, PartialEq)]
enum Seen {
    Started(bool),
    Flag(bool),
    Message(Address, Vec<u8>),
    Nothing,
    Counters(Counters),
}

/// What has been sent and not received, by the (node, port) of sender and receiver.
type InFlight = BTreeMap<[u32; 4], VecDeque<Vec<u8>>>;

fn receive(pair: &mut Pair, at: Address, in_flight: &mut InFlight) -> Seen {
    let Some(message) = pair.ports[at.machine as usize][at.port as usize].receive_any() else {
        return Seen::Nothing;
    };
    let stream = [message.from.machine, message.from.port, at.machine, at.port];
    assert_eq!(
        in_flight.entry(stream).or_default().pop_front().as_deref(),
        Some(message.bytes)
    );
    Seen::Message(message.from, message.bytes.to_vec())
}

fn address(number: u32) -> Address {
    Address {
        machine: number & 1,
        port: number >> 1 & 1,
    }
}

/// Plays random calls on two nodes of two ports, and then receives all that is left.
fn play(processors: [Box<dyn Processor>; 2], faults: &str, seed: u64) -> Vec<Seen> {
    let faults = format!("{faults},seed={seed}").parse().unwrap();
    let mut pair = Pair::new(
        processors,
        &Options::new().ports(2).queue_bytes(4096),
        &faults,
    );
    let (mut random, mut in_flight, mut seen) = (Random(seed), InFlight::new(), Vec::new());
    for _ in 0..4000 {
        let (at, to) = (address(random.next()), address(random.next()));
        let (time, target) = (f64::from(random.next() % 16) / 3.0, random.next() % 2);
        let port = &mut pair.ports[at.machine as usize][at.port as usize];
        match random.next() % 16 {
            0..4 => {
                let longest = if random.next() % 8 == 0 { 5000 } else { 60 };
                let bytes = event(time, target, (random.next() % longest) as usize);
                let kind = if random.next() % 4 == 0 {
                    Kind::plain(1)
                } else {
                    EVENT
                };
                port.send(kind, to, &bytes).unwrap();
                let stream = [at.machine, at.port, to.machine, to.port];
                in_flight.entry(stream).or_default().push_back(bytes);
            }
            4..6 => port.flush().unwrap(),
            6 => seen.push(Seen::Started(port.start_checking(time, target))),
            7 => port.stop_checking(),
            8..10 => seen.push(Seen::Flag(port.check_causality_inconsistency())),
            10..14 => seen.push(receive(&mut pair, at, &mut in_flight)),
            _ => pair.advance((random.next() % 400).into()),
        }
    }
    for round in 0.. {
        if in_flight.values().all(VecDeque::is_empty) {
            break;
        }
        assert!(round < 200_000, "some messages never arrive");
        pair.ports
            .iter_mut()
            .flatten()
            .for_each(|port| port.flush().unwrap());
        pair.advance(100);
        seen.push(receive(&mut pair, address(round), &mut in_flight));
    }
    seen.extend(
        pair.cards
            .iter()
            .map(|card| Seen::Counters(card.counters())),
    );
    seen
}

/// Gives the last card's counters.
fn compare(faults: &str, seed: u64) -> Counters {
    let native = || Box::<Native>::default() as Box<dyn Processor>;
    let lanai = || Box::new(Lanai::new(&image()).unwrap()) as Box<dyn Processor>;
    let expected = play([native(), native()], faults, seed);
    assert!(expected.contains(&Seen::Flag(true)) && expected.contains(&Seen::Flag(false)));
    for processors in [[lanai(), lanai()], [lanai(), native()]] {
        let seen = play(processors, faults, seed);
        for (at, (seen, expected)) in seen.iter().zip(&expected).enumerate() {
            assert_eq!(seen, expected, "observation {at} of seed {seed}");
        }
        assert_eq!(seen.len(), expected.len());
    }
    match expected.last() {
        Some(&Seen::Counters(counters)) => counters,
        _ => unreachable!(),
    }
}

#[test]
fn on_a_clean_wire() {
    for seed in 1..=3 {
        let counters = compare("", seed);
        assert!(
            counters.refused > 0 && counters.damaged == 0,
            "{counters:?}"
        );
    }
}

#[test]
fn with_wire_faults() {
    for seed in 1..=3 {
        let counters = compare(FAULTS, seed);
        assert!(counters.resent > 0 && counters.damaged > 0, "{counters:?}");
    }
}
