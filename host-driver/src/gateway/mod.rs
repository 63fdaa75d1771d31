//! Gateways, which carry the packets between sites whose nodes cannot reach each other.
//!
//! They are the routing processes of chapter 5 of Iskra's thesis. Each node has one gateway, so each
//! pair of nodes has one route: node, gateway, gateway, node. [`Router`] and [`Uplink`] are the logic
//! at a gateway and at a node, and [`Gateway`] and `SiteWire` put them on sockets.
//!
//! Packets that wait for the same hop share datagrams, and none is held back to fill one. Each hop runs on credit: 256
//! datagrams between a node and its gateway, and 1,024 between gateways. The nodes of one gateway share 2,048 for
//! sending, with at least 8 each. A gateway renews credit as it reads, unless over 256 datagrams wait to go on in that
//! direction.

pub(crate) mod hop;
mod router;
mod uplink;
mod wire;

use std::fmt;
use std::net::UdpSocket;
use std::sync::Arc;
use std::time::{Duration, Instant};

pub(crate) use self::hop::OVERHEAD;
pub use self::router::{Credits, Need, Router, Traffic};
pub use self::uplink::Uplink;
pub(crate) use self::wire::SiteWire;
use crate::error::OrCannot;
use crate::options::LONGEST_TICK;
pub use crate::wire::sites::{SiteSize, Sites, Station};
use crate::wire::udp::UdpWire;
use crate::wire::{Envelopes, MAX_FRAME};
use crate::{Error, ErrorKind, Key, Options, Peers, Result, Wire};

/// So many datagrams are read before any leaves. What came together thus shares batches.
const BURST: usize = 64;
const LONGEST_SLEEP: Duration = Duration::from_millis(5);
const OTHER_SITES: &str = "; some packets came from a peers file with other sites";

/// A process's place as a gateway of one site, for one run.
///
/// ```no_run
/// use peekwarp_driver::{Gateway, Key, Options, Peers};
///
/// let gateway = Gateway::bind(&Peers::read("peers")?, "delft", 0, &Key::read("key")?)?;
/// println!("{} packets", gateway.run(&Options::new())?.packets);
/// # Ok::<(), peekwarp_driver::Error>(())
/// ```
pub struct Gateway {
    udp: UdpWire,
    sites: Arc<Sites>,
    station: Station,
}

impl Gateway {
    /// Listens as gateway `index`, from 0, of the site named `site` among `peers`.
    pub fn bind(peers: &Peers, site: &str, index: u32, key: &Key) -> Result<Self> {
        let (sites, station) = (peers.sites().clone(), peers.gateway(site, index)?);
        let (neighbours, address) = (
            peers.neighbours(station)?,
            peers.listening_address(station)?,
        );
        let socket = UdpSocket::bind(address).or_cannot(format_args!("listen on {address}"))?;
        let envelopes = Envelopes::new(key, station, sites.gateways().end)?;
        Ok(Self {
            udp: UdpWire::new(socket, neighbours, envelopes)?,
            sites,
            station,
        })
    }

    /// Forwards packets until the run's nodes have gone, at every site.
    ///
    /// Of the `options` it takes the two kinds of patience: with a node that is silent, and with a
    /// run of which no node starts.
    ///
    /// # Errors
    ///
    /// If one of its nodes or another site's gateway never came, or went without a word.
    pub fn run(mut self, options: &Options) -> Result<Traffic> {
        let mut router = Router::new(self.sites.clone(), self.station, Credits::default());
        let start_patience = options.start_patience.unwrap_or(options.patience);
        let doorbell = self.udp.doorbell()?;
        doorbell.arm(true);
        let (mut now, mut last_pass) = (Duration::ZERO, Instant::now());
        let mut buffer = [0; MAX_FRAME];
        loop {
            let elapsed = last_pass.elapsed();
            (now, last_pass) = (now + elapsed.min(LONGEST_TICK), last_pass + elapsed);
            let mut count = 0;
            while count < BURST
                && let Some((neighbour, length)) = self.udp.receive_from(&mut buffer)
            {
                router.receive(now, neighbour, &buffer[..length]);
                count += 1;
            }
            router.transmit(now, |to, datagram| self.udp.send_to(to, datagram));
            self.udp.flush();
            match router.need(now, options.patience) {
                Need::Over => break,
                Need::NotYet if now > start_patience => break,
                _ if count < BURST => _ = doorbell.wait(LONGEST_SLEEP),
                _ => {}
            }
        }
        router.leave(|to, datagram| self.udp.send_to(to, datagram));
        let Some(lost) = router.lost(now) else {
            return Ok(router.traffic());
        };
        let mut detail = self.udp.describe(lost);
        if let Some(detail) = detail.as_mut().filter(|_| router.traffic().refused > 0) {
            detail.push_str(OTHER_SITES);
        }
        let message = silence(&self.sites, lost, self.station, detail);
        Err(Error::new(ErrorKind::Silent, message))
    }
}

impl fmt::Debug for Gateway {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_tuple("Gateway")
            .field(&self.sites.name(self.station))
            .finish()
    }
}

/// Says that `listener` does not hear `silent`.
fn silence(sites: &Sites, silent: Station, listener: Station, detail: Option<String>) -> String {
    format!(
        "{} does not answer {}: it has died, never started, or is out of reach{}",
        sites.name(silent),
        sites.name(listener),
        detail.map_or(String::new(), |detail| format!(" ({detail})")),
    )
}
