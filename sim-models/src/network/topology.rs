//! The choice of topology and routing, and what both topologies can tell.

use peekwarp::Result;
use serde::{Deserialize, Serialize};

use super::Network;
use super::dragonfly::Dragonfly;
use super::fat_tree::FatTree;
use super::link::{Class, Peer};

/// How the routers are linked.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Topology {
    /// Groups of fully linked routers, with one link between every two groups.
    Dragonfly,
    /// A *k*-ary *n*-tree.
    FatTree,
}

/// How a packet's path is chosen.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Routing {
    /// A direct path, fixed by the source and the destination.
    Minimal,
    /// UGAL with local queues on a dragonfly, and the least loaded way up on a fat tree.
    Adaptive,
}

/// A topology with its sizes. Routers are numbered from 0, and their first ports face any terminals.
#[derive(Clone, Copy, Debug)]
pub enum Shape {
    Dragonfly(Dragonfly),
    FatTree(FatTree),
}

impl Network {
    pub(super) fn shape(&self) -> Shape {
        match self.topology {
            Topology::Dragonfly => Shape::Dragonfly(Dragonfly {
                p: self.router_terminals,
                a: self.group_routers,
                h: self.global_links,
            }),
            Topology::FatTree => Shape::FatTree(FatTree {
                arity: self.arity,
                levels: self.levels,
            }),
        }
    }
}

impl Shape {
    /// The other methods may overflow unless this passes.
    pub fn check(self) -> Result<()> {
        match self {
            Self::Dragonfly(dragonfly) => dragonfly.check(),
            Self::FatTree(tree) => tree.check(),
        }
    }

    pub fn terminals(self) -> u32 {
        match self {
            Self::Dragonfly(dragonfly) => dragonfly.terminals(),
            Self::FatTree(tree) => tree.terminals(),
        }
    }

    pub fn routers(self) -> u32 {
        match self {
            Self::Dragonfly(dragonfly) => dragonfly.routers(),
            Self::FatTree(tree) => tree.routers(),
        }
    }

    /// The terminals in a group, or in one of the subtrees below the top level.
    pub fn group_terminals(self) -> u32 {
        match self {
            Self::Dragonfly(dragonfly) => dragonfly.p * dragonfly.a,
            Self::FatTree(tree) => tree.terminals() / tree.arity,
        }
    }

    pub fn ports(self, router: u32) -> u32 {
        match self {
            Self::Dragonfly(dragonfly) => dragonfly.ports(),
            Self::FatTree(tree) => tree.ports(router),
        }
    }

    pub fn virtual_channels(self) -> u8 {
        match self {
            Self::Dragonfly(_) => Dragonfly::VIRTUAL_CHANNELS,
            Self::FatTree(_) => FatTree::VIRTUAL_CHANNELS,
        }
    }

    /// The port of a router to which `terminal` is linked.
    pub fn attachment(self, terminal: u32) -> Peer {
        let each = self.router_terminals();
        self.router_port(terminal / each, terminal % each)
    }

    pub fn peer(self, router: u32, port: u32) -> (Class, Peer) {
        let each = self.router_terminals();
        if port < each && router < self.terminals() / each {
            let object = router * each + port;
            return (Class::Terminal, Peer { object, port: 0 });
        }
        let (class, router, port) = match self {
            Self::Dragonfly(dragonfly) => dragonfly.neighbour(router, port),
            Self::FatTree(tree) => tree.neighbour(router, port),
        };
        (class, self.router_port(router, port))
    }

    fn router_terminals(self) -> u32 {
        match self {
            Self::Dragonfly(dragonfly) => dragonfly.p,
            Self::FatTree(tree) => tree.arity,
        }
    }

    fn router_port(self, router: u32, port: u32) -> Peer {
        Peer {
            object: self.terminals() + router,
            port: port as u16,
        }
    }
}
