//! The addresses of a UDP cluster.

mod listing;

use std::collections::HashMap;
use std::io;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, ToSocketAddrs};
use std::path::Path;
use std::str::FromStr;
use std::sync::Arc;

use self::listing::{Entry, Listing};
use crate::wire::sites::{Sites, Station};
use crate::{Error, Result, text};

/// The addresses of a UDP cluster: a `host:port` on each line, in order of rank.
///
/// Blank lines and comments from `#` are skipped. An IPv6 address stands in brackets. All nodes use
/// IPv4 if every line has such an address, and else IPv6. Up to four addresses of a name are tried.
///
/// A file that begins with `version 2` may put its nodes in sites, and give each site
/// [gateways](crate::Gateway), with an address for the site and perhaps another for the other sites:
///
/// ```
/// let peers: peekwarp_driver::Peers = "
///     version 2
///     site amsterdam
///     gateway 10.0.0.9:7000 192.0.2.1:7000
///     10.0.0.1:7000
///     10.0.0.2:7000
///     site delft
///     gateway 10.0.0.9:7000 198.51.100.1:7000
///     10.0.0.1:7000"
///     .parse()?;
/// assert_eq!(peers.addresses().len(), 3);
/// # Ok::<(), peekwarp_driver::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Peers {
    /// The first of each node's candidates.
    addresses: Vec<SocketAddr>,
    sites: Arc<Sites>,
    /// By station, where its own site reaches it.
    inside: Vec<Candidates>,
    /// For each gateway, where other sites reach it, if that is elsewhere.
    outside: Vec<Option<Candidates>>,
}

/// A site need not know the names behind another's gateways, so the error waits until one is needed.
type Candidates = Result<Vec<SocketAddr>>;

const MOST_CANDIDATES: usize = 4;

/// An entry, with the addresses that it stands for.
struct Line<'a> {
    entry: Entry<'a>,
    addresses: Result<Vec<SocketAddr>>,
}

