//! A node's end of the hop to its gateway. It owns no socket and reads no clock.

use std::sync::Arc;
use std::time::Duration;

use super::hop::{Hop, Packet, Status};
use super::router::Credits;
use crate::wire::sites::{Sites, Station};

/// A node's way to the other sites. Times are its own uptime.
///
/// Packets wait here while the gateway pushes back. They stay unacknowledged, so the card's windows
/// fill and the ports' backlogs grow, and nothing is lost.
#[derive(Debug)]
pub struct Uplink {
    sites: Arc<Sites>,
    rank: u32,
    gateway: Station,
    hop: Hop,
    /// Datagrams of the gateway that were of another format or other sites.
    pub(crate) refused: u64,
}

impl Uplink {
    /// That of node `rank`, if its site has gateways.
    pub fn new(sites: Arc<Sites>, rank: u32, credits: Credits) -> Option<Self> {
        Some(Self {
            gateway: sites.gateway_of(rank)?,
            hop: Hop::new(&sites, credits.node),
            sites,
            rank,
            refused: 0,
        })
    }

    /// The node's gateway.
    pub fn gateway(&self) -> Station {
        self.gateway
    }

    /// Whether packets for node `to` go this way.
    pub fn leads_to(&self, to: u32) -> bool {
        to < self.sites.nodes() && !self.sites.are_neighbours(self.rank, to)
    }

    /// Takes a packet for node `to`. If too many wait it is lost, and the card sends it again.
    pub fn push(&mut self, to: u32, bytes: &[u8]) {
        let from = self.rank;
        self.hop.push(Packet { from, to, bytes });
    }

    /// Takes a datagram that is known to come from the gateway, and gives `deliver` its packets.
    pub fn receive(&mut self, now: Duration, datagram: &[u8], mut deliver: impl FnMut(&[u8])) {
        match self.hop.receive(now, datagram) {
            Some(packets) => packets.for_each(|packet| deliver(packet.bytes)),
            None => self.refused += 1,
        }
    }

    /// Gives `send` each datagram that may leave for the gateway now.
    pub fn transmit(&mut self, now: Duration, mut send: impl FnMut(&[u8])) {
        self.hop.grant();
        while let Some(datagram) = self.hop.next_batch() {
            send(datagram);
        }
        let status = Status {
            is_in_use: true,
            unheard: Vec::new(),
        };
        if let Some(datagram) = self.hop.next_status(now, &status) {
            send(datagram);
        }
    }

    /// When to call `transmit` again, if nothing comes.
    pub fn deadline(&self) -> Duration {
        self.hop.status_due()
    }

    /// The first gateway on the way to `node` that is silent, and who does not hear it.
    pub fn silent_gateway(&self, now: Duration, node: u32) -> Option<(Station, Station)> {
        let far = self
            .sites
            .gateway_of(node)
            .filter(|_| self.leads_to(node))?;
        if self.hop.is_silent(now) || self.hop.heard_at.is_none() {
            return Some((self.gateway, self.rank));
        }
        let is_unheard = self.hop.status.unheard.contains(&far);
        is_unheard.then_some((far, self.gateway))
    }

    /// Tells the gateway that this node ends.
    pub fn leave(&mut self, send: impl FnMut(&[u8])) {
        self.hop.farewells().for_each(send);
    }
}
