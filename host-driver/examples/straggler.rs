//! Two nodes with no runtime: a straggler from node 0 cuts short a long event on node 1.
//!
//! `cargo run -p peekwarp-driver --example straggler` runs both as threads, over UDP on loopback.
//! Built with `--features mpi`, it runs under `mpirun -n 2` when given the argument `mpi`.

use std::thread;
use std::time::{Duration, Instant};

use peekwarp_driver::{Address, Kind, Link, Node, Options, Port, Result};

const EVENT: Kind = Kind::timestamped(0);
const STARTED: Kind = Kind::plain(0);
const OBJECT: u32 = 7;

fn main() -> Result<()> {
    #[cfg(feature = "mpi")]
    if std::env::args().nth(1).as_deref() == Some("mpi") {
        return node(Link::mpi_world()?);
    }
    let links = Link::loopback(2)?.into_iter();
    let threads: Vec<_> = links.map(|link| thread::spawn(|| node(link))).collect();
    threads
        .into_iter()
        .try_for_each(|thread| thread.join().expect("a node panicked"))
}

fn node(link: Link) -> Result<()> {
    let (node, mut ports) = Node::open(link, &Options::new())?;
    match node.rank() {
        0 => send_straggler(&mut ports[0])?,
        1 => run_long_event(&mut ports[0])?,
        _ => {}
    }
    node.close(ports)
}

fn send_straggler(port: &mut Port) -> Result<()> {
    while port.receive(STARTED).is_none() {
        port.poll()?;
    }
    let message = [
        &3.0f64.to_le_bytes()[..],
        &OBJECT.to_le_bytes(),
        b"too late",
    ]
    .concat();
    port.send(
        EVENT,
        Address {
            machine: 1,
            port: 0,
        },
        &message,
    )?;
    port.flush()
}

fn run_long_event(port: &mut Port) -> Result<()> {
    while !port.start_checking(5.0, OBJECT) {
        port.poll()?;
    }
    port.send(
        STARTED,
        Address {
            machine: 0,
            port: 0,
        },
        &[],
    )?;
    port.flush()?;

    let start = Instant::now();
    while !port.check_causality_inconsistency() {
        assert!(
            start.elapsed() < Duration::from_secs(10),
            "the event ran to its end"
        );
    }
    port.stop_checking();
    println!(
        "The event at time 5 was stopped after {:.0?}.",
        start.elapsed()
    );

    loop {
        if let Some(message) = port.receive(EVENT) {
            let text = String::from_utf8_lossy(&message.bytes[12..]);
            println!("Node {} had sent {text:?}.", message.from.machine);
            return Ok(());
        }
        port.poll()?;
    }
}
