//! A wire of UDP datagrams.

use std::fmt::Write;
use std::io::{self, ErrorKind};
use std::net::{SocketAddr, UdpSocket};
use std::sync::Arc;

use super::envelope::{Envelopes, OVERHEAD, Opened};
use super::{Doorbell, MAX_FRAME, Wire};
use crate::Result;
use crate::error::OrCannot;

pub fn bind(address: SocketAddr) -> Result<UdpSocket> {
    let socket = UdpSocket::bind(address).or_cannot(format_args!("listen on {address}"))?;
    // Room for many peers' windows. The system may grant less, which only costs some repeats.
    #[cfg(target_os = "linux")]
    let _ = nix::sys::socket::setsockopt(&socket, nix::sys::socket::sockopt::RcvBuf, &(4 << 20));
    Ok(socket)
}

pub struct UdpWire {
    socket: UdpSocket,
    peers: Arc<[SocketAddr]>,
    envelopes: Envelopes,
    outgoing: Vec<u8>,
    incoming: Box<[u8; MAX_FRAME + OVERHEAD]>,
    wrong_key: u64,
    other_run: u64,
    last_error: Option<(u32, io::Error)>,
}

impl UdpWire {
    pub fn new(socket: UdpSocket, peers: Arc<[SocketAddr]>, envelopes: Envelopes) -> Result<Self> {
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
        if let Err(error) = self.socket.send_to(&self.outgoing, self.peers[to as usize]) {
            self.last_error = Some((to, error));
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
            let length = match self.socket.recv(&mut self.incoming[..]) {
                Ok(length) => length,
                Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                // Some systems report here that an earlier datagram went astray.
                Err(_) => continue,
            };
            match self.envelopes.open(&self.incoming[..length]) {
                Opened::Packet(packet) => {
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
        let mut text = format!("its address is {}", self.peers.get(node as usize)?);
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
