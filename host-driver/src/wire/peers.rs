//! The addresses of a UDP cluster.

use std::io;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, ToSocketAddrs};
use std::path::Path;
use std::str::FromStr;

use crate::plan::MAX_NODES;
use crate::{Error, Result, text};

/// The addresses of a UDP cluster: a `host:port` on each line, in order of rank.
///
/// Blank lines and comments from `#` are skipped. An IPv6 address stands in brackets. All nodes use
/// IPv4 if every line has such an address, and else IPv6. Up to four addresses of a name are tried.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Peers {
    /// The first of each node's `candidates`.
    addresses: Vec<SocketAddr>,
    candidates: Vec<Vec<SocketAddr>>,
}

const MOST_CANDIDATES: usize = 4;

/// A line, with the addresses that it stands for.
struct Line<'a> {
    number: usize,
    text: &'a str,
    addresses: Vec<SocketAddr>,
}

impl Peers {
    /// Reads a file of at most 1 MiB and 4,096 addresses.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        text::parse_file("peers file", path.as_ref(), str::parse)
    }

    /// The addresses, by rank.
    pub fn addresses(&self) -> &[SocketAddr] {
        &self.addresses
    }

    pub(crate) fn candidates(&self) -> &[Vec<SocketAddr>] {
        &self.candidates
    }

    /// Where node `rank` listens.
    pub(crate) fn listening_address(&self, rank: u32) -> SocketAddr {
        let mut own = self.addresses[rank as usize];
        let has_several = self.candidates[rank as usize].len() > 1;
        let has_other_hosts = self.addresses.iter().any(|peer| !peer.ip().is_loopback());
        // Many hosts resolve their own name to loopback, where the others could not reach them.
        if has_other_hosts && (has_several || own.ip().is_loopback()) {
            own.set_ip(match own {
                SocketAddr::V4(_) => Ipv4Addr::UNSPECIFIED.into(),
                SocketAddr::V6(_) => Ipv6Addr::UNSPECIFIED.into(),
            });
        }
        own
    }

    fn parse(text: &str, resolve: impl Fn(&str) -> io::Result<Vec<SocketAddr>>) -> Result<Self> {
        let count = text::lines(text).count();
        if !(1..=MAX_NODES as usize).contains(&count) {
            let problem = format!("expected 1 to {MAX_NODES} lines of host:port, found {count}");
            return Err(Error::input(problem));
        }
        let lines = text::lines(text).map(|(number, text)| Line::resolve(number, text, &resolve));
        let lines = lines.collect::<Result<Vec<_>>>()?;
        let lacking = |is_ipv6| {
            lines
                .iter()
                .find(|line| line.addresses_of(is_ipv6).is_empty())
        };
        let is_ipv6 = match (lacking(false), lacking(true)) {
            (Some(one), Some(other)) => {
                let later = if one.number > other.number {
                    one
                } else {
                    other
                };
                let hint = match other.addresses[0].ip().is_loopback() {
                    true => format!(
                        ". {} is only loopback here, as by /etc/hosts: give its address",
                        text::quote(other.text)
                    ),
                    false => String::new(),
                };
                return Err(
                    later.refuse(&format!("mixes IPv4 and IPv6 with the lines before{hint}"))
                );
            }
            (lacks_ipv4, _) => lacks_ipv4.is_some(),
        };
        let (mut addresses, mut candidates) = (Vec::new(), Vec::new());
        for line in &lines {
            let found = line.addresses_of(is_ipv6);
            if let Some(rank) = addresses.iter().position(|peer| *peer == found[0]) {
                return Err(line.refuse(&format!("is already the address of node {rank}")));
            }
            addresses.push(found[0]);
            candidates.push(found);
        }
        Ok(Self {
            addresses,
            candidates,
        })
    }
}

impl<'a> Line<'a> {
    fn resolve(
        number: usize,
        text: &'a str,
        resolve: impl Fn(&str) -> io::Result<Vec<SocketAddr>>,
    ) -> Result<Self> {
        let mut line = Self {
            number,
            text,
            addresses: Vec::new(),
        };
        let port = text
            .rsplit_once(':')
            .and_then(|(_, port)| port.parse::<u16>().ok());
        if matches!(port, None | Some(0)) || text.contains(char::is_whitespace) {
            return Err(line.refuse("is not host:port, with a port from 1 to 65535"));
        }
        line.addresses =
            resolve(text).map_err(|error| line.refuse(&format!("is unknown: {error}")))?;
        line.addresses
            .retain(|address| !address.ip().is_unspecified() && !address.ip().is_multicast());
        match line.addresses.is_empty() {
            true => Err(line.refuse("is not the address of one host")),
            false => Ok(line),
        }
    }

    /// Those of one family, in an order that is the same on every host, and loopback last.
    fn addresses_of(&self, is_ipv6: bool) -> Vec<SocketAddr> {
        let mut found = self.addresses.clone();
        found.retain(|address| address.is_ipv6() == is_ipv6);
        found.sort_unstable_by_key(|address| (address.ip().is_loopback(), *address));
        found.dedup();
        found.truncate(MOST_CANDIDATES);
        found
    }

    fn refuse(&self, why: &str) -> Error {
        Error::input(format!(
            "line {}: {} {why}",
            self.number,
            text::quote(self.text)
        ))
    }
}

impl FromStr for Peers {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Self::parse(text, |line| Ok(line.to_socket_addrs()?.collect()))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;

    /// With names of its own, so that no name server is asked.
    fn parse(text: &str) -> Result<Peers> {
        Peers::parse(text, |line| {
            let addresses = match line {
                "debian:7" => "127.0.1.1:7",
                "two:7" => "192.0.2.9:7 192.0.2.1:7",
                "dual:7" => "[2001:db8::2]:7 192.0.2.2:7",
                literal => literal,
            };
            addresses
                .split(' ')
                .map(|address| address.parse().map_err(io::Error::other))
                .collect()
        })
    }

    #[test]
    fn a_node_listens_everywhere_unless_its_line_says_where() {
        let peers = parse("debian:7\ntwo:7\ndual:7").unwrap();
        let listening = [0, 1, 2].map(|rank| peers.listening_address(rank).to_string());
        assert_eq!(listening, ["0.0.0.0:7", "0.0.0.0:7", "192.0.2.2:7"]);
        assert_eq!(
            format!("{:?}", peers.candidates()[1]),
            "[192.0.2.1:7, 192.0.2.9:7]"
        );
    }

    #[test]
    fn the_family_is_one_that_every_line_has() {
        let peers = parse("dual:7\n[2001:db8::3]:7").unwrap();
        assert!(peers.addresses().iter().all(SocketAddr::is_ipv6));
        let error = parse("[2001:db8::3]:7\ndebian:7").unwrap_err().to_string();
        assert!(
            error.contains("line 2") && error.contains("/etc/hosts"),
            "{error}"
        );
    }

    proptest! {
        #![proptest_config(Config { cases: 2000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

        #[test]
        fn any_text_gives_peers_or_an_error(text in "((debian|two|dual|127\\.0\\.0\\.[01]|\\[::1?\\]|\\PC{0,5})(:7|:[0-9]{0,6})? ?#?\r?\n){0,4}") {
            match parse(&text) {
                Ok(peers) => prop_assert_eq!(peers.listening_address(0).port(), peers.addresses()[0].port()),
                Err(error) => prop_assert!(error.to_string().contains("line")),
            }
        }
    }
}
