//! Which node has which workers.

use super::map::WorkerId;

/// How the workers are spread: the same number on each node.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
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
