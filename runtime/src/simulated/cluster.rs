//! What a simulated cluster is made of, and what everything costs on it.

use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};

const MICROSECONDS: RangeInclusive<f64> = 0.0..=1e6;
/// Time must pass in every loop of a worker.
const SOME_MICROSECONDS: RangeInclusive<f64> = 0.001..=1e6;
/// A card gives up on a peer after some seconds.
const LATENCY: RangeInclusive<f64> = 0.0..=200_000.0;
/// Each card has a record for every node, so memory grows as their square.
const MOST_NODES: u32 = 4096;
const MOST_WORKERS: u64 = 8192;

/// The machines of [`Backend::Simulated`](crate::Backend::Simulated).
///
/// The default is eight present-day nodes on one switch. The fields are the keys of a cluster file.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct VirtualCluster {
    /// The workers on each node, unless the simulation says otherwise.
    pub workers: u32,
    /// What work takes on a node of speed 1.
    pub costs: Costs,
    /// The microseconds that a message takes between two workers of one node.
    pub local_latency_us: f64,
    /// Each node's link to its site's switch.
    pub network: Network,
    /// The link from each site to each other, which their nodes share.
    pub between_sites: Network,
    /// The sites. Nodes are numbered through them in order.
    pub sites: Vec<Site>,
}

/// The time that a worker's work takes, in microseconds.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Costs {
    /// An event, apart from the work that it [declares](crate::Context::spend).
    pub event_us: f64,
    /// How many microseconds each declared one takes.
    pub slowdown: f64,
    /// What Time Warp adds to an event: logging it, with a plain state, and committing it.
    pub log_us: f64,
    /// Saving a state that is not plain.
    pub save_us: f64,
    /// A rollback, apart from its events.
    pub rollback_us: f64,
    /// Undoing one event.
    pub undo_us: f64,
    /// One look at the flag.
    pub check_us: f64,
    /// The declared work between two checks.
    pub check_every_us: f64,
    /// One poll for messages, with the housekeeping between two bursts of events.
    pub poll_us: f64,
    /// Sending a batch of messages to one worker, or a step of a GVT round.
    pub batch_us: f64,
    /// Sending one message of a batch, and again receiving it.
    pub message_us: f64,
    /// What the shared mode adds to an event, during which no other thread can use the pending set.
    #[serde(default = "usual_shared_us")]
    pub shared_us: f64,
    /// How many times as long an event takes among several workers: less in windows, and more where they share caches.
    #[serde(default = "one")]
    pub parallel_factor: f64,
}

fn one() -> f64 {
    1.0
}

fn usual_shared_us() -> f64 {
    0.45
}

/// One kind of link.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Network {
    /// The microseconds that it adds to each packet's way.
    pub latency_us: f64,
    /// The gigabits a second that it carries in each direction.
    pub gigabits: f64,
}

/// Nodes on one switch.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Site {
    /// Their number.
    pub nodes: u32,
    /// Their speeds, repeated as often as need be. A node of speed 2 halves every cost.
    pub speeds: Vec<f64>,
}

impl Default for VirtualCluster {
    fn default() -> Self {
        Self {
            workers: 1,
            costs: Costs {
                event_us: 0.04,
                slowdown: 1.0,
                log_us: 0.02,
                save_us: 0.3,
                rollback_us: 0.2,
                undo_us: 0.05,
                check_us: 0.01,
                check_every_us: 5.0,
                poll_us: 0.2,
                batch_us: 0.3,
                message_us: 0.03,
                shared_us: usual_shared_us(),
                parallel_factor: 1.0,
            },
            local_latency_us: 0.2,
            network: Network {
                latency_us: 2.0,
                gigabits: 100.0,
            },
            between_sites: Network {
                latency_us: 1400.0,
                gigabits: 10.0,
            },
            sites: vec![Site::default()],
        }
    }
}

impl Default for Site {
    fn default() -> Self {
        Self {
            nodes: 8,
            speeds: vec![1.0],
        }
    }
}

impl VirtualCluster {
    /// The same cluster with this many nodes, which the sites share in their present proportion.
    #[must_use]
    pub fn with_nodes(mut self, nodes: u32) -> Self {
        let (all, mut before, mut given) = (u128::from(self.count().max(1)), 0, 0);
        for site in &mut self.sites {
            before += u128::from(site.nodes);
            site.nodes = (before * u128::from(nodes)).div_ceil(all) as u32 - given;
            given += site.nodes;
        }
        self
    }

    /// The number of nodes on all sites.
    pub fn nodes(&self) -> u32 {
        self.count().try_into().unwrap_or(u32::MAX)
    }

    fn count(&self) -> u64 {
        self.sites.iter().map(|site| u64::from(site.nodes)).sum()
    }

    /// Each node's speed, in order.
    pub(super) fn speeds(&self) -> impl Iterator<Item = f64> {
        let sites = self.sites.iter();
        sites.flat_map(|site| {
            site.speeds
                .iter()
                .copied()
                .cycle()
                .take(site.nodes as usize)
        })
    }

    /// Says which value is out of range, if one is, with this many workers on each node.
    pub(crate) fn check(&self, workers: u32) -> Result<(), String> {
        let (costs, far) = (&self.costs, &self.between_sites);
        let values = [
            ("costs.event_us", costs.event_us, SOME_MICROSECONDS),
            ("costs.slowdown", costs.slowdown, 0.001..=1e6),
            (
                "costs.parallel_factor",
                costs.parallel_factor,
                0.001..=1000.0,
            ),
            ("costs.log_us", costs.log_us, MICROSECONDS),
            ("costs.save_us", costs.save_us, MICROSECONDS),
            ("costs.rollback_us", costs.rollback_us, MICROSECONDS),
            ("costs.undo_us", costs.undo_us, MICROSECONDS),
            ("costs.check_us", costs.check_us, MICROSECONDS),
            ("costs.check_every_us", costs.check_every_us, 0.1..=1e9),
            ("costs.poll_us", costs.poll_us, SOME_MICROSECONDS),
            ("costs.batch_us", costs.batch_us, MICROSECONDS),
            ("costs.message_us", costs.message_us, MICROSECONDS),
            ("costs.shared_us", costs.shared_us, MICROSECONDS),
            ("local_latency_us", self.local_latency_us, LATENCY),
            ("network.latency_us", self.network.latency_us, LATENCY),
            ("network.gigabits", self.network.gigabits, 0.01..=1e6),
            ("between_sites.latency_us", far.latency_us, LATENCY),
            ("between_sites.gigabits", far.gigabits, 0.01..=1e6),
            ("sites.nodes", self.count() as f64, 1.0..=MOST_NODES.into()),
            ("workers", workers.into(), 1.0..=255.0),
        ];
        let speeds = self.sites.iter().flat_map(|site| &site.speeds);
        let speeds = speeds.map(|speed| ("sites.speeds", *speed, 0.001..=1000.0));
        let mut values = values.into_iter().chain(speeds);
        if let Some((key, value, range)) = values.find(|(_, value, range)| !range.contains(value)) {
            let (least, most) = range.into_inner();
            return Err(format!(
                "the cluster's `{key}` is {value}, and must be from {least} to {most}"
            ));
        }
        if self.sites.iter().any(|site| site.speeds.is_empty()) {
            return Err("the cluster's `sites.speeds` is empty, and needs a speed".to_owned());
        }
        match self.count() * u64::from(workers) {
            ..=MOST_WORKERS => Ok(()),
            all => Err(format!(
                "the cluster has {all} workers in all, and may have at most {MOST_WORKERS}"
            )),
        }
    }
}
