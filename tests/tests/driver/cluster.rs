//! Whole nodes, with their threads, on shared memory and on UDP.

use std::io::{BufRead, BufReader};
use std::net::UdpSocket;
use std::process::{Command, Stdio};
use std::sync::Barrier;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use peekwarp_driver::emulation::{Board, NativeProcessor, Processor};
use peekwarp_driver::{Error, ErrorKind, Key, Link, Node, Options, Peers, Port, Result, Wire};

use crate::{EVENT, FAULTS, NOTE, at, event, numbered};

pub const DEADLINE: Duration = Duration::from_secs(60);
/// Short, yet far longer than an overloaded machine keeps a thread waiting.
pub const PATIENCE: Duration = Duration::from_secs(3);

/// Runs `node` on a thread for each link.
pub fn run<T: Send>(links: Vec<Link>, node: impl Fn(Link) -> T + Sync) -> Vec<T> {
    thread::scope(|scope| {
        let threads: Vec<_> = links
            .into_iter()
            .map(|link| scope.spawn(|| node(link)))
            .collect();
        threads
            .into_iter()
            .map(|thread| thread.join().unwrap())
            .collect()
    })
}

fn on_each_wire(nodes: u32, test: impl Fn(Vec<Link>) + Sync) {
    thread::scope(|scope| {
        scope.spawn(|| test(Link::memory(nodes).unwrap()));
        scope.spawn(|| test(Link::loopback(nodes).unwrap()));
    });
}

pub fn wait_for<T>(mut ready: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(value) = ready() {
            return value;
        }
        assert!(start.elapsed() < DEADLINE, "waited too long");
        thread::sleep(Duration::from_micros(50));
    }
}

pub fn next(port: &mut Port) -> Vec<u8> {
    wait_for(|| {
        let message = port.receive_any().map(|message| message.bytes.to_vec());
        message.or_else(|| port.flush().map(|()| None).unwrap())
    })
}

pub fn failure(port: &mut Port) -> Error {
    wait_for(|| port.poll().err())
}

/// Has each port stream messages to the same port of the next node.
pub fn ring(link: Link) -> Result<()> {
    let (node, mut ports) = Node::open(link, &Options::new().ports(2).queue_bytes(16 << 10))?;
    let machine = (node.rank() + 1) % node.nodes();
    thread::scope(|scope| {
        for port in &mut ports {
            scope.spawn(move || {
                let to = at(machine, port.address().port);
                (0..500).for_each(|number| port.send(NOTE, to, &numbered(number)).unwrap());
                port.flush().unwrap();
                (0..500).for_each(|number| assert_eq!(next(port), numbered(number)));
                wait_for(|| {
                    port.poll()
                        .map(|()| (port.backlog() == 0).then_some(()))
                        .unwrap()
                });
            });
        }
    });
    node.close(ports)
}

#[test]
fn workers_stream_through_faults() {
    let faults = FAULTS.parse().unwrap();
    on_each_wire(3, |links| {
        assert_eq!(
            run(links, |link| ring(link.with_faults(&faults))),
            [Ok(()), Ok(()), Ok(())]
        );
    });
}

#[test]
fn the_card_sends_and_flags_while_both_hosts_are_busy() {
    on_each_wire(2, |links| {
        let barrier = Barrier::new(2);
        let faults = "loss=0.4".parse().unwrap();
        run(links, |link| {
            let (node, mut ports) = Node::open(link.with_faults(&faults), &Options::new()).unwrap();
            let port = &mut ports[0];
            for time in (1..8).map(f64::from) {
                if node.rank() == 0 {
                    barrier.wait();
                    port.send(EVENT, at(1, 0), &event(time, 7, 40)).unwrap();
                    port.flush().unwrap();
                } else {
                    wait_for(|| port.start_checking(time, 7).then_some(()));
                    assert!(!port.check_causality_inconsistency());
                    barrier.wait();
                    wait_for(|| port.check_causality_inconsistency().then_some(()));
                    assert_eq!(next(port), event(time, 7, 40));
                }
            }
            node.close(ports).unwrap();
        });
    });
}

