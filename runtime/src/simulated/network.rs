//! The virtual network: when each packet lands.

use std::collections::BTreeMap;

use super::clock::Picos;
use super::cluster::{Network, VirtualCluster};

/// A packet queues for its sender's link, and for the link between two sites. Switches never block.
pub struct Switches {
    pub local_latency: Picos,
    near: Line,
    far: Line,
    /// For each node, its site, and when its link is next free.
    nodes: Vec<(usize, Picos)>,
    /// When the link from one site to another is next free.
    trunks: BTreeMap<(usize, usize), Picos>,
}

struct Line {
    latency: Picos,
    picos_a_byte: f64,
}

impl Line {
    fn new(network: &Network) -> Self {
        Self {
            latency: Picos::from_micros(network.latency_us),
            picos_a_byte: 8000.0 / network.gigabits,
        }
    }

    /// When a packet that is ready at `time` has crossed a link that is busy until `free`.
    fn carry(&self, bytes: usize, time: Picos, free: &mut Picos) -> Picos {
        *free = time.max(*free) + Picos(bytes as u64).scaled(self.picos_a_byte);
        *free + self.latency
    }
}

impl Switches {
    pub fn new(cluster: &VirtualCluster) -> Self {
        let sites = cluster.sites.iter().enumerate();
        Self {
            local_latency: Picos::from_micros(cluster.local_latency_us),
            near: Line::new(&cluster.network),
            far: Line::new(&cluster.between_sites),
            nodes: sites
                .flat_map(|(index, site)| (0..site.nodes).map(move |_| (index, Picos(0))))
                .collect(),
            trunks: BTreeMap::new(),
        }
    }

    pub fn arrival(&mut self, from: u32, to: u32, bytes: usize, now: Picos) -> Picos {
        let there = self.nodes[to as usize].0;
        let (here, free) = &mut self.nodes[from as usize];
        let time = self.near.carry(bytes, now, free);
        if *here == there {
            return time;
        }
        let trunk = self.trunks.entry((*here, there)).or_default();
        self.far.carry(bytes, time, trunk)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn packets_queue_for_their_links() {
        let mut cluster = VirtualCluster::default();
        cluster.sites.push(cluster.sites[0].clone());
        let mut switches = Switches::new(&cluster);
        // 1,250 bytes take 0.1 µs at 100 Gb/s, and 1 µs at 10.
        let mut arrival = |from, to| switches.arrival(from, to, 1250, Picos(0));
        let times = [arrival(0, 1), arrival(0, 2), arrival(1, 8), arrival(2, 9)];
        assert_eq!(times, [2.1, 2.2, 1403.1, 1404.1].map(Picos::from_micros));
    }
}
