//! What a gateway decides. It owns no socket and reads no clock.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use super::hop::{Hop, Packet, Status};
use crate::wire::sites::{Sites, Station};

/// What a gateway has done with packets since it started.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize)]
#[non_exhaustive]
pub struct Traffic {
    /// Packets taken on for the next hop.
    pub packets: u64,
    /// The datagrams in which they left.
    pub batches: u64,
    /// How often it fell behind, and made its senders wait.
    pub pushbacks: u64,
    /// Packets dropped because the next hop was gone or its queue full.
    pub dropped: u64,
    /// Packets and datagrams with the right key that fit no route of the peers file.
    pub refused: u64,
}

/// How much may be on its way, in batches.
#[derive(Clone, Copy, Debug)]
pub struct Credits {
    /// Between a node and its gateway, in each direction.
    pub node: u32,
    /// From all of a gateway's nodes together, unless that would leave each with almost nothing.
    pub all_nodes: u32,
    /// From one gateway to another.
    pub gateway: u32,
    /// A gateway with more than this waiting in one direction has fallen behind.
    pub queued: usize,
}

impl Default for Credits {
    /// A gateway's credit fills 3 Gb/s at a round trip of 3 ms. With its nodes', it fits a socket.
    fn default() -> Self {
        Self {
            node: 256,
            all_nodes: 2048,
            gateway: 1024,
            queued: 256,
        }
    }
}

const LEAST_NODE_CREDIT: u32 = 8;

/// Whether a gateway is still needed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Need {
    /// No node of the run has started.
    NotYet,
    /// A node is running, here or at another site.
    Now,
    /// All nodes have gone.
    Over,
}

/// The logic of one gateway. Times are its own uptime.
#[derive(Debug)]
pub struct Router {
    sites: Arc<Sites>,
    station: Station,
    /// To its own nodes, and to the other sites' gateways.
    hops: BTreeMap<Station, Hop>,
    most_queued: usize,
    /// In each direction: outward, and inward.
    is_behind: [bool; 2],
    has_been_needed: bool,
    traffic: Traffic,
}

impl Router {
    /// The gateway that is `station` among `sites`.
    pub fn new(sites: Arc<Sites>, station: Station, credits: Credits) -> Self {
        let is_neighbour = |other: &Station| sites.are_neighbours(station, *other);
        let nodes = sites.of(station).nodes.clone().filter(is_neighbour);
        let share = credits.all_nodes / (nodes.clone().count() as u32).max(1);
        let node_credit = credits.node.min(share.max(LEAST_NODE_CREDIT));
        let nodes = nodes.map(|node| (node, Hop::new(&sites, node_credit)));
        let gateways = sites.gateways().filter(is_neighbour);
        let gateways = gateways.map(|gateway| (gateway, Hop::new(&sites, credits.gateway)));
        Self {
            hops: nodes.chain(gateways).collect(),
            sites,
            station,
            most_queued: credits.queued,
            is_behind: [false; 2],
            has_been_needed: false,
            traffic: Traffic::default(),
        }
    }

    /// What it has done so far.
    pub fn traffic(&self) -> Traffic {
        self.traffic
    }

    /// Takes a datagram that is known to come from `neighbour`.
    pub fn receive(&mut self, now: Duration, neighbour: Station, datagram: &[u8]) {
        let hop = self.hops.get_mut(&neighbour);
        let Some((packets, is_in_use)) =
            hop.and_then(|hop| Some((hop.receive(now, datagram)?, hop.status.is_in_use)))
        else {
            self.traffic.refused += 1;
            return;
        };
        self.has_been_needed |= is_in_use || neighbour < self.sites.nodes();
        for packet in packets {
            let next = self.next_station(neighbour, packet);
            match next.and_then(|next| self.hops.get_mut(&next)) {
                Some(hop) => match hop.push(packet) {
                    true => self.traffic.packets += 1,
                    false => self.traffic.dropped += 1,
                },
                None => self.traffic.refused += 1,
            }
        }
    }

