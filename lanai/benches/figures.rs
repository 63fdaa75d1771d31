//! Prints the figures of the image and of its emulator: `cargo bench -p peekwarp-lanai`.

#[path = "../tests/lanai/pair.rs"]
mod pair;

use std::time::Instant;

use pair::{EVENT, Pair, Probe, event, peek};
use peekwarp_driver::{Address, Faults, Options};
use peekwarp_firmware::layout::port;
use peekwarp_lanai::image;

const TO: Address = Address {
    machine: 1,
    port: 0,
};
/// The real chip's clock.
const MEGAHERTZ: f64 = 33.0;

fn cards() -> (Pair, [Probe; 2]) {
    let probes = [Probe::new(&image()), Probe::new(&image())];
    let processors = probes.clone().map(|probe| Box::new(probe) as _);
    (
        Pair::new(processors, &Options::new(), &Faults::default()),
        probes,
    )
}

fn cycles(probe: &Probe) -> u64 {
    probe.get().lanai.cpu().cycles()
}

/// The cycles from a 40-byte message's arrival at an idle card to its delivery, and those in `peek`.
fn arrival(checking: bool) -> (u64, u64) {
    let (mut pair, [_, probe]) = cards();
    // A tie takes the longest path.
    assert!(!checking || pair.ports[1][0].start_checking(1.5, 0));
    pair.ports[0][0]
        .send(EVENT, TO, &event(1.5, 0, 40))
        .unwrap();
    pair.ports[0][0].flush().unwrap();
    let (before, peek, mut in_peek) = (cycles(&probe), peek(&image()), 0);
    while probe.sram().get(port::address(1) + port::DELIVERED) == 0 {
        in_peek += u64::from(peek.contains(&probe.pc()));
        probe.step(&pair.cards[1]);
    }
    assert_eq!(pair.ports[1][0].check_causality_inconsistency(), checking);
    (cycles(&probe) - before, in_peek)
}

/// Millions of instructions a second, while two cards carry and peek at a stream of messages. The
/// time includes the board's work and the hosts'.
fn speed() -> f64 {
    let (mut pair, probes) = cards();
    assert!(pair.ports[1][0].start_checking(1.0, 0));
    let (message, start) = (event(1.5, 0, 40), Instant::now());
    for _ in 0..10_000 {
        pair.ports[0][0].send(EVENT, TO, &message).unwrap();
        pair.ports[0][0].flush().unwrap();
        pair.advance(20);
        assert!(pair.ports[1][0].receive(EVENT).is_some());
    }
    probes.iter().map(cycles).sum::<u64>() as f64 / start.elapsed().as_secs_f64() / 1e6
}

fn main() {
    let image = image();
    println!(
        "program: {} bytes, in a file of {}",
        image.program().len(),
        image.to_bytes().len()
    );
    let ((without, _), (with, in_peek)) = (arrival(false), arrival(true));
    println!(
        "peek: {} instructions, {in_peek} on its longest path",
        peek(&image).len() / 4
    );
    println!("40-byte message, arrival to delivery: {without} cycles, {with} with peek");
    let mut speeds: [f64; 7] = std::array::from_fn(|_| speed());
    speeds.sort_by(f64::total_cmp);
    let [slowest, _, _, median, _, _, fastest] = speeds;
    println!(
        "emulator: {median:.0} million instructions a second ({slowest:.0} to {fastest:.0}), \
         {:.1} times a {MEGAHERTZ} MHz chip",
        median / MEGAHERTZ
    );
}
