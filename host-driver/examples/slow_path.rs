//! Delays and loses UDP datagrams, where the kernel has no netem.
//!
//! `slow_path MICROSECONDS LOSS LISTEN=TARGET...` passes on what reaches each `LISTEN` to its
//! `TARGET`, so much later. It loses the share `LOSS`, and ends after a minute without traffic.

#[allow(dead_code, reason = "the driver uses more of it")]
#[path = "../src/wire/socket.rs"]
mod socket;

use std::collections::VecDeque;
use std::error::Error;
use std::net::{SocketAddr, UdpSocket};
use std::time::{Duration, Instant};

use siphasher::sip::SipHasher13;

use self::socket::Socket;

const USAGE: &str = "usage: slow_path MICROSECONDS LOSS LISTEN=TARGET...";
const IDLE: Duration = Duration::from_secs(60);

struct Way {
    socket: Socket,
    target: SocketAddr,
    /// With the time at which each is due.
    datagrams: VecDeque<(Instant, Vec<u8>)>,
}

impl Way {
    fn new(argument: &str) -> Result<Self, Box<dyn Error>> {
        let (listen, target) = argument.split_once('=').ok_or(USAGE)?;
        Ok(Self {
            socket: Socket::new(UdpSocket::bind(listen)?)?,
            target: target.parse()?,
            datagrams: VecDeque::new(),
        })
    }
}

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [delay, loss, ways @ ..] = &arguments[..] else {
        return Err(USAGE.into());
    };
    let (delay, loss) = (Duration::from_micros(delay.parse()?), loss.parse::<f64>()?);
    let ways = ways.iter().map(|way| Way::new(way));
    let mut ways = ways.collect::<Result<Vec<_>, _>>()?;
    let (mut count, mut last) = (0u64, Instant::now());
    while last.elapsed() < IDLE {
        for way in &mut ways {
            while let Ok((datagram, _)) = way.socket.receive() {
                (count, last) = (count + 1, Instant::now());
                let draw = SipHasher13::new().hash(&count.to_le_bytes());
                if draw as f64 >= loss * u64::MAX as f64 {
                    way.datagrams.push_back((last + delay, datagram.to_vec()));
                }
            }
            let now = Instant::now();
            while let Some((_, datagram)) = way.datagrams.pop_front_if(|(due, _)| *due <= now) {
                way.socket.send(&datagram, way.target);
            }
            way.socket.flush();
        }
        std::thread::sleep(Duration::from_micros(10));
    }
    Ok(())
}
