//! Which nodes and gateways each site has, and so the one route between any two nodes.

use std::ops::Range;

/// So many fit in one status of a hop.
pub const MAX_GATEWAYS: u32 = 256;

/// A node by its rank, or a gateway. Gateways are numbered on from the last node.
pub type Station = u32;

/// The sites of a run. Either each has gateways, or none has.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Sites(Vec<Site>);

/// What a peers file says of one site.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SiteSize {
    /// Its name.
    pub name: String,
    /// How many nodes it has: at least one.
    pub nodes: u32,
    /// How many gateways it has: at most one for each node.
    pub gateways: u32,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Site {
    pub name: String,
    pub nodes: Range<Station>,
    pub gateways: Range<Station>,
}

impl Sites {
    /// Numbers the nodes through the sites in order, and then the gateways.
    pub fn new(sizes: Vec<SiteSize>) -> Self {
        let (mut node, mut gateway) = (0, sizes.iter().map(|size| size.nodes).sum());
        let site = |size: SiteSize| {
            (node, gateway) = (node + size.nodes, gateway + size.gateways);
            Site {
                name: size.name,
                nodes: node - size.nodes..node,
                gateways: gateway - size.gateways..gateway,
            }
        };
        Self(sizes.into_iter().map(site).collect())
    }

    pub(crate) fn all(&self) -> &[Site] {
        &self.0
    }

    /// The number of nodes.
    pub fn nodes(&self) -> u32 {
        self.0.last().map_or(0, |site| site.nodes.end)
    }

    /// Every site's gateways.
    pub fn gateways(&self) -> Range<Station> {
        self.nodes()..self.0.last().map_or(0, |site| site.gateways.end)
    }

    /// The index of the site of `station`.
    pub fn index_of(&self, station: Station) -> usize {
        match station < self.nodes() {
            true => self.0.partition_point(|site| site.nodes.end <= station),
            false => self.0.partition_point(|site| site.gateways.end <= station),
        }
    }

    pub(crate) fn of(&self, station: Station) -> &Site {
        &self.0[self.index_of(station)]
    }

    /// The gateway for all that `node` sends to other sites and receives from them. A site's nodes
    /// take its gateways in turn.
    pub(crate) fn gateway_of(&self, node: u32) -> Option<Station> {
        let site = self.0.get(self.index_of(node))?;
        let turn = node.checked_sub(site.nodes.start)?;
        let turn = turn.checked_rem(site.gateways.len() as u32)?;
        (node < self.nodes()).then_some(site.gateways.start + turn)
    }

    /// Whether packets go straight between two stations.
    pub(crate) fn are_neighbours(&self, a: Station, b: Station) -> bool {
        let is_one_site = self.index_of(a) == self.index_of(b);
        match (a < self.nodes(), b < self.nodes()) {
            (true, true) => is_one_site || self.gateways().is_empty(),
            (true, false) => self.gateway_of(a) == Some(b),
            (false, true) => self.gateway_of(b) == Some(a),
            (false, false) => !is_one_site,
        }
    }

    /// What a user calls `station`.
    pub(crate) fn name(&self, station: Station) -> String {
        if station < self.nodes() {
            return format!("node {station}");
        }
        let site = self.of(station);
        let index = station - site.gateways.start;
        format!("gateway {index} of site {}", site.name)
    }

    /// All that the routes depend on. Addresses are left out, as each site may see others.
    pub(crate) fn shape(&self) -> String {
        let site = |site: &Site| format!("{}+{}", site.nodes.len(), site.gateways.len());
        self.0.iter().map(site).collect::<Vec<_>>().join(" ")
    }
}
