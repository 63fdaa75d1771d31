//! Measures for how long a packet holds an emulated card, which one thread drives at a time.
//!
//! Two cards take turns on one thread. Only the calls that drive them are timed.

use std::time::{Duration, Instant};

use peekwarp_driver::{Address, Kind, Link, Options, Result, SteppedCard};

const NOTE: Kind = Kind::plain(0);
const PACKETS: u32 = 20_000;

fn main() -> Result<()> {
    println!("wire    ports  bytes  microseconds to send a packet and receive one (median of 5)");
    for (wire, links) in [
        ("memory", Link::memory as fn(_) -> _),
        ("udp", Link::loopback),
    ] {
        for (ports, bytes) in [(1, 40), (1, 1100), (16, 1100), (64, 40), (64, 1100)] {
            let times = (0..5).map(|_| hold(links(2)?, ports, bytes));
            let mut times = times.collect::<Result<Vec<_>>>()?;
            times.sort();
            let micros = times[2].as_secs_f64() * 1e6;
            println!("{wire:6}  {ports:5}  {bytes:5}  {micros:.2}");
        }
    }
    Ok(())
}

/// The two nodes answer each other, and each packet is flushed alone.
fn hold(links: Vec<Link>, ports: u32, bytes: usize) -> Result<Duration> {
    let (start, options) = (Instant::now(), Options::new().ports(ports));
    let card = |link| SteppedCard::new(link, &options, move || start.elapsed());
    let mut nodes = links.into_iter().map(card).collect::<Result<Vec<_>>>()?;
    let (message, mut held, mut received) = (vec![7; bytes], Duration::ZERO, 0);
    for turn in 0..PACKETS {
        let port = &mut nodes[turn as usize % 2].1[0];
        let other = Address {
            machine: 1 - turn % 2,
            port: 0,
        };
        port.send(NOTE, other, &message)?;
        let before = Instant::now();
        port.flush()?;
        held += before.elapsed();
        while port.receive_any().is_some() {
            received += 1;
        }
    }
    Ok(held / received.max(1))
}
