//! What can be set, and its ranges.

use peekwarp::{Parameter, Result};
use serde::{Deserialize, Serialize};

use super::{Pattern, Routing, Topology};
use crate::check;

/// The parameters of the interconnect. Times are in nanoseconds, and bandwidths in bytes a nanosecond.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Network {
    /// How the routers are linked.
    pub topology: Topology,
    /// A dragonfly's terminals on each router, *p*.
    pub router_terminals: u32,
    /// A dragonfly's routers in each group, *a*.
    pub group_routers: u32,
    /// A dragonfly's global links on each router, *h*. It has *a* × *h* + 1 groups.
    pub global_links: u32,
    /// A fat tree's links down from each router, and up from each below the top.
    pub arity: u32,
    /// A fat tree's levels of routers.
    pub levels: u32,
    /// How a packet's path is chosen.
    pub routing: Routing,
    /// How much better a detour in a dragonfly must look, in packets × hops.
    pub threshold: u32,
    /// Where the packets go.
    pub pattern: Pattern,
    /// The share of the packets that [`Pattern::HotSpot`] sends to terminal 0.
    pub hot_share: f64,
    /// What each terminal offers, as a share of its link's bandwidth.
    pub load: f64,
    /// The packets that each terminal makes before it stops, if it ever does.
    pub packets: Option<u32>,
    /// The bytes in a packet.
    pub packet_size: u32,
    /// The bandwidth of a link between a terminal and its router.
    pub terminal_bandwidth: f64,
    /// That of a link within a group, or between the lower levels of a fat tree.
    pub local_bandwidth: f64,
    /// That of a link between groups, or to the top level of a fat tree.
    pub global_bandwidth: f64,
    /// The time that a byte or a credit takes to cross a terminal's link.
    pub terminal_latency: u32,
    /// The same for a local link.
    pub local_latency: u32,
    /// The same for a global link.
    pub global_latency: u32,
    /// The time that a packet takes to cross a router.
    pub router_delay: u32,
    /// The packets that a virtual channel holds at each end of a terminal's link.
    pub terminal_buffer: u32,
    /// The same for a local link.
    pub local_buffer: u32,
    /// The same for a global link.
    pub global_buffer: u32,
    /// The means and the throughput leave out packets delivered before this time.
    pub warm_up: u64,
}

impl Default for Network {
    fn default() -> Self {
        Self {
            topology: Topology::Dragonfly,
            router_terminals: 4,
            group_routers: 8,
            global_links: 4,
            arity: 10,
            levels: 3,
            routing: Routing::Adaptive,
            threshold: 16,
            pattern: Pattern::Uniform,
            hot_share: 0.01,
            load: 0.6,
            packets: None,
            packet_size: 512,
            terminal_bandwidth: 5.25,
            local_bandwidth: 5.25,
            global_bandwidth: 4.7,
            terminal_latency: 10,
            local_latency: 10,
            global_latency: 100,
            router_delay: 100,
            terminal_buffer: 8,
            local_buffer: 8,
            global_buffer: 16,
            warm_up: 5000,
        }
    }
}

impl Network {
    pub(super) fn check(&self) -> Result<()> {
        self.shape().check()?;
        check::share("hot_share", self.hot_share)?;
        check::within("load", self.load, 1e-6..=1.0)?;
        check::at_least("packet_size", self.packet_size, 1)?;
        for (name, bandwidth) in [
            ("terminal_bandwidth", self.terminal_bandwidth),
            ("local_bandwidth", self.local_bandwidth),
            ("global_bandwidth", self.global_bandwidth),
        ] {
            check::positive(name, bandwidth)?;
            check::that(
                f64::from(self.packet_size) / bandwidth <= 1e9,
                name,
                bandwidth,
                "enough to send `packet_size` bytes in a second",
            )?;
        }
        check::at_least("terminal_buffer", self.terminal_buffer, 1)?;
        check::at_least("local_buffer", self.local_buffer, 1)?;
        check::at_least("global_buffer", self.global_buffer, 1)
    }
}

#[rustfmt::skip]
pub fn listing() -> Vec<Parameter> {
    [
        ("topology", "", "dragonfly or fat_tree"),
        ("router_terminals", "", "A dragonfly's terminals on each router, p"),
        ("group_routers", "", "Its routers in each group, a"),
        ("global_links", "", "Its global links on each router, h"),
        ("arity", "", "A fat tree's links down from each router"),
        ("levels", "", "Its levels of routers"),
        ("routing", "", "minimal or adaptive"),
        ("threshold", "packets × hops", "How much better a detour must look"),
        ("pattern", "", "uniform, next_group, complement, neighbour or hot_spot"),
        ("hot_share", "", "The share of packets that hot_spot sends to terminal 0"),
        ("load", "", "The share of its bandwidth that a terminal offers"),
        ("packets", "", "The packets after which a terminal stops"),
        ("packet_size", "bytes", "The size of every packet"),
        ("terminal_bandwidth", "GB/s", "The bandwidth of a terminal's link"),
        ("local_bandwidth", "GB/s", "That of a local link"),
        ("global_bandwidth", "GB/s", "That of a global link"),
        ("terminal_latency", "ns", "The latency of a terminal's link"),
        ("local_latency", "ns", "That of a local link"),
        ("global_latency", "ns", "That of a global link"),
        ("router_delay", "ns", "The time to cross a router"),
        ("terminal_buffer", "packets", "A virtual channel's buffer on a terminal's link"),
        ("local_buffer", "packets", "That on a local link"),
        ("global_buffer", "packets", "That on a global link"),
        ("warm_up", "ns", "The time at which measuring starts"),
    ]
    .map(|(name, unit, about)| Parameter::new(name, unit, about))
    .into()
}
