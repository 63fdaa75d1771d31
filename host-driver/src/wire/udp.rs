//! A wire of UDP datagrams.

use std::fmt::Write;
use std::io::{self, ErrorKind};
use std::net::{SocketAddr, UdpSocket};
use std::sync::Arc;

use peekwarp_firmware::packet::HEADER_BYTES;

use super::envelope::{Envelopes, OVERHEAD, Opened};
use super::{Doorbell, MAX_FRAME, Wire};
use crate::Result;
use crate::error::OrCannot;

/// Every IPv6 path carries so many bytes, and in practice every tunnel. A path with a smaller limit
/// than Ethernet's often drops larger datagrams and tells nobody, so they are never sent.
const LEAST_MTU: usize = 1280;
const IP_AND_UDP_HEADERS: usize = 48;
const CHECKSUM: usize = 4;
pub const PAYLOAD_FOR_ANY_PATH: u32 =
    (LEAST_MTU - IP_AND_UDP_HEADERS - OVERHEAD - CHECKSUM) as u32 - HEADER_BYTES;

pub struct UdpWire {
    socket: UdpSocket,
    /// By rank. A name may have several addresses, and all are tried until one answers.
    peers: Vec<Vec<SocketAddr>>,
    envelopes: Envelopes,
    outgoing: Vec<u8>,
    incoming: Box<[u8; MAX_FRAME + OVERHEAD]>,
    wrong_key: u64,
    other_run: u64,
    last_error: Option<(u32, io::Error)>,
}

impl UdpWire {
    pub fn new(
        socket: UdpSocket,
        peers: Vec<Vec<SocketAddr>>,
        envelopes: Envelopes,
    ) -> Result<Self> {
        // Room for many peers' windows. The system may grant less, which only costs some repeats.
        #[cfg(target_os = "linux")]
        let _ =
            nix::sys::socket::setsockopt(&socket, nix::sys::socket::sockopt::RcvBuf, &(4 << 20));
        socket
            .set_nonblocking(true)
            .or_cannot("set up the socket")?;
        Ok(Self {
            socket,
            peers,
            envelopes,
            outgoing: Vec::new(),
            incoming: Box::new([0; _]),
            wrong_key: 0,
            other_run: 0,
            last_error: None,
        })
    }

    pub fn doorbell(&self) -> Result<Arc<dyn Doorbell>> {
        #[cfg(target_os = "linux")]
        return Ok(Arc::new(
            epoll::SocketDoorbell::new(&self.socket).or_cannot("watch the socket")?,
        ));
        #[cfg(not(target_os = "linux"))]
        Ok(Arc::new(super::IntervalDoorbell::default()))
    }

    /// A full buffer, a firewall and a missing route are all just loss, until they last.
    fn transmit(&mut self, to: u32) {
        for address in &self.peers[to as usize] {
            if let Err(error) = self.socket.send_to(&self.outgoing, address) {
                self.last_error = Some((to, error));
            }
        }
    }
}

impl Wire for UdpWire {
    fn send(&mut self, to: u32, packet: &[u8]) -> Result<()> {
        if (to as usize) < self.peers.len() {
            self.envelopes.seal(to, packet, &mut self.outgoing);
            self.transmit(to);
        }
        Ok(())
    }

    fn receive(&mut self, buffer: &mut [u8]) -> Result<Option<usize>> {
        // Bounded, so that a flood of rubbish cannot hold the caller.
        for _ in 0..64 {
            let (length, source) = match self.socket.recv_from(&mut self.incoming[..]) {
                Ok(received) => received,
                Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                // Some systems report here that an earlier datagram went astray.
                Err(_) => continue,
            };
            match self.envelopes.open(&self.incoming[..length]) {
                Opened::Packet { node, packet } => {
                    if let addresses @ [_, _, ..] = &mut self.peers[node as usize][..]
                        && addresses[0].port() == source.port()
                    {
                        self.peers[node as usize] = vec![source];
                    }
                    let length = packet.len().min(buffer.len());
                    buffer[..length].copy_from_slice(&packet[..length]);
                    return Ok(Some(length));
                }
                Opened::NeedsIntroduction { node, run } => {
                    self.envelopes.seal_for_run(run, &[], &mut self.outgoing);
                    self.transmit(node);
                }
                Opened::Introduction => {}
                Opened::WrongKey => self.wrong_key += 1,
                Opened::OtherRun => self.other_run += 1,
            }
        }
        Ok(None)
    }

    fn describe(&self, node: u32) -> Option<String> {
        let addresses = self.peers.get(node as usize)?;
        let shown: Vec<_> = addresses.iter().map(SocketAddr::to_string).collect();
        let mut text = format!("its address is {}", shown.join(" or "));
        if addresses[0].ip().is_loopback()
            && self.peers.iter().any(|peer| !peer[0].ip().is_loopback())
        {
            text.push_str(", which is this host's own");
        }
        if let Some((_, error)) = self.last_error.as_ref().filter(|(to, _)| *to == node) {
            let _ = write!(text, "; sending failed: {error}");
        }
        for (count, why) in [
            (self.wrong_key, "had another key"),
            (self.other_run, "came from another run"),
        ] {
            if count > 0 {
                let _ = write!(text, "; {count} packets {why}");
            }
        }
        Some(text)
    }
}

#[cfg(target_os = "linux")]
mod epoll {
    use std::io;
    use std::net::UdpSocket;
    use std::time::Duration;

    use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags};

    pub struct SocketDoorbell {
        epoll: Epoll,
        socket: UdpSocket,
    }

    impl SocketDoorbell {
        pub fn new(socket: &UdpSocket) -> io::Result<Self> {
            let epoll = Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC)?;
            let socket = socket.try_clone()?;
            epoll.add(&socket, EpollEvent::empty())?;
            Ok(Self { epoll, socket })
        }
    }

    impl super::Doorbell for SocketDoorbell {
        fn arm(&self, armed: bool) {
            let events = if armed {
                EpollFlags::EPOLLIN
            } else {
                EpollFlags::empty()
            };
            // Should this fail, the thread still runs at each tick.
            let _ = self
                .epoll
                .modify(&self.socket, &mut EpollEvent::new(events, 0));
        }

        fn wait(&self, timeout: Duration) -> bool {
            self.epoll
                .wait(&mut [EpollEvent::empty()], timeout.as_millis() as u16)
                == Ok(1)
        }
    }
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use std::time::{Duration, Instant};

    use super::*;
    use crate::Key;

    #[test]
    fn of_several_addresses_the_one_that_answers_is_kept() {
        let sockets = [(); 2].map(|()| UdpSocket::bind("127.0.0.1:0").unwrap());
        let real = sockets
            .each_ref()
            .map(|socket| socket.local_addr().unwrap());
        // Nobody listens at the first of each.
        let peers = real.map(|real| vec![SocketAddr::from(([127, 0, 0, 99], real.port())), real]);
        let (key, mut rank) = (Key::new([1; 16]).unwrap(), 0..);
        let mut wires = sockets.map(|socket| {
            UdpWire::new(
                socket,
                peers.to_vec(),
                Envelopes::new(&key, rank.next().unwrap(), 2).unwrap(),
            )
            .unwrap()
        });
        let started = Instant::now();
        while wires[0].peers[1] != [real[1]] || wires[1].peers[0] != [real[0]] {
            assert!(started.elapsed() < Duration::from_secs(60));
            for (wire, to) in wires.iter_mut().zip([1, 0]) {
                wire.send(to, b"packet").unwrap();
                wire.receive(&mut [0; 8]).unwrap();
            }
        }
    }
}
