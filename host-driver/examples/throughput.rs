//! Measures the round trip from node 0 to the last node, and what that link carries.
//!
//! Run `throughput PEERS KEY RANK` as each node. `long-link.sh` does so in network namespaces.

use std::error::Error;
use std::time::{Duration, Instant};

use peekwarp_driver::{Address, Key, Kind, Link, Message, Node, Options, Peers, Port};

const DATA: Kind = Kind::plain(0);
/// Is sent back, and so shows that all before it has arrived.
const ECHO: Kind = Kind::plain(1);
const END: Kind = Kind::plain(2);
const MESSAGE_BYTES: usize = 64 << 10;
const PAUSE: Duration = Duration::from_micros(20);

type Result<T> = std::result::Result<T, Box<dyn Error>>;

fn main() -> Result<()> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [peers, key, rank] = &arguments[..] else {
        return Err("usage: throughput PEERS KEY RANK".into());
    };
    let link = Link::udp(&Peers::read(peers)?, rank.parse()?, &Key::read(key)?)?;
    let (node, mut ports) = Node::open(link, &Options::new())?;
    let last = node.nodes() - 1;
    if node.rank() == 0 {
        let to = Address {
            machine: last,
            port: 0,
        };
        measure(&mut ports[0], to)?;
        let counters = node.counters();
        println!("{} packets, {} resent", counters.sent, counters.resent);
    } else if node.rank() == last {
        answer(&mut ports[0])?;
    }
    Ok(node.close(ports)?)
}

fn measure(port: &mut Port, to: Address) -> Result<()> {
    let trips = (0..51).map(|_| round_trip(port, to));
    let mut trips = trips.collect::<Result<Vec<_>>>()?;
    trips.sort();
    println!("round trip: {:.2?} (median of 51)", trips[25]);
    let mut rates = (0..5).map(|_| rate(port, to)).collect::<Result<Vec<_>>>()?;
    rates.sort_by(f64::total_cmp);
    let (least, median, most) = (rates[0], rates[2], rates[4]);
    println!("{median:.0} MB/s (median of 5 seconds, {least:.0} to {most:.0})");
    Ok(port.send(END, to, &[])?)
}

fn round_trip(port: &mut Port, to: Address) -> Result<Duration> {
    let start = Instant::now();
    port.send(ECHO, to, &[])?;
    while port.receive(ECHO).is_none() {
        std::thread::sleep(PAUSE);
        port.flush()?;
    }
    Ok(start.elapsed())
}

/// Sends for a second, and returns the megabytes that arrived in each.
fn rate(port: &mut Port, to: Address) -> Result<f64> {
    let (start, message, mut bytes) = (Instant::now(), vec![7; MESSAGE_BYTES], 0);
    while start.elapsed() < Duration::from_secs(1) {
        if port.backlog() < MESSAGE_BYTES {
            port.send(DATA, to, &message)?;
            bytes += MESSAGE_BYTES;
        } else {
            std::thread::sleep(PAUSE);
        }
        port.flush()?;
    }
    round_trip(port, to)?;
    Ok(bytes as f64 / start.elapsed().as_secs_f64() / 1e6)
}

fn answer(port: &mut Port) -> Result<()> {
    loop {
        port.poll()?;
        let mut is_idle = true;
        while let Some(Message { kind, from, .. }) = port.receive_any() {
            is_idle = false;
            if kind == END {
                return Ok(());
            } else if kind == ECHO {
                port.send(ECHO, from, &[])?;
                port.flush()?;
            }
        }
        if is_idle {
            std::thread::sleep(PAUSE);
        }
    }
}
