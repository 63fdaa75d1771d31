//! The tree of a round: a node's workers under its first, a site's nodes under its first, and the sites.
//!
//! So only one report and one broadcast leave or reach a site for each of its neighbours in the tree. A
//! parent always has a lower number than its children.

use std::ops::Range;

use crate::placement::{Layout, Sites, WorkerId};

const FAN_OUT: u32 = 8;

/// A worker's neighbours.
#[derive(Debug)]
pub struct Tree {
    pub parent: Option<WorkerId>,
    /// The farthest first.
    pub children: Vec<WorkerId>,
}

/// The parent of one of these members, unless it is their first.
fn above(member: u32, members: Range<u32>) -> Option<u32> {
    Some(members.start + (member - members.start).checked_sub(1)? / FAN_OUT)
}

fn below(member: u32, members: Range<u32>) -> Range<u32> {
    let first = members.start + (member - members.start) * FAN_OUT + 1;
    first..members.end.min(first + FAN_OUT)
}

impl Tree {
    pub fn around(worker: WorkerId, layout: Layout, sites: &Sites) -> Self {
        let node = layout.node_of(worker);
        let site = sites.site_of(node);
        let of_node = |node| layout.worker_at(node, 0);
        let of_site = |site| of_node(sites.nodes_of(site).start);
        let (all, nodes, workers) = (
            0..sites.count(),
            sites.nodes_of(site),
            of_node(node)..of_node(node + 1),
        );
        let children = below(site, all.clone())
            .map(of_site)
            .filter(|_| worker == of_site(site));
        let children = children.chain(
            below(node, nodes.clone())
                .map(of_node)
                .filter(|_| worker == of_node(node)),
        );
        Self {
            children: children.chain(below(worker, workers.clone())).collect(),
            parent: above(worker, workers)
                .or(above(node, nodes).map(of_node))
                .or(above(site, all).map(of_site)),
        }
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;

    #[test]
    fn it_reaches_every_worker_once_and_enters_each_site_once() {
        let cases: [(&[u32], u32); 5] = [
            (&[1], 1),
            (&[1], 20),
            (&[100], 11),
            (&[4, 4], 2),
            (&[20; 11], 3),
        ];
        for (sizes, workers_per_node) in cases {
            let (sites, nodes) = (Sites::of_sizes(sizes.iter().copied()), sizes.iter().sum());
            let layout = Layout {
                nodes,
                workers_per_node,
            };
            let site_of = |worker| sites.site_of(layout.node_of(worker));
            let (mut reached, mut crossings) = (vec![0], 0);
            for index in 0..layout.workers() as usize {
                let parent = reached[index];
                for child in Tree::around(parent, layout, &sites).children {
                    assert_eq!(Tree::around(child, layout, &sites).parent, Some(parent));
                    assert!(parent < child);
                    crossings += usize::from(site_of(child) != site_of(parent));
                    reached.push(child);
                }
            }
            reached.sort_unstable();
            assert!(reached.into_iter().eq(0..layout.workers()));
            assert_eq!(crossings, sizes.len() - 1);
        }
    }
}
