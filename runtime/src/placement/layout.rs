//! Which node has which workers, and which site has which nodes.

use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::map::WorkerId;

/// How the workers are spread: the same number on each node.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Layout {
    pub nodes: u32,
    pub workers_per_node: u32,
}

impl Layout {
    pub fn workers(self) -> u32 {
        self.nodes * self.workers_per_node
    }

    pub fn node_of(self, worker: WorkerId) -> u32 {
        worker / self.workers_per_node
    }

    /// A worker's index on its node.
    pub fn port_of(self, worker: WorkerId) -> u32 {
        worker % self.workers_per_node
    }

    pub fn worker_at(self, node: u32, port: u32) -> WorkerId {
        node * self.workers_per_node + port
    }
}

/// Which nodes are near each other. A site's nodes are consecutive.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Sites {
    /// Each site's first node, and then the number of nodes.
    starts: Arc<[u32]>,
}

impl Sites {
    pub fn one(nodes: u32) -> Self {
        Self::of_sizes([nodes])
    }

    /// Those with no nodes are left out.
    pub fn of_sizes(sizes: impl IntoIterator<Item = u32>) -> Self {
        let mut starts = vec![0];
        for size in sizes.into_iter().filter(|size| *size > 0) {
            starts.push(starts[starts.len() - 1] + size);
        }
        Self {
            starts: starts.into(),
        }
    }

    pub fn count(&self) -> u32 {
        self.starts.len() as u32 - 1
    }

    pub fn site_of(&self, node: u32) -> u32 {
        self.starts.partition_point(|start| *start <= node) as u32 - 1
    }

    pub fn nodes_of(&self, site: u32) -> Range<u32> {
        self.starts[site as usize]..self.starts[site as usize + 1]
    }

    /// About half of the first so many `nodes`: whole sites, if they span several.
    pub fn halved(&self, nodes: u32) -> u32 {
        match self.site_of(nodes - 1) + 1 {
            1 => nodes.div_ceil(2),
            sites => self.starts[sites.div_ceil(2) as usize],
        }
    }

    /// About twice as many: the rest of the first site, and then whole ones.
    pub fn doubled(&self, nodes: u32) -> u32 {
        match nodes < self.starts[1] {
            true => self.starts[1].min(2 * nodes),
            false => self.starts[self.count().min(2 * (self.site_of(nodes - 1) + 1)) as usize],
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_run_shrinks_and_grows_by_whole_sites() {
        let sites = Sites::of_sizes([3, 0, 5, 2]);
        assert_eq!([10, 8, 3, 2].map(|nodes| sites.halved(nodes)), [8, 3, 2, 1]);
        assert_eq!(
            [1, 2, 3, 8, 10].map(|nodes| sites.doubled(nodes)),
            [2, 3, 8, 10, 10]
        );
    }
}
