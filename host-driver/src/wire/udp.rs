//! A wire of UDP datagrams.

use std::fmt::Write;
use std::io::ErrorKind;
use std::net::{SocketAddr, UdpSocket};
use std::sync::Arc;

use peekwarp_firmware::packet::HEADER_BYTES;

use super::envelope::{Envelopes, OVERHEAD, Opened};
use super::sites::Station;
use super::socket::Socket;
use super::{Doorbell, Wire};
use crate::Result;
use crate::error::OrCannot;

/// Every IPv6 path carries so many bytes, and in practice every tunnel. A path with a smaller limit
/// than Ethernet's often drops larger datagrams and tells nobody, so they are never sent.
const LEAST_MTU: usize = 1280;
const IP_AND_UDP_HEADERS: usize = 48;
const CHECKSUM: usize = 4;
/// What an envelope may hold.
pub const BYTES_FOR_ANY_PATH: usize = LEAST_MTU - IP_AND_UDP_HEADERS - OVERHEAD;
pub const PAYLOAD_FOR_ANY_PATH: u32 = (BYTES_FOR_ANY_PATH - CHECKSUM) as u32 - HEADER_BYTES;

pub struct UdpWire {
    socket: Socket,
    /// By station, and empty unless it is a neighbour. A name may have several addresses, and all
    /// are tried until one answers.
    peers: Vec<Vec<SocketAddr>>,
    envelopes: Envelopes,
    outgoing: Vec<u8>,
    wrong_key: u64,
    other_run: u64,
}

impl UdpWire {
    pub fn new(
        socket: UdpSocket,
        peers: Vec<Vec<SocketAddr>>,
        envelopes: Envelopes,
    ) -> Result<Self> {
        Ok(Self {
            socket: Socket::new(socket).or_cannot("set up the socket")?,
            peers,
            envelopes,
            outgoing: Vec::new(),
            wrong_key: 0,
            other_run: 0,
        })
    }

    pub fn socket(&self) -> &UdpSocket {
        self.socket.inner()
    }

    pub fn doorbell(&self) -> Result<Arc<dyn Doorbell>> {
        #[cfg(target_os = "linux")]
        return Ok(Arc::new(
            epoll::SocketDoorbell::new(self.socket.inner()).or_cannot("watch the socket")?,
        ));
        #[cfg(not(target_os = "linux"))]
        Ok(Arc::new(super::IntervalDoorbell::default()))
    }

    pub fn send_to(&mut self, to: Station, packet: &[u8]) {
        if (to as usize) < self.peers.len() {
            self.envelopes.seal(to, packet, &mut self.outgoing);
            self.transmit(to);
        }
    }

    fn transmit(&mut self, to: Station) {
        for &address in &self.peers[to as usize] {
            self.socket.send(&self.outgoing, address);
        }
    }

    /// Copies the next packet that a neighbour has sealed for this run, and returns its sender and length.
    pub fn receive_from(&mut self, buffer: &mut [u8]) -> Option<(Station, usize)> {
        // Bounded, so that a flood of rubbish cannot hold the caller.
        for _ in 0..64 {
            let (datagram, source) = match self.socket.receive() {
                Ok(received) => received,
                Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                // Some systems report here that an earlier datagram went astray.
                Err(_) => continue,
            };
            match self.envelopes.open(datagram) {
                Opened::Packet { node, .. } if self.peers[node as usize].is_empty() => {
                    self.other_run += 1;
                }
                Opened::Packet { node, packet } => {
                    if let addresses @ [_, _, ..] = &mut self.peers[node as usize][..]
                        && addresses[0].port() == source.port()
                    {
                        self.peers[node as usize] = vec![source];
                    }
                    let length = packet.len().min(buffer.len());
                    buffer[..length].copy_from_slice(&packet[..length]);
                    return Some((node, length));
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
        None
    }
}

impl Wire for UdpWire {
    fn send(&mut self, to: u32, packet: &[u8]) -> Result<()> {
        self.send_to(to, packet);
        Ok(())
    }

    fn receive(&mut self, buffer: &mut [u8]) -> Result<Option<usize>> {
        Ok(self.receive_from(buffer).map(|(_, length)| length))
    }

    fn flush(&mut self) {
        self.socket.flush();
    }

    fn describe(&self, node: u32) -> Option<String> {
        let addresses = self.peers.get(node as usize)?;
        let shown: Vec<_> = addresses.iter().map(SocketAddr::to_string).collect();
        let mut text = format!("its address is {}", shown.join(" or "));
        let mut all = self.peers.iter().filter_map(|peer| peer.first());
        if addresses.first()?.ip().is_loopback() && all.any(|peer| !peer.ip().is_loopback()) {
            text.push_str(", which is this host's own");
        }
        let last_error = self.socket.last_error.as_ref();
        if let Some((_, error)) = last_error.filter(|(to, _)| addresses.contains(to)) {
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
