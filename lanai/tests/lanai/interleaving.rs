//! The host changes its clock at every instruction of `peek`.

use peekwarp_driver::emulation::NativeProcessor;
use peekwarp_driver::{Address, Faults, Options};
use peekwarp_firmware::{ControlBlock, layout};

use crate::image;
use crate::pair::{EVENT, Pair, Probe, event, peek};

// The message is later than both clocks, but not than the first's high word with the second's low.
const FIRST_CLOCK: f64 = f64::from_bits(0x4020_0000_0000_0001);
const SECOND_CLOCK: f64 = f64::from_bits(0x4010_0000_ffff_ffff);
const MESSAGE: f64 = f64::from_bits(0x4020_0000_8000_0000);

/// The receiving worker's control block, which begins with the control flag.
const BLOCK: u32 = layout::port::address(1);

#[derive(Clone, Copy, PartialEq)]
enum Host {
    /// Waits for the card to reach OFF.
    ThreeStates,
    /// Sets OFF itself.
    TwoStates,
}

#[derive(Debug, PartialEq)]
struct Outcome {
    changed_during_peek: bool,
    flagged: bool,
}

/// The host stops checking before instruction `stop` of `peek`, and from instruction `start` tries
/// after each to check the second clock. Gives nothing if `peek` has ended before `start`.
fn race(host: Host, message: f64, stop: u32, start: u32) -> Option<Outcome> {
    let (probe, peek) = (Probe::new(&image()), peek(&image()));
    let processors = [
        Box::<NativeProcessor>::default() as _,
        Box::new(probe.clone()) as _,
    ];
    let mut pair = Pair::new(
        processors,
        &Options::new().queue_bytes(4096),
        &Faults::default(),
    );
    assert!(pair.ports[1][0].start_checking(FIRST_CLOCK, 0));
    let to = Address {
        machine: 1,
        port: 0,
    };
    pair.ports[0][0]
        .send(EVENT, to, &event(message, 0, 40))
        .unwrap();
    pair.ports[0][0].flush().unwrap();

    let (card, port, sram) = (&pair.cards[1], &mut pair.ports[1][0], probe.sram());
    let reached = (0..10_000)
        .map(|_| probe.step(card))
        .any(|()| probe.pc() == peek.start);
    assert!(reached, "the card never peeks");
    // All but the two flags.
    let words = (8..size_of::<ControlBlock<u32>>() as u32).step_by(4);
    let clock = || {
        words
            .clone()
            .map(|offset| sram.get(BLOCK + offset))
            .collect::<Vec<_>>()
    };
    let (first, mut started, mut changed_during_peek) = (clock(), false, false);
    for executed in 0..10_000 {
        let in_peek = peek.contains(&probe.pc());
        if executed <= start && !in_peek {
            return None;
        }
        if executed == stop {
            port.stop_checking();
        }
        if executed >= start && !started {
            if host == Host::TwoStates {
                sram.set(BLOCK, 0);
            }
            started = port.start_checking(SECOND_CLOCK, 0);
            changed_during_peek = in_peek && clock() != first;
        }
        if started && !in_peek {
            probe.get().allowance = None;
            card.step().unwrap();
            let flagged = port.check_causality_inconsistency();
            assert!(port.receive(EVENT).is_some());
            return Some(Outcome {
                changed_during_peek,
                flagged,
            });
        }
        probe.step(card);
    }
    panic!("the card never reaches OFF");
}

/// The outcome for every pair of instructions.
fn races(host: Host, message: f64) -> Vec<Outcome> {
    let from = |stop| {
        (stop..)
            .map_while(|start| race(host, message, stop, start))
            .collect()
    };
    let by_stop: Vec<Vec<_>> = (0..)
        .map(from)
        .take_while(|all: &Vec<_>| !all.is_empty())
        .collect();
    assert!(
        by_stop.len() >= 25,
        "`peek` left early, after {} instructions",
        by_stop.len()
    );
    by_stop.into_iter().flatten().collect()
}

#[test]
fn no_torn_clock_is_compared() {
    for outcome in races(Host::ThreeStates, MESSAGE) {
        assert_eq!(
            outcome,
            Outcome {
                changed_during_peek: false,
                flagged: false
            }
        );
    }
}

#[test]
fn a_straggler_for_the_new_clock_is_never_missed() {
    for outcome in races(Host::ThreeStates, SECOND_CLOCK) {
        assert_eq!(
            outcome,
            Outcome {
                changed_during_peek: false,
                flagged: true
            }
        );
    }
}

/// Shows that the tests above can fail.
#[test]
fn two_states_would_compare_a_torn_clock() {
    let outcomes = races(Host::TwoStates, MESSAGE);
    assert!(outcomes.contains(&Outcome {
        changed_during_peek: true,
        flagged: true
    }));
}