impl Peers {
    /// Reads a file of at most 4 MiB and 65,536 nodes.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        text::parse_file("peers file", path.as_ref(), str::parse)
    }

    /// The nodes' addresses, by rank. A name behind a gateway that is unknown here gives `0.0.0.0:0`.
    pub fn addresses(&self) -> &[SocketAddr] {
        &self.addresses
    }

    pub(crate) fn sites(&self) -> &Arc<Sites> {
        &self.sites
    }

    /// The station of gateway `index` of the site named `name`.
    pub(crate) fn gateway(&self, name: &str, index: u32) -> Result<Station> {
        let sites = self.sites.all();
        if self.sites.gateways().is_empty() {
            return Err(Error::input("the peers file names no gateway"));
        }
        let Some(site) = sites.iter().find(|site| site.name == name) else {
            let names: Vec<_> = sites.iter().map(|site| &*site.name).collect();
            let (name, names) = (text::quote(name), names.join(", "));
            let problem = format!("the peers file has no site {name}: its sites are {names}");
            return Err(Error::input(problem));
        };
        site.gateways.clone().nth(index as usize).ok_or_else(|| {
            Error::input(format!(
                "site {name} has no gateway {index}: it has {}, numbered from 0",
                site.gateways.len()
            ))
        })
    }

    fn outside_of(&self, station: Station) -> Option<&Candidates> {
        let gateway = station.checked_sub(self.sites.nodes())?;
        self.outside[gateway as usize].as_ref()
    }

    /// By station, the addresses at which `own` reaches it: none if it is not a neighbour.
    pub(crate) fn neighbours(&self, own: Station) -> Result<Vec<Vec<SocketAddr>>> {
        let candidates = |(station, inside): (Station, &Candidates)| {
            let is_far = self.sites.index_of(station) != self.sites.index_of(own);
            match self.outside_of(station) {
                _ if !self.sites.are_neighbours(own, station) => Ok(Vec::new()),
                Some(outside) if is_far => outside.clone(),
                _ => inside.clone(),
            }
        };
        (0..).zip(&self.inside).map(candidates).collect()
    }

    /// Where `station` listens.
    pub(crate) fn listening_address(&self, station: Station) -> Result<SocketAddr> {
        let candidates = self.inside[station as usize].clone()?;
        let mut own = candidates[0];
        let mut all = self.inside.iter().flatten();
        let has_other_hosts = all.any(|peer| !peer[0].ip().is_loopback());
        // Many hosts resolve their own name to loopback, where the others could not reach them.
        if has_other_hosts && (candidates.len() > 1 || own.ip().is_loopback())
            || self.outside_of(station).is_some()
        {
            own.set_ip(match own {
                SocketAddr::V4(_) => Ipv4Addr::UNSPECIFIED.into(),
                SocketAddr::V6(_) => Ipv6Addr::UNSPECIFIED.into(),
            });
        }
        Ok(own)
    }

    fn parse(text: &str, resolve: impl Fn(&str) -> io::Result<Vec<SocketAddr>>) -> Result<Self> {
        let listing = Listing::parse(text)?;
        let sites = Arc::new(listing.sites);
        let resolve = |entry| Line::resolve(entry, &resolve, !sites.gateways().is_empty());
        let inside = listing.inside.into_iter().map(resolve);
        let inside = inside.collect::<Result<Vec<_>>>()?;
        let outside = listing.outside.into_iter();
        let outside = outside.map(|entry| entry.map(resolve).transpose());
        let outside = outside.collect::<Result<Vec<_>>>()?;

        let is_ipv6 = choose_family(inside.iter().chain(outside.iter().flatten()))?;
        check_distinct(&sites, &inside, &outside, is_ipv6)?;
        let candidates = |line: &Line| line.addresses_of(is_ipv6);
        let inside: Vec<_> = inside.iter().map(candidates).collect();
        let unknown = SocketAddr::from((Ipv4Addr::UNSPECIFIED, 0));
        let first = |found: &Candidates| found.as_ref().map_or(unknown, |found| found[0]);
        let outside = outside.iter().map(|line| line.as_ref().map(candidates));
        Ok(Self {
            addresses: inside[..sites.nodes() as usize].iter().map(first).collect(),
            sites,
            inside,
            outside: outside.collect(),
        })
    }
}

/// Whether IPv6 is to be used.
fn choose_family<'a>(lines: impl Iterator<Item = &'a Line<'a>> + Clone) -> Result<bool> {
    let lacking = |is_ipv6| {
        let lacks = |line: &&Line| {
            line.addresses_of(is_ipv6)
                .is_ok_and(|found| found.is_empty())
        };
        lines
            .clone()
            .filter(lacks)
            .min_by_key(|line| line.entry.number)
    };
    let (Some(lacks_ipv4), Some(lacks_ipv6)) = (lacking(false), lacking(true)) else {
        return Ok(lacking(false).is_some());
    };
    let hint = match lacks_ipv6.addresses.clone()?[0].ip().is_loopback() {
        true => format!(
            ". {} is only loopback here, as by /etc/hosts: give its address",
            text::quote(lacks_ipv6.entry.text)
        ),
        false => String::new(),
    };
    let later = std::cmp::max_by_key(lacks_ipv4.entry, lacks_ipv6.entry, |entry| entry.number);
    Err(later.refuse(&format!("mixes IPv4 and IPv6 with the lines before{hint}")))
}

/// Sites behind gateways may use the same private addresses. All else must differ.
fn check_distinct(
    sites: &Sites,
    inside: &[Line],
    outside: &[Option<Line>],
    is_ipv6: bool,
) -> Result<()> {
    let within = (0..).zip(inside).map(|(station, line)| {
        let site = (!sites.gateways().is_empty()).then(|| sites.index_of(station));
        (site, station, line)
    });
    let between = sites.gateways().zip(outside).map(|(station, line)| {
        let line = line.as_ref().unwrap_or(&inside[station as usize]);
        (None, station, line)
    });
    let mut owners = HashMap::new();
    for (site, station, line) in within.chain(between) {
        if let Ok(found) = line.addresses_of(is_ipv6)
            && let Some(owner) = owners.insert((site, found[0]), station)
        {
            let why = format!("is already the address of {}", sites.name(owner));
            return Err(line.entry.refuse(&why));
        }
    }
    Ok(())
}