    /// Where a packet goes next, if it has kept to the route between its two nodes.
    fn next_station(&self, neighbour: Station, Packet { from, to, .. }: Packet) -> Option<Station> {
        let (first, second) = (self.sites.gateway_of(from)?, self.sites.gateway_of(to)?);
        if neighbour == from {
            Some(second)
        } else {
            (neighbour == first && second == self.station).then_some(to)
        }
    }

    /// Gives `send` each datagram that may leave now. No packet waits for a batch to fill.
    pub fn transmit(&mut self, now: Duration, mut send: impl FnMut(Station, &[u8])) {
        let nodes = self.sites.nodes();
        let (mut queued, mut status) = ([0; 2], Status::default());
        for (&station, hop) in &mut self.hops {
            let is_node = station < nodes;
            if hop.has_left || hop.is_silent(now) {
                self.traffic.dropped += hop.clear() as u64;
                status.unheard.extend((!is_node).then_some(station));
            }
            status.is_in_use |= is_node && is_present(hop) && !hop.is_silent(now);
            while let Some(datagram) = hop.next_batch() {
                self.traffic.batches += 1;
                send(station, datagram);
            }
            queued[usize::from(is_node)] += hop.queued();
        }
        for (is_behind, queued) in self.is_behind.iter_mut().zip(queued) {
            let was_behind = std::mem::replace(is_behind, queued > self.most_queued);
            self.traffic.pushbacks += u64::from(*is_behind && !was_behind);
        }
        // Each direction has its own credit and nodes always grant theirs, so no wait is circular.
        let [is_behind_outward, is_behind_inward] = self.is_behind;
        for (&station, hop) in &mut self.hops {
            let is_node = station < nodes;
            if !is_spoken_to(is_node, hop) {
                continue;
            }
            if !(is_node && is_behind_outward || !is_node && is_behind_inward) {
                hop.grant();
            }
            if let Some(datagram) = hop.next_status(now, &status) {
                send(station, datagram);
            }
        }
    }

    /// When to call `transmit` again, if nothing comes.
    pub fn deadline(&self) -> Option<Duration> {
        let hops = self.hops.iter();
        hops.filter(|(station, hop)| is_spoken_to(**station < self.sites.nodes(), hop))
            .map(|(_, hop)| hop.status_due())
            .min()
    }

    /// Whether the run still needs this gateway. Whoever is silent for `patience` has gone.
    ///
    /// It outlasts the other sites' nodes too, so that they never blame it for a node's death.
    pub fn need(&self, now: Duration, patience: Duration) -> Need {
        let is_user = |(&station, hop): (&Station, &Hop)| {
            let is_running = station < self.sites.nodes() || hop.status.is_in_use;
            let is_heard = hop.heard_at.is_some_and(|time| now - time <= patience);
            is_running && is_heard && !hop.has_left
        };
        match self.has_been_needed {
            false => Need::NotYet,
            true if self.hops.iter().any(is_user) => Need::Now,
            true => Need::Over,
        }
    }

    /// A neighbour that is silent and has not said that it leaves. Gateways come first.
    pub fn lost(&self, now: Duration) -> Option<Station> {
        let is_lost = |hop: &Hop| !hop.has_left && (hop.is_silent(now) || hop.heard_at.is_none());
        let (nodes, gateways) = (..self.sites.nodes(), self.sites.nodes()..);
        let mut hops = self.hops.range(gateways).chain(self.hops.range(nodes));
        hops.find(|(_, hop)| is_lost(hop))
            .map(|(station, _)| *station)
    }

    /// Tells the neighbours that this gateway ends in order.
    pub fn leave(&mut self, mut send: impl FnMut(Station, &[u8])) {
        for (&station, hop) in self.hops.iter_mut().filter(|(_, hop)| is_present(hop)) {
            hop.farewells().for_each(|datagram| send(station, datagram));
        }
    }
}

fn is_present(hop: &Hop) -> bool {
    hop.heard_at.is_some() && !hop.has_left
}

/// A node speaks first. Of two gateways either may.
fn is_spoken_to(is_node: bool, hop: &Hop) -> bool {
    is_present(hop) || !is_node && !hop.has_left
}