#[test]
fn a_busy_node_is_not_taken_for_dead_and_closing_delivers_the_rest() {
    on_each_wire(2, |links| {
        run(links, |link| {
            let options = Options::new().patience(PATIENCE).queue_bytes(4096);
            let (node, mut ports) = Node::open(link, &options).unwrap();
            let results = vec![7; 200_000];
            if node.rank() == 0 {
                thread::sleep(PATIENCE * 3 / 2);
                assert_eq!(next(&mut ports[0]), results);
                assert!(node.counters().refused > 0);
            } else {
                ports[0].send(NOTE, at(0, 0), &results).unwrap();
            }
            node.close(ports).unwrap();
        });
    });
}

#[test]
fn an_abort_or_a_drop_reaches_every_node() {
    for reason in ["the disk is full", "it left before the end"] {
        on_each_wire(3, |links| {
            let joined = Barrier::new(3);
            run(links, |link| {
                let (node, mut ports) = Node::open(link, &Options::new()).unwrap();
                joined.wait();
                let error = match node.rank() {
                    0 => node.close(ports).unwrap_err(),
                    1 => failure(&mut ports[0]),
                    _ if reason.contains("disk") => return ports[0].abort(reason),
                    _ => return,
                };
                assert_eq!(
                    error,
                    Error::new(ErrorKind::Aborted, format!("node 2 gave up: {reason}"))
                );
            });
        });
    }
}

#[test]
fn nodes_that_differ_all_say_how() {
    let long = |middle| format!("{0}{middle}{0}", "x".repeat(5000));
    let usual = Options::new()
        .agree("seed", 1)
        .agree("parameters", long("size=4"));
    for (odd, expected) in [
        (
            usual.clone().agree("seed", 2),
            "differ in seed: node 0 has 1 and node 2 has 2",
        ),
        (
            usual.clone().agree("end", 9),
            "differ in end: node 0 has none and node 2 has 9",
        ),
        (
            usual.clone().agree("parameters", long("size=5")),
            "xsize=5x",
        ),
        (
            usual.clone().ports(2),
            "(workers): node 0 has 1 and node 2 has 2",
        ),
    ] {
        run(Link::loopback(3).unwrap(), |link| {
            let options = if link.rank() == 2 { &odd } else { &usual };
            let error = Node::open(link, options).unwrap_err();
            assert_eq!(error.kind(), ErrorKind::Refused);
            assert!(error.to_string().contains(expected), "{error}");
        });
    }
}

#[test]
fn a_node_that_never_starts_is_named() {
    thread::scope(|scope| {
        for absent in [0, 2] {
            scope.spawn(move || {
                let mut links = Link::loopback(3).unwrap();
                let _holds_its_port = links.remove(absent);
                run(links, |link| {
                    let error = Node::open(link, &Options::new().patience(PATIENCE)).unwrap_err();
                    assert_eq!(error.kind(), ErrorKind::Silent);
                    assert!(
                        error
                            .to_string()
                            .starts_with(&format!("node {absent} does not"))
                    );
                });
            });
        }
    });
}

/// Links by a list of peers. Each has a loopback address of its own, where no one takes its port.
fn listed(subnet: u8, secrets: &[&str]) -> Vec<Link> {
    let reserved = UdpSocket::bind("127.0.0.1:0").unwrap();
    let port = reserved.local_addr().unwrap().port();
    let lines = (1..=secrets.len()).map(|host| format!("127.77.{subnet}.{host}:{port}\n"));
    let peers: Peers = lines.collect::<String>().parse().unwrap();
    let link = |(rank, secret): (u32, &&str)| {
        Link::udp(&peers, rank, &Key::new(secret.repeat(16)).unwrap()).unwrap()
    };
    (0..).zip(secrets).map(link).collect()
}

#[test]
fn listed_peers_need_the_same_key() {
    assert_eq!(
        run(listed(1, &["k", "k", "k"]), ring),
        [Ok(()), Ok(()), Ok(())]
    );
    run(listed(2, &["k", "x"]), |link| {
        let error = Node::open(link, &Options::new().patience(PATIENCE)).unwrap_err();
        assert!(
            error.to_string().contains("packets had another key"),
            "{error}"
        );
    });
}

