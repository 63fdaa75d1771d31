//! The addresses of a UDP cluster.

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, ToSocketAddrs};
use std::path::Path;
use std::str::FromStr;

use crate::plan::MAX_NODES;
use crate::{Error, Result, text};

/// The addresses of a UDP cluster: a `host:port` on each line, in order of rank.
///
/// Blank lines and comments from `#` are skipped. A name that has both sorts of address means its
/// IPv4 one.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Peers(Vec<SocketAddr>);

impl Peers {
    /// Reads a file of at most 1 MiB and 4,096 addresses.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        text::parse_file("peers file", path.as_ref(), str::parse)
    }

    /// The addresses, by rank.
    pub fn addresses(&self) -> &[SocketAddr] {
        &self.0
    }

    /// Where node `rank` listens.
    pub(crate) fn listening_address(&self, rank: u32) -> SocketAddr {
        let mut own = self.0[rank as usize];
        // Many hosts resolve their own name to loopback, where the others could not reach them.
        if own.ip().is_loopback() && self.0.iter().any(|peer| !peer.ip().is_loopback()) {
            own.set_ip(match own {
                SocketAddr::V4(_) => Ipv4Addr::UNSPECIFIED.into(),
                SocketAddr::V6(_) => Ipv6Addr::UNSPECIFIED.into(),
            });
        }
        own
    }
}

impl FromStr for Peers {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let count = text::lines(text).count();
        if !(1..=MAX_NODES as usize).contains(&count) {
            let problem = format!("expected 1 to {MAX_NODES} lines of host:port, found {count}");
            return Err(Error::input(problem));
        }
        let mut peers: Vec<SocketAddr> = Vec::new();
        for (number, line) in text::lines(text) {
            let bad =
                |why: &str| Error::input(format!("line {number}: {} {why}", text::quote(line)));
            let port = line
                .rsplit_once(':')
                .and_then(|(_, port)| port.parse::<u16>().ok());
            if matches!(port, None | Some(0)) || line.contains(char::is_whitespace) {
                return Err(bad("is not host:port, with a port from 1 to 65535"));
            }
            let found = line
                .to_socket_addrs()
                .map_err(|error| bad(&format!("is unknown: {error}")))?;
            let address = found
                .min_by_key(SocketAddr::is_ipv6)
                .ok_or_else(|| bad("is unknown"))?;
            if address.ip().is_unspecified() || address.ip().is_multicast() {
                return Err(bad("is not the address of one host"));
            }
            if let Some(rank) = peers.iter().position(|&peer| peer == address) {
                return Err(bad(&format!("is already the address of node {rank}")));
            }
            if peers
                .first()
                .is_some_and(|first| first.is_ipv6() != address.is_ipv6())
            {
                return Err(bad("mixes IPv4 and IPv6 with the lines before"));
            }
            peers.push(address);
        }
        Ok(Self(peers))
    }
}
