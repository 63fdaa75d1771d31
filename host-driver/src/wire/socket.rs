//! A UDP socket that never waits, and that moves a stream's datagrams many at a time.
//!
//! A system call for each datagram would limit a link long before its window does. Linux takes a
//! group of equal datagrams in one call, and hands one over likewise. On the network each is its own.

use std::io::{self, ErrorKind};
use std::net::{SocketAddr, UdpSocket};
use std::ops::Range;

/// A smaller datagram starts no group, since it is seldom part of a stream and should leave at once.
const LEAST_IN_GROUP: usize = 1000;
/// Keeps a group within the 65,507 bytes of one call.
const LONGEST_GROUP: usize = 40;

pub struct Socket {
    socket: UdpSocket,
    /// Only an owner that has once called `flush` can be trusted to do so again.
    is_flushed: bool,
    can_send_groups: bool,
    /// Datagrams for one address, all of one size but perhaps the last.
    outgoing: Vec<u8>,
    group: Option<Group>,
    incoming: Vec<u8>,
    /// The part of `incoming` that has yet to be received.
    unread: Option<(Group, Range<usize>)>,
    /// A full buffer, a firewall and a missing route are all just loss, until they last.
    pub last_error: Option<(SocketAddr, io::Error)>,
}

#[derive(Clone, Copy)]
struct Group {
    address: SocketAddr,
    datagram_bytes: usize,
}

impl Socket {
    pub fn new(socket: UdpSocket) -> io::Result<Self> {
        socket.set_nonblocking(true)?;
        system::tune(&socket);
        Ok(Self {
            can_send_groups: system::knows_groups(&socket),
            socket,
            is_flushed: false,
            outgoing: Vec::new(),
            group: None,
            incoming: vec![0; 1 << 16],
            unread: None,
            last_error: None,
        })
    }

    pub fn inner(&self) -> &UdpSocket {
        &self.socket
    }

    /// Sends a datagram, by the next `flush` at the latest.
    pub fn send(&mut self, datagram: &[u8], address: SocketAddr) {
        let fits =
            |group: Group| group.address == address && datagram.len() <= group.datagram_bytes;
        if !self.group.is_some_and(fits) {
            self.send_group();
            if !self.is_flushed || !self.can_send_groups || datagram.len() < LEAST_IN_GROUP {
                if let Err(error) = self.socket.send_to(datagram, address) {
                    self.last_error = Some((address, error));
                }
                return;
            }
        }
        let group = *self.group.get_or_insert(Group {
            address,
            datagram_bytes: datagram.len(),
        });
        self.outgoing.extend(datagram);
        if datagram.len() < group.datagram_bytes
            || self.outgoing.len() == LONGEST_GROUP * group.datagram_bytes
        {
            self.send_group();
        }
    }

    pub fn flush(&mut self) {
        self.is_flushed = true;
        self.send_group();
    }

    fn send_group(&mut self) {
        let Some(group) = self.group.take() else {
            return;
        };
        let is_several = self.outgoing.len() > group.datagram_bytes;
        if !is_several || system::send(&self.socket, &self.outgoing, group).is_err() {
            let mut datagrams = self.outgoing.chunks(group.datagram_bytes);
            let send = |datagram| self.socket.send_to(datagram, group.address).map(drop);
            match datagrams.try_for_each(send) {
                // Some devices and tunnels refuse groups alone.
                Ok(()) => self.can_send_groups &= !is_several,
                Err(error) => self.last_error = Some((group.address, error)),
            }
        }
        self.outgoing.clear();
    }

    /// The next datagram and its source. The error `WouldBlock` says that there is none.
    pub fn receive(&mut self) -> io::Result<(&[u8], SocketAddr)> {
        let (group, unread) = match self.unread.take() {
            Some(unread) => unread,
            None => {
                let (group, bytes) = system::receive(&self.socket, &mut self.incoming)?;
                (group, 0..bytes)
            }
        };
        let end = unread.end.min(unread.start + group.datagram_bytes);
        self.unread = (end < unread.end).then_some((group, end..unread.end));
        Ok((&self.incoming[unread.start..end], group.address))
    }
}

#[cfg(target_os = "linux")]
mod system {
    use std::io::{IoSlice, IoSliceMut};
    use std::os::fd::AsRawFd;