/// Runs again in a child process, as the node that is killed.
#[test]
fn a_killed_process_is_named() {
    let options = Options::new().patience(PATIENCE * 2);
    if let Some(link) = Link::inherited().unwrap() {
        let _node = Node::open(link, &options).unwrap();
        eprintln!("joined");
        return thread::sleep(DEADLINE);
    }
    on_each_wire(3, |mut links| {
        let mut command = Command::new(std::env::current_exe().unwrap());
        command.args([
            "--exact",
            "cluster::a_killed_process_is_named",
            "--nocapture",
        ]);
        links.remove(1).hand_to(&mut command).unwrap();
        let mut child = command
            .stdout(Stdio::null())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        thread::scope(|scope| {
            scope.spawn(|| {
                let line = BufReader::new(child.stderr.take().unwrap()).lines().next();
                child.kill().unwrap();
                child.wait().unwrap();
                assert_eq!(line.unwrap().unwrap(), "joined");
            });
            run(links, |link| {
                let (_node, mut ports) = Node::open(link, &options).unwrap();
                let error = failure(&mut ports[0]);
                assert!(
                    error.to_string().starts_with("node 1 does not answer"),
                    "{error}"
                );
            });
        });
    });
}

#[test]
fn polling_is_measured_on_node_0() {
    let results = run(Link::memory(2).unwrap(), |link| {
        let (node, mut ports) = Node::open(link, &Options::new()).unwrap();
        let polling = peekwarp_driver::measure_polling(&node, &mut ports[0]).unwrap();
        node.close(ports).unwrap();
        polling
    });
    let [Some(polling), None] = &results[..] else {
        panic!("{results:?}")
    };
    assert!(polling.check_ns > 0.0 && polling.straggler_to_flag.samples >= 20);
    assert!(polling.latency.median_ns <= polling.latency.p99_ns);
}

/// Loses every packet of over 600 bytes.
struct Narrow(Box<dyn Wire>);

impl Wire for Narrow {
    fn send(&mut self, to: u32, packet: &[u8]) -> Result<()> {
        if packet.len() > 600 {
            Ok(())
        } else {
            self.0.send(to, packet)
        }
    }

    fn receive(&mut self, buffer: &mut [u8]) -> Result<Option<usize>> {
        self.0.receive(buffer)
    }
}

#[test]
fn a_node_that_answers_but_takes_no_data_is_named() {
    let errors = run(Link::memory(3).unwrap(), |link| {
        let link = Link::custom(link.rank(), 3, Narrow(link.into_wire().unwrap()));
        let (node, mut ports) = Node::open(link, &Options::new().patience(PATIENCE)).unwrap();
        if node.rank() == 1 {
            ports[0].send(NOTE, at(2, 0), &[0; 1000]).unwrap();
            ports[0].flush().unwrap();
        }
        failure(&mut ports[0]).to_string()
    });
    for error in errors {
        assert!(
            error.starts_with("node 2 answers node 1 but takes none of its data"),
            "{error}"
        );
    }
}

/// Runs the program for its greeting, and never again.
#[derive(Default)]
struct Stopping(NativeProcessor, bool);

impl Processor for Stopping {
    fn run(&mut self, board: &mut Board) -> Result<bool> {
        if !self.1 {
            self.1 = !self.0.run(board)?;
        }
        Ok(!self.1)
    }
}

#[test]
fn a_card_that_stops_does_not_keep_its_node_waiting() {
    let link = Link::memory(2)
        .unwrap()
        .remove(0)
        .with_processor(Box::<Stopping>::default());
    let (sender, outcome) = std::sync::mpsc::channel();
    thread::spawn(move || {
        sender.send(Node::open(link, &Options::new().patience(PATIENCE)).map(drop))
    });
    let error = outcome.recv_timeout(DEADLINE).unwrap().unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Silent, "{error}");
}

#[test]
fn a_node_may_start_late_and_leave_its_queue_full_for_longer_than_it_may_be_silent() {
    let options = Options::new()
        .patience(PATIENCE)
        .start_patience(DEADLINE)
        .queue_bytes(4096);
    let is_named = AtomicBool::new(false);
    let long = PATIENCE + Duration::from_secs(1);
    run(Link::loopback(2).unwrap(), |link| {
        if link.rank() == 0 {
            thread::sleep(long);
        }
        let (node, mut ports) = Node::open(link, &options).unwrap();
        if node.rank() == 0 {
            ports[0].send(NOTE, at(1, 0), &[0; 20_000]).unwrap();
            assert_eq!(
                wait_for(|| ports[0].flush().map(|()| node.held_up_by(long)).unwrap()),
                1
            );
            is_named.store(true, Ordering::Relaxed);
        } else {
            wait_for(|| is_named.load(Ordering::Relaxed).then_some(()));
            assert_eq!(next(&mut ports[0]).len(), 20_000);
        }
        node.close(ports).unwrap();
    });
}
