//! Whether nodes have the memory for the objects that a move would bring them.

use std::ops::Range;

use crate::control::protocol::Load;
use crate::os::memory::Bytes;
use crate::placement::{Bounds, Layout};

/// What arrives is held twice for a moment: as bytes, and as states and events.
const COPIES: f64 = 2.0;

#[derive(Debug)]
pub struct Room {
    layout: Layout,
    /// As each node last reported it.
    nodes: Vec<NodeMemory>,
}

#[derive(Clone, Copy, Debug)]
struct NodeMemory {
    resident: Bytes,
    room: Bytes,
}

impl Room {
    pub fn new(layout: Layout) -> Self {
        let unknown = NodeMemory {
            resident: Bytes(0),
            room: Bytes::UNLIMITED,
        };
        Self {
            layout,
            nodes: vec![unknown; layout.nodes as usize],
        }
    }

    pub fn observe(&mut self, load: &Load) {
        self.nodes[self.layout.node_of(load.worker) as usize] = NodeMemory {
            resident: load.resident,
            room: load.room,
        };
    }

    /// Whether every node could hold a copy of all that it has.
    pub fn admits_copies(&self) -> bool {
        self.nodes.iter().all(|node| node.resident <= node.room)
    }

    pub fn admits(&self, old: &[u32], new: &[u32]) -> bool {
        self.short_nodes(old, new).is_empty()
    }

    /// The `new` bounds, changed so that a node which lacks the memory takes nothing. `None` if that only
    /// passes the trouble on.
    pub fn fit(&self, old: &[u32], new: &[u32]) -> Option<Bounds> {
        let mut bounds = new.to_vec();
        for node in self.short_nodes(old, new) {
            let (first, last) = self.ends(node);
            let within = |bound: u32| bound.clamp(old[first], old[last]);
            let (start, end) = (within(bounds[first]), within(bounds[last]));
            bounds[..first]
                .iter_mut()
                .for_each(|bound| *bound = start.min(*bound));
            bounds[first..=last]
                .iter_mut()
                .for_each(|bound| *bound = within(*bound));
            bounds[last..]
                .iter_mut()
                .for_each(|bound| *bound = end.max(*bound));
        }
        self.admits(old, &bounds).then(|| bounds.into())
    }

    /// The indices of a node's bounds.
    fn ends(&self, node: usize) -> (usize, usize) {
        let workers = self.layout.workers_per_node as usize;
        (node * workers, (node + 1) * workers)
    }

    /// It supposes that a node's memory is spread evenly over its objects.
    fn short_nodes(&self, old: &[u32], new: &[u32]) -> Vec<usize> {
        let stretch = |bounds: &[u32], node| bounds[self.ends(node).0]..bounds[self.ends(node).1];
        let olds: Vec<Range<u32>> = (0..self.nodes.len())
            .map(|node| stretch(old, node))
            .collect();
        let is_short = |&node: &usize| {
            let taken = stretch(new, node);
            let sources = olds.partition_point(|old| old.end <= taken.start)
                ..olds.partition_point(|old| old.start < taken.end);
            let bytes_from = |source: usize| {
                let old = &olds[source];
                let overlap = old
                    .end
                    .min(taken.end)
                    .saturating_sub(old.start.max(taken.start));
                self.nodes[source].resident.0 as f64 * f64::from(overlap) / old.len().max(1) as f64
            };
            let bytes: f64 = sources
                .filter(|source| *source != node)
                .map(bytes_from)
                .sum();
            COPIES * bytes > self.nodes[node].room.0 as f64
        };
        (0..self.nodes.len()).filter(is_short).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_node_that_is_short_of_memory_takes_nothing_and_may_give() {
        let mut room = Room::new(Layout {
            nodes: 3,
            workers_per_node: 1,
        });
        for (worker, left) in [(0, 1000), (1, 50), (2, 1000)] {
            room.observe(&Load {
                worker,
                resident: Bytes(100),
                room: Bytes(left),
                ..Load::default()
            });
        }
        let fit = |new: [u32; 4]| room.fit(&[0, 100, 200, 300], &new).unwrap().to_vec();
        assert_eq!(fit([0, 80, 200, 300]), [0, 80, 200, 300]);
        assert_eq!(fit([0, 20, 150, 300]), [0, 100, 150, 300]);
        assert_eq!(fit([0, 300, 300, 300]), [0, 300, 300, 300]);
        assert!(!room.admits_copies());
    }
}
