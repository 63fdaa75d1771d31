//! The workers that a run may use, and the steps by which it sheds them.

use crate::placement::{Layout, Sites};

pub struct Capacity {
    pub layout: Layout,
    pub sites: Sites,
    /// How many threads of a node can run at once.
    pub cores: u32,
}

impl Capacity {
    /// About half of them. Sites go first, then nodes, and then the workers of the last node.
    pub fn fewer(&self, mut present: Layout) -> Layout {
        match present.nodes {
            1 => present.workers_per_node = (present.workers_per_node / 2).max(1),
            nodes => present.nodes = self.sites.halved(nodes),
        }
        present
    }

    /// The reverse.
    pub fn more(&self, mut present: Layout) -> Layout {
        let all = self.layout.workers_per_node;
        if present.nodes == 1 && present.workers_per_node < all.min(self.cores) {
            present.workers_per_node = (2 * present.workers_per_node).min(all.min(self.cores));
        } else if present.nodes < self.layout.nodes {
            (present.nodes, present.workers_per_node) = (self.sites.doubled(present.nodes), all);
        }
        present
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_run_sheds_sites_then_nodes_then_workers_and_takes_them_back_in_reverse() {
        let layout = Layout {
            nodes: 5,
            workers_per_node: 4,
        };
        let capacity = Capacity {
            layout,
            sites: Sites::of_sizes([2, 3]),
            cores: 4,
        };
        let steps = |step: fn(&Capacity, Layout) -> Layout, from| {
            let next = |present: &Layout| Some(step(&capacity, *present));
            std::iter::successors(Some(from), next)
                .take(4)
                .collect::<Vec<_>>()
        };
        let mut fewer = steps(Capacity::fewer, layout);
        assert!(
            fewer
                .iter()
                .map(|layout| layout.workers())
                .eq([20, 8, 4, 2])
        );
        fewer.reverse();
        assert_eq!(steps(Capacity::more, fewer[0]), fewer);
    }
}
