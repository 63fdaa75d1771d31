use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use peekwarp_driver::emulation::{Board, NativeProcessor, Processor};
use peekwarp_driver::{Kind, Options, Result};

use crate::network::Network;
use crate::{EVENT, NOTE, at, event};

/// Two nodes of two ports, with `messages` on their way from node 0 to the second port of node 1.
fn sending(messages: &[(Kind, Vec<u8>)]) -> Network {
    let mut network = Network::new(2, &Options::new().ports(2).queue_bytes(8192));
    for (kind, bytes) in messages {
        network.ports[0][0].send(*kind, at(1, 1), bytes).unwrap();
    }
    network
}

/// Whether `messages` doom an event of object 7 at time 5, which begins before or after they land.
fn doom(messages: &[(Kind, Vec<u8>)]) -> bool {
    let [early, late] = [true, false].map(|early| {
        let mut network = sending(messages);
        assert!(network.ports[1][0].start_checking(5.0, 7));
        if !early {
            network.step();
        }
        assert!(network.ports[1][1].start_checking(5.0, 7));
        network.step();
        assert!(
            !network.ports[1][0].check_causality_inconsistency(),
            "flagged another port"
        );
        network.ports[1][1].check_causality_inconsistency()
    });
    assert_eq!(early, late);
    early
}

#[test]
fn only_a_timestamped_message_for_the_target_at_or_before_the_clock_flags() {
    assert!(doom(&[(EVENT, event(4.0, 7, 40))]));
    assert!(doom(&[(EVENT, event(5.0, 7, 12))]));
    assert!(!doom(&[(EVENT, event(5.1, 7, 40))]));
    assert!(!doom(&[(EVENT, event(4.0, 8, 40))]));
    assert!(!doom(&[(NOTE, event(4.0, 7, 40))]));
}

#[test]
fn every_message_of_a_packet_is_peeked() {
    let others = [
        (EVENT, event(9.0, 7, 13)),
        (NOTE, vec![]),
        (NOTE, vec![1; 3]),
    ];
    assert!(!doom(&others));
    assert!(doom(&[&others[..], &[(EVENT, event(1.0, 7, 41))]].concat()));
}

#[test]
fn a_large_message_is_peeked_at_its_start_alone() {
    assert!(doom(&[(EVENT, event(4.0, 7, 100_000))]));
    let later_pieces_look_early = [event(9.0, 7, 1384), event(1.0, 7, 40)].concat();
    assert!(!doom(&[(EVENT, later_pieces_look_early)]));
}

#[test]
fn a_message_flags_wherever_it_waits_until_it_is_received() {
    let straggler = |length| (EVENT, event(1.0, 7, length));
    let marker = (NOTE, vec![]);
    let rest_of_packet = [marker.clone(), straggler(40)];
    let set_aside = [straggler(40), marker.clone()];
    let half_arrived = [straggler(50_000), marker];
    for messages in [rest_of_packet, set_aside, half_arrived] {
        let mut network = sending(&messages);
        network.step();
        let port = &mut network.ports[1][1];
        port.receive(NOTE);
        assert!(port.start_checking(5.0, 7));
        assert!(port.check_causality_inconsistency());

        network.run_until(|network| network.ports[1][1].receive(EVENT).is_some());
        let port = &mut network.ports[1][1];
        assert!(port.start_checking(5.0, 7));
        assert!(!port.check_causality_inconsistency());
    }
}

/// A processor that runs only as often as it is allowed, and whose transfers outlast a run.
struct SingleStepped(NativeProcessor, Arc<AtomicU32>);

impl Processor for SingleStepped {
    fn run(&mut self, board: &mut Board) -> Result<bool> {
        board.set_latency(1500);
        if self
            .1
            .fetch_update(Relaxed, Relaxed, |runs| runs.checked_sub(1))
            .is_ok()
        {
            self.0.run(board)?;
        }
        Ok(false)
    }
}

fn with_single_stepped_receiver() -> (Network, Arc<AtomicU32>) {
    let runs = Arc::new(AtomicU32::new(1));
    let network = Network::with(2, &Options::new(), |link| match link.rank() {
        1 => link.with_processor(Box::new(SingleStepped(
            NativeProcessor::default(),
            runs.clone(),
        ))),
        _ => link,
    });
    (network, runs)
}

#[test]
fn a_message_flags_whichever_stage_it_is_at_when_checking_starts() {
    let mut seen_inside_the_card = false;
    for runs_before in 0..10 {
        let (mut network, runs) = with_single_stepped_receiver();
        network.ports[0][0]
            .send(EVENT, at(1, 0), &event(1.0, 7, 40))
            .unwrap();
        network.ports[0][0].flush().unwrap();
        // An earlier event, which the message does not doom.
        assert!(network.ports[1][0].start_checking(0.5, 7));
        runs.store(runs_before, Relaxed);
        (0..10).for_each(|_| network.cards[1].step().unwrap());
        runs.store(1, Relaxed);
        assert!(network.ports[1][0].start_checking(5.0, 7));
        let off_the_wire = network.switch().queues[1].is_empty();
        seen_inside_the_card |=
            off_the_wire && !network.ports[1][0].check_causality_inconsistency();

        runs.store(10, Relaxed);
        (0..10).for_each(|_| network.cards[1].step().unwrap());
        assert!(network.ports[1][0].check_causality_inconsistency());
    }
    assert!(seen_inside_the_card);
}

#[test]
fn starting_does_not_wait_for_a_stalled_card() {
    let (mut network, runs) = with_single_stepped_receiver();
    let port = &mut network.ports[1][0];
    assert!(port.start_checking(1.0, 7));
    port.stop_checking();
    assert!(!port.start_checking(2.0, 7));
    runs.store(1, Relaxed);
    assert!(port.start_checking(2.0, 7));
}
