//! Source routes. Myrinet packets carry no address, only the turn to take at each switch.

use std::collections::BTreeMap;
use std::path::Path;
use std::str::FromStr;

use peekwarp_firmware::layout::peer::MAX_HOPS;

use crate::plan::{Route, check_rank};
use crate::{Error, Result, text};

/// A real card spends memory on each node, and the smallest holds fewer than this.
const MAX_NODES: u32 = 4096;

/// The routes between the nodes of a cluster, one on each line as `FROM TO HOP...`.
///
/// A hop is the port by which a packet leaves a switch, less the port by which it came in. A direct
/// cable has no hops. A node needs only the lines from itself, to every other node.
///
/// ```text
/// # Node 0 is on port 3 of the switch, and node 1 on port 5.
/// 0 1 +2
/// 1 0 -2
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Routes {
    nodes: u32,
    routes: BTreeMap<(u32, u32), Route>,
}

impl Routes {
    /// Reads a file of at most 4 MiB.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        text::parse_file("routes file", path.as_ref(), str::parse)
    }

    /// The routes of up to 32 nodes on one switch, each on the port of its own number.
    pub fn one_switch(nodes: u32) -> Result<Self> {
        if !(1..=32).contains(&nodes) {
            return Err(Error::input(format!(
                "one switch joins 1 to 32 nodes, not {nodes}"
            )));
        }
        let pairs = (0..nodes).flat_map(|from| (0..nodes).map(move |to| (from, to)));
        let routes = pairs.map(|(from, to)| ((from, to), Route::new(&[to as i8 - from as i8])));
        Ok(Self {
            nodes,
            routes: routes.collect(),
        })
    }

    /// The number of nodes: one more than the highest that is named.
    pub fn nodes(&self) -> u32 {
        self.nodes
    }

    /// The routes from node `rank`, by destination.
    pub(super) fn of(&self, rank: u32) -> Result<Vec<Route>> {
        check_rank(rank, self.nodes)?;
        let route = |to| match self.routes.get(&(rank, to)) {
            Some(route) => Ok(*route),
            // What a node sends itself never leaves its card.
            None if to == rank => Ok(Route::new(&[])),
            None => Err(Error::input(format!(
                "there is no route from node {rank} to node {to}"
            ))),
        };
        (0..self.nodes).map(route).collect()
    }
}

impl FromStr for Routes {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let mut routes = BTreeMap::new();
        for (number, line) in text::lines(text) {
            let bad =
                |why: &str| Error::input(format!("line {number}: {}: {why}", text::quote(line)));
            let mut fields = line.split_whitespace();
            let mut node = || fields.next()?.parse().ok().filter(|&node| node < MAX_NODES);
            let (Some(from), Some(to)) = (node(), node()) else {
                return Err(bad(&format!(
                    "expected FROM TO HOP..., with nodes below {MAX_NODES}"
                )));
            };
            let hop = |field: &str| field.parse().ok().filter(|hop| (-32..32).contains(hop));
            let hops: Option<Vec<i8>> = fields.map(hop).collect();
            let hops = hops.ok_or_else(|| bad("a hop is a number from -32 to 31"))?;
            if hops.len() > MAX_HOPS {
                return Err(bad(&format!("a route has at most {MAX_HOPS} hops")));
            }
            if routes.insert((from, to), Route::new(&hops)).is_some() {
                return Err(bad("these nodes already have a route"));
            }
        }
        let highest = routes.keys().map(|&(from, to)| u32::max(from, to)).max();
        let highest = highest.ok_or_else(|| Error::input("there are no routes"))?;
        Ok(Self {
            nodes: highest + 1,
            routes,
        })
    }
}