impl<'a> Line<'a> {
    fn resolve(
        entry: Entry<'a>,
        resolve: impl Fn(&str) -> io::Result<Vec<SocketAddr>>,
        may_be_unknown: bool,
    ) -> Result<Self> {
        let mut addresses =
            resolve(entry.text).map_err(|error| entry.refuse(&format!("is unknown: {error}")));
        match &mut addresses {
            Ok(found) => {
                found.retain(|found| !found.ip().is_unspecified() && !found.ip().is_multicast());
                if found.is_empty() {
                    return Err(entry.refuse("is not the address of one host"));
                }
            }
            Err(error) if !may_be_unknown => return Err(error.clone()),
            Err(_) => {}
        }
        Ok(Self { entry, addresses })
    }

    /// Those of one family, in an order that is the same on every host, and loopback last.
    fn addresses_of(&self, is_ipv6: bool) -> Candidates {
        let mut found = self.addresses.clone()?;
        found.retain(|address| address.is_ipv6() == is_ipv6);
        found.sort_unstable_by_key(|address| (address.ip().is_loopback(), *address));
        found.dedup();
        found.truncate(MOST_CANDIDATES);
        Ok(found)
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
        let listening = [0, 1, 2].map(|rank| peers.listening_address(rank).unwrap().to_string());
        assert_eq!(listening, ["0.0.0.0:7", "0.0.0.0:7", "192.0.2.2:7"]);
        assert_eq!(
            format!("{:?}", peers.neighbours(0).unwrap()[1]),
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

    const SITES: &str = "version 2\nsite a\ngateway 10.0.0.8:7 192.0.2.1:7\n10.0.0.1:7\n10.0.0.2:7\n\
        gateway 10.0.0.9:7 192.0.2.2:7\nsite b\ngateway 10.0.0.8:7 192.0.2.3:7\nhidden:7\n";

    #[test]
    fn each_station_knows_only_its_neighbours_and_needs_only_their_names() {
        let peers = parse(SITES).unwrap();
        let neighbours = |station| format!("{:?}", peers.neighbours(station).unwrap());
        assert_eq!(
            neighbours(1),
            "[[10.0.0.1:7], [10.0.0.2:7], [], [], [10.0.0.9:7], []]"
        );
        assert_eq!(
            neighbours(3),
            "[[10.0.0.1:7], [], [], [], [], [192.0.2.3:7]]"
        );
        assert_eq!(peers.listening_address(3).unwrap().to_string(), "0.0.0.0:7");
        let error = peers.neighbours(5).unwrap_err().to_string();
        assert!(
            error.starts_with("line 9: \"hidden:7\" is unknown"),
            "{error}"
        );
    }

    #[test]
    fn any_bytes_give_sites_or_an_error() {
        peekwarp_fuzz::check(&[SITES.as_bytes()], |bytes| {
            parse(&String::from_utf8_lossy(bytes)).is_ok_and(|peers| {
                let mut stations = 0..peers.sites.gateways().end;
                stations.any(|own| {
                    peers.neighbours(own).is_ok() && peers.listening_address(own).is_ok()
                })
            })
        });
    }

    proptest! {
        #![proptest_config(Config { cases: 2000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

        #[test]
        fn any_text_gives_peers_or_an_error(text in "((debian|two|dual|127\\.0\\.0\\.[01]|\\[::1?\\]|\\PC{0,5})(:7|:[0-9]{0,6})? ?#?\r?\n){0,4}") {
            match parse(&text) {
                Ok(peers) => prop_assert_eq!(peers.listening_address(0).unwrap().port(), peers.addresses()[0].port()),
                Err(error) => prop_assert!(error.to_string().contains("line")),
            }
        }
    }
}
