//! Places the nodes of a graph.

use std::fmt;
use std::sync::{Arc, Mutex, PoisonError};

use crate::model::topology::{Graph, Link};
use crate::placement::{Layout, Map, WeightedGraph, partition};

/// Shares a [`Graph`]'s nodes evenly among any number of workers, so that little traffic passes between them.
///
/// ```
/// use peekwarp::topology::{Graph, Link};
///
/// // The even nodes talk to each other, and so do the odd ones.
/// let graph = Graph::new(100, (0..100).map(|node| Link::new(node, (node + 2) % 100, 1.0)))?;
/// let partition = graph.partition(|link| link.data);
/// assert_ne!(partition.place(0, 2), partition.place(1, 2));
/// assert!((0..98).all(|node| partition.place(node, 2) == partition.place(node + 2, 2)));
/// # Ok::<(), peekwarp::Error>(())
/// ```
#[derive(Clone, Default)]
pub struct Partition(Option<Arc<Shared>>);

struct Shared {
    graph: WeightedGraph,
    /// For the number of workers that was last asked about.
    map: Mutex<Option<Map>>,
}

impl<T> Graph<T> {
    /// For [`Model::place`](crate::Model::place), given how much `traffic` each link has, in any unit.
    pub fn partition(&self, traffic: impl Fn(&Link<T>) -> f64) -> Partition {
        /// The partitioner takes whole numbers, of which this is the largest.
        const HEAVIEST: f64 = 1e6;
        let links = (0..self.nodes())
            .flat_map(|node| self.links_from(node))
            .filter(|link| link.from != link.to);
        let links: Vec<_> = links
            .map(|link| (link.from, link.to, traffic(link)))
            .collect();
        let most = links
            .iter()
            .map(|(.., traffic)| *traffic)
            .fold(0.0, f64::max);
        let both_ways = |&(from, to, traffic): &(u32, u32, f64)| {
            let weight = ((traffic / most * HEAVIEST) as i64).max(1);
            [(from, to, weight), (to, from, weight)]
        };
        let graph = WeightedGraph::new(
            vec![1; self.nodes() as usize],
            links.iter().flat_map(both_ways),
        );
        Partition(Some(Arc::new(Shared {
            graph,
            map: Mutex::default(),
        })))
    }
}

impl Partition {
    /// The worker of a node, or `None` if the graph has no such node.
    pub fn place(&self, node: u32, workers: u32) -> Option<u32> {
        let shared = self.0.as_ref().filter(|_| workers > 0)?;
        let mut map = shared.map.lock().unwrap_or_else(PoisonError::into_inner);
        map.take_if(|map| map.workers() != workers);
        let map = map.get_or_insert_with(|| {
            partition(
                &shared.graph,
                Layout {
                    nodes: 1,
                    workers_per_node: workers,
                },
                1,
            )
        });
        (node < map.objects()).then(|| map.worker_of(node))
    }
}

impl fmt::Debug for Partition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Partition").finish_non_exhaustive()
    }
}
