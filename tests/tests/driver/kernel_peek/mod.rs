//! The flag protocol against the kernel's program. Without `CAP_BPF` these say that they were skipped.

mod rig;

use std::net::UdpSocket;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use peekwarp_driver::{ErrorKind, Kind, Link, Node, Options, Peek};
use peekwarp_firmware::packet::{self, record};

use self::rig::{Driver, PATHS, Path, address, on};
use crate::cluster::{DEADLINE, wait_for};
use crate::{EVENT, NOTE, event};

type Messages = Vec<(Kind, Vec<u8>)>;
type MessagesFor = fn(u32) -> Messages;

/// Whether these messages for an object doom its event at time 5.
fn cases() -> Vec<(bool, MessagesFor)> {
    fn others(target: u32) -> Messages {
        vec![
            (EVENT, event(9.0, target, 13)),
            (NOTE, vec![]),
            (NOTE, vec![1; 3]),
        ]
    }
    fn after(mut messages: Messages, target: u32) -> Messages {
        messages.push((EVENT, event(1.0, target, 12)));
        messages
    }
    vec![
        (true, |to| vec![(EVENT, event(4.0, to, 40))]),
        (true, |to| vec![(EVENT, event(5.0, to, 12))]),
        (true, |to| vec![(EVENT, event(5f64.next_down(), to, 12))]),
        (false, |to| vec![(EVENT, event(5f64.next_up(), to, 40))]),
        (false, |to| vec![(EVENT, event(4.0, to + 1, 40))]),
        (false, |to| vec![(NOTE, event(4.0, to, 40))]),
        (false, others),
        (true, |to| after(others(to), to)),
        // Nearly as many records as the filter looks at.
        (true, |to| after(vec![(NOTE, vec![]); 120], to)),
        // The last of a group of datagrams.
        (true, |to| after(vec![(NOTE, vec![2; 1150]); 4], to)),
        (true, |to| vec![(EVENT, event(4.0, to, 5000))]),
        // The later pieces of a large message look early.
        (false, |to| {
            let early = event(1.0, to, 12).repeat(1000);
            let piece = |start| (EVENT, [event(9.0, to, start), early.clone()].concat());
            [12, 16, 20].map(piece).into()
        }),
    ]
}

#[test]
fn the_kernel_alone_flags_what_the_card_would_and_drops_nothing() {
    on(&PATHS, |pair| {
        // Each try has its own object, since the last one's packets may be repeated.
        let mut targets = (0..).step_by(2);
        for (case, (dooms, messages)) in cases().into_iter().enumerate() {
            println!("case {case}");
            wait_for(|| {
                let target = targets.next().unwrap();
                let messages = messages(target);
                pair.start(0, 5.0, target);
                pair.start(1, 5.0, target);
                assert!(!pair.is_flagged());
                if dooms {
                    pair.allow(Driver::Nobody);
                }
                pair.send(&messages);
                let is_conclusive = !dooms || pair.is_flagged_before_a_timeout();
                pair.receive(&messages);
                assert_eq!(pair.is_flagged(), dooms);
                assert!(!pair.receivers[0].check_causality_inconsistency());
                is_conclusive.then_some(())
            });
        }
    });
}

#[test]
fn a_port_that_has_stopped_is_not_flagged_and_starting_finds_what_has_passed_the_filter() {
    on(&PATHS, |pair| {
        let straggler = [(EVENT, event(4.0, 7, 40))];
        pair.start(1, 5.0, 7);
        pair.receivers[1].stop_checking();
        pair.send(&straggler);
        pair.receive(&straggler);
        assert!(!pair.is_flagged());

        // The card's thread cannot help, and each start lowers the flag of a repeated packet.
        // A start leaves the driving to the card's thread if that has the card, so not each counts.
        // One alone might, by a datagram that is late.
        let (mut targets, mut flags) = (8.., 0);
        wait_for(|| {
            let target = targets.next().unwrap();
            let straggler = [(EVENT, event(4.0, target, 40))];
            pair.receivers[1].stop_checking();
            pair.receivers[1].poll().unwrap();
            pair.allow(Driver::Only(thread::current().id()));
            pair.send(&straggler);
            thread::sleep(Duration::from_micros(300));
            pair.start(1, 5.0, target);
            flags += u32::from(pair.is_flagged());
            pair.receive(&straggler);
            (flags == 20).then_some(())
        });
    });
}

/// A datagram for the second port, with this payload and no valid tag.
fn forged(payload: &[u8]) -> Vec<u8> {
    let tag = packet::TYPE << 16 | packet::VERSION << 8;
    let header = [tag, 1, 0, 0, 2 << 16 | payload.len() as u32].map(u32::to_be_bytes);
    [&[0; 20], header.as_flattened(), payload, &[0; 12]].concat()
}

fn stamped(timestamp: f64, target: u32) -> Vec<u8> {
    let word = (record::STAMPED | 12).to_be_bytes();
    [&word[..], &event(timestamp, target, 12)].concat()
}

