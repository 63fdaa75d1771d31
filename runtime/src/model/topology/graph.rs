//! A directed graph from a list of links.

use crate::error::{Error, Result};

/// Nodes, numbered from 0, and one-way links that each carry a `T`.
///
/// ```
/// use peekwarp::topology::{Graph, Link};
///
/// let roads = Graph::new(3, [Link::new(2, 0, 1.5), Link::new(0, 1, 4.0)])?;
/// assert_eq!(roads.links_from(2), [Link::new(2, 0, 1.5)]);
/// assert!(roads.links_from(1).is_empty());
/// assert!(Graph::new(3, [Link::new(0, 3, ())]).is_err());
/// # Ok::<(), peekwarp::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Graph<T> {
    /// In order of the node that they leave.
    links: Vec<Link<T>>,
    /// Where each node's links start, and lastly their number.
    starts: Vec<usize>,
}

/// A one-way link of a [`Graph`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Link<T> {
    /// The node that it leaves.
    pub from: u32,
    /// The node that it reaches.
    pub to: u32,
    /// What the model knows of it, such as a length.
    pub data: T,
}

impl<T> Link<T> {
    /// A link between two nodes.
    pub const fn new(from: u32, to: u32, data: T) -> Self {
        Self { from, to, data }
    }
}

impl<T> Graph<T> {
    /// A graph of so many `nodes`. A link with an end that is not one of them is an error.
    #[track_caller]
    pub fn new(nodes: u32, links: impl IntoIterator<Item = Link<T>>) -> Result<Self> {
        let mut links: Vec<_> = links.into_iter().collect();
        let mut starts = vec![0; nodes as usize + 1];
        for &Link { from, to, .. } in &links {
            if from.max(to) >= nodes {
                return Err(Error::new(format_args!(
                    "a link goes from {from} to {to}, but there are only {nodes} nodes, counted from 0"
                )));
            }
            starts[from as usize + 1] += 1;
        }
        for node in 0..nodes as usize {
            starts[node + 1] += starts[node];
        }
        links.sort_by_key(|link| link.from);
        Ok(Self { links, starts })
    }

    /// The number of nodes.
    pub fn nodes(&self) -> u32 {
        (self.starts.len() - 1) as u32
    }

    /// The links that leave `node`, in the order in which they were given.
    #[inline]
    #[track_caller]
    pub fn links_from(&self, node: u32) -> &[Link<T>] {
        &self.links[self.starts[node as usize]..self.starts[node as usize + 1]]
    }
}

impl<T> Default for Graph<T> {
    fn default() -> Self {
        Self {
            links: Vec::new(),
            starts: vec![0],
        }
    }
}
