//! The other ways in which a run could go on.

use crate::outcome::mode::Mode;
use crate::placement::{Layout, Sites};

/// All that a run may use.
pub struct Capacity {
    pub layout: Layout,
    pub sites: Sites,
    /// How many threads of a node can run at once.
    pub cores: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Alternative {
    Mode(Mode),
    FewerWorkers,
    MoreWorkers,
}

impl Alternative {
    pub const ALL: [Self; 6] = [
        Self::Mode(Mode::Sequential),
        Self::Mode(Mode::Conservative),
        Self::Mode(Mode::Optimistic),
        Self::Mode(Mode::Shared),
        Self::FewerWorkers,
        Self::MoreWorkers,
    ];

    pub fn index(self) -> usize {
        Self::ALL
            .iter()
            .position(|other| *other == self)
            .expect("all are listed")
    }

    /// Those that it would run on. Sites go first, then nodes, and then the workers of the last node.
    pub fn workers(self, present: Layout, capacity: &Capacity) -> Layout {
        let (
            Layout {
                mut nodes,
                mut workers_per_node,
            },
            all,
        ) = (present, capacity.layout.workers_per_node);
        match self {
            Self::Mode(Mode::Sequential) => (nodes, workers_per_node) = (1, 1),
            Self::Mode(_) => {}
            Self::FewerWorkers if nodes > 1 => nodes = capacity.sites.halved(nodes),
            Self::FewerWorkers => workers_per_node /= 2,
            Self::MoreWorkers if nodes == 1 && workers_per_node < all.min(capacity.cores) => {
                workers_per_node = (2 * workers_per_node).min(all.min(capacity.cores));
            }
            Self::MoreWorkers if nodes < capacity.layout.nodes => {
                (nodes, workers_per_node) = (capacity.sites.doubled(nodes), all)
            }
            Self::MoreWorkers => {}
        }
        Layout {
            nodes,
            workers_per_node,
        }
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
        let steps = |alternative: Alternative, from| {
            let next = |present: &Layout| Some(alternative.workers(*present, &capacity));
            std::iter::successors(Some(from), next)
                .take(4)
                .collect::<Vec<_>>()
        };
        let mut fewer = steps(Alternative::FewerWorkers, layout);
        assert!(
            fewer
                .iter()
                .map(|layout| layout.workers())
                .eq([20, 8, 4, 2])
        );
        fewer.reverse();
        assert_eq!(steps(Alternative::MoreWorkers, fewer[0]), fewer);
    }
}