#[test]
fn a_forged_datagram_may_flag_but_is_never_delivered_and_other_sockets_are_not_seen() {
    on(&[Path::Loopback], |pair| {
        let [stranger, bystander] = [(); 2].map(|()| UdpSocket::bind("127.0.0.1:0").unwrap());
        let (datagram, to) = (forged(&stamped(4.0, 7)), address(&pair.sockets[1]));
        let marker = [(NOTE, vec![1])];
        pair.start(1, 5.0, 7);

        stranger.send_to(&datagram, address(&bystander)).unwrap();
        let deadline = Some(DEADLINE);
        bystander.set_read_timeout(deadline).unwrap();
        bystander.recv(&mut [0; 100]).unwrap();
        // Cut before the end of the stamp, and of another type or version.
        for length in 0..datagram.len() - 4 {
            stranger.send_to(&datagram[..length], to).unwrap();
        }
        for place in 20..23 {
            let mut other = datagram.clone();
            other[place] ^= 2;
            stranger.send_to(&other, to).unwrap();
        }
        pair.send(&marker);
        pair.receive(&marker);
        assert!(!pair.is_flagged());

        stranger.send_to(&datagram, to).unwrap();
        pair.await_flag();
        pair.send(&marker);
        pair.receive(&marker);
        pair.start(1, 5.0, 7);
        assert!(!pair.is_flagged());
    });
}

/// Messages for time 4 stream in and are peeked at on another core, while the host alternates between
/// a later event and an earlier one.
#[test]
fn a_flag_meant_for_one_event_never_reaches_the_next() {
    const ROUNDS: u32 = 10_000;
    /// Ends the stream, also if the test fails.
    struct Ending<'a>(&'a AtomicBool);
    impl Drop for Ending<'_> {
        fn drop(&mut self) {
            // Relaxed: it guards no data.
            self.0.store(true, Relaxed);
        }
    }

    on(&[PATHS[0], PATHS[2]], |pair| {
        let (datagram, to) = (
            forged(&stamped(4.0, 7).repeat(80)),
            address(&pair.sockets[1]),
        );
        let (socket, is_over) = (pair.sockets[0].try_clone().unwrap(), AtomicBool::new(false));
        thread::scope(|scope| {
            let _ending = Ending(&is_over);
            scope.spawn(|| {
                while !is_over.load(Relaxed) {
                    // A full buffer only means a pause.
                    let _ = socket.send_to(&datagram, to);
                }
            });
            let (port, begun) = (&mut pair.receivers[1], Instant::now());
            let mut is_flagged_at = |clock| {
                while !port.start_checking(clock, 7) {
                    assert!(begun.elapsed() < DEADLINE, "a peeker never left");
                }
                (0..20).any(|_| port.check_causality_inconsistency())
            };
            let (mut round, mut flags) = (0, 0);
            while round < ROUNDS || flags < 10 {
                assert!(begun.elapsed() < DEADLINE, "only {flags} flags");
                round += 1;
                flags += u32::from(is_flagged_at(5.0));
                assert!(!is_flagged_at(3.0), "in round {round}");
            }
            println!("{flags} flags in {round} rounds");
        });
    });
}

#[test]
fn only_a_udp_link_can_peek_in_the_kernel() {
    let open = |peek| {
        Node::open(
            Link::memory(1).unwrap().remove(0),
            &Options::new().peek(peek),
        )
    };
    let error = open(Peek::Kernel).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Input);
    assert!(error.to_string().contains("UDP"), "{error}");
    let (node, ports) = open(Peek::Auto).unwrap();
    assert_eq!(node.peek(), Some(Peek::Thread));
    node.close(ports).unwrap();
}

#[test]
#[cfg(target_arch = "x86_64")]
fn a_killed_process_leaves_no_program_and_no_map() {
    use std::io::{BufRead, BufReader};
    use std::process::{Command, Stdio};

    if let Some(link) = Link::inherited().unwrap() {
        let node = Node::open(link, &Options::new().peek(Peek::Kernel));
        eprintln!(
            "{}",
            node.as_ref()
                .map_or_else(ToString::to_string, |_| "attached".into())
        );
        return thread::sleep(DEADLINE);
    }
    let mut command = Command::new(std::env::current_exe().unwrap());
    command.args(["--exact", thread::current().name().unwrap(), "--nocapture"]);
    let link = Link::loopback(1).unwrap().remove(0);
    link.hand_to(&mut command).unwrap();
    let mut child = command
        .stdout(Stdio::null())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    // It holds the socket.
    drop(command);
    let said = BufReader::new(child.stderr.take().unwrap()).lines().next();
    let descriptors: String = std::fs::read_dir(format!("/proc/{}/fdinfo", child.id()))
        .into_iter()
        .flatten()
        .filter_map(|entry| std::fs::read_to_string(entry.ok()?.path()).ok())
        .collect();
    let ids = |label| -> Vec<u32> {
        let values = descriptors
            .lines()
            .filter_map(|line| line.strip_prefix(label));
        values.map(|id| id.trim().parse().unwrap()).collect()
    };
    let (programs, maps) = (ids("prog_id:"), ids("map_id:"));
    let programs_left = || {
        let loaded = aya::programs::loaded_programs().flatten();
        loaded
            .filter(|program| programs.contains(&program.id()))
            .count()
    };
    let maps_left = || {
        maps.iter()
            .flat_map(|id| aya::maps::MapInfo::from_id(*id))
            .count()
    };
    let before = (programs_left(), maps_left());
    child.kill().unwrap();
    child.wait().unwrap();
    match (&*said.unwrap().unwrap(), before) {
        ("attached", (0, 0)) => rig::skip("only root may list the kernel's programs"),
        ("attached", _) => {
            assert_eq!(before, (1, 2));
            // In this order: Linux never frees a map of programs that is opened while it is being emptied.
            wait_for(|| (programs_left() == 0).then_some(()));
            wait_for(|| (maps_left() == 0).then_some(()));
        }
        (refusal, _) => rig::skip(refusal),
    }
}