    use nix::sys::socket::{self, ControlMessage, ControlMessageOwned, MsgFlags};
    use nix::sys::socket::{SockaddrStorage, sockopt};

    use super::*;

    /// Room for many peers' windows.
    const BUFFER_BYTES: usize = 4 << 20;

    /// The system may grant less or nothing, which only costs speed.
    pub fn tune(socket: &UdpSocket) {
        let _ = socket::setsockopt(socket, sockopt::RcvBuf, &BUFFER_BYTES);
        let _ = socket::setsockopt(socket, sockopt::SndBuf, &BUFFER_BYTES);
        let _ = socket::setsockopt(socket, sockopt::UdpGroSegment, &true);
    }

    /// A kernel before 4.18 would send a group as one datagram.
    pub fn knows_groups(socket: &UdpSocket) -> bool {
        socket::getsockopt(socket, sockopt::UdpGsoSegment).is_ok()
    }

    pub fn send(socket: &UdpSocket, bytes: &[u8], group: Group) -> io::Result<usize> {
        Ok(socket::sendmsg(
            socket.as_raw_fd(),
            &[IoSlice::new(bytes)],
            &[ControlMessage::UdpGsoSegments(
                &(group.datagram_bytes as u16),
            )],
            MsgFlags::empty(),
            Some(&SockaddrStorage::from(group.address)),
        )?)
    }

    pub fn receive(socket: &UdpSocket, buffer: &mut [u8]) -> io::Result<(Group, usize)> {
        /// Control messages are read in place, and their header has words.
        #[repr(align(8))]
        struct Control([u8; 64]);

        let (mut buffers, mut control) = ([IoSliceMut::new(buffer)], Control([0; _]));
        let message = socket::recvmsg::<SockaddrStorage>(
            socket.as_raw_fd(),
            &mut buffers,
            Some(&mut control.0),
            MsgFlags::empty(),
        )?;
        let size = message.cmsgs()?.find_map(|control| match control {
            ControlMessageOwned::UdpGroSegments(size @ 1..) => Some(size as usize),
            _ => None,
        });
        let address = message.address.and_then(|address| {
            let ipv4 = address.as_sockaddr_in().map(|&ipv4| ipv4.into());
            ipv4.or(address.as_sockaddr_in6().map(|&ipv6| ipv6.into()))
        });
        let group = Group {
            address: address.ok_or(ErrorKind::InvalidData)?,
            datagram_bytes: size.unwrap_or(message.bytes),
        };
        Ok((group, message.bytes))
    }
}

#[cfg(not(target_os = "linux"))]
mod system {
    use super::*;

    pub fn tune(_: &UdpSocket) {}

    pub fn knows_groups(_: &UdpSocket) -> bool {
        false
    }

    pub fn send(_: &UdpSocket, _: &[u8], _: Group) -> io::Result<usize> {
        Err(ErrorKind::Unsupported.into())
    }

    pub fn receive(socket: &UdpSocket, buffer: &mut [u8]) -> io::Result<(Group, usize)> {
        let (datagram_bytes, address) = socket.recv_from(buffer)?;
        let group = Group {
            address,
            datagram_bytes,
        };
        Ok((group, datagram_bytes))
    }
}

#[cfg(test)]
mod tests {
    use std::time::{Duration, Instant};

    use super::*;

    #[test]
    fn datagrams_keep_their_bounds_and_their_order() {
        let bind = |()| Socket::new(UdpSocket::bind("127.0.0.1:0").unwrap()).unwrap();
        let [mut sender, mut receiver] = [(); 2].map(bind);
        let [from, to] = [&sender, &receiver].map(|end| end.socket.local_addr().unwrap());
        let sizes = [&[1200; 45][..], &[30, 30, 1100, 1200, 1100, 1100, 1100]].concat();
        sender.flush();
        for (number, &size) in (0..).zip(&sizes) {
            sender.send(&vec![number; size], to);
        }
        sender.flush();
        let start = Instant::now();
        for (number, &size) in (0..).zip(&sizes) {
            loop {
                assert!(start.elapsed() < Duration::from_secs(60));
                if let Ok(received) = receiver.receive() {
                    break assert_eq!(received, (&vec![number; size][..], from));
                }
            }
        }
    }
}
