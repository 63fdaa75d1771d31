//! How the nodes that run on one host share its cores and its memory.

use std::collections::{BTreeMap, HashMap};

use serde::{Deserialize, Serialize};

use super::settings::cores;
use crate::os::sys;
use crate::outcome::mode::Crowding;

/// Where a node runs.
#[derive(Debug, Serialize, Deserialize)]
pub struct Location {
    /// Tells its host from others, if that is known.
    host: Option<String>,
    /// The cores that it may run on.
    allowed: Vec<usize>,
    /// How many of them it may keep busy, which a control group can limit.
    cores: u32,
}

/// What a node learns from the locations of all.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct HostShare {
    /// The nodes on its host, itself included.
    pub nodes: u32,
    /// The cores that every node of the run has to itself, and at least one.
    pub cores: u32,
    /// The host that has the most nodes for its cores, with one worker on each.
    densest: Crowding,
}

impl Location {
    /// `is_local` says that all nodes are known to be on this host.
    pub fn here(is_local: bool) -> Self {
        let read = |name| std::fs::read_to_string(format!("/proc/sys/kernel/{name}")).ok();
        // Containers on one kernel differ in name, and mostly have shares of their own.
        let host = read("random/boot_id")
            .zip(read("hostname"))
            .map(|(boot, name)| boot + &name);
        let allowed = Some(sys::allowed_cores()).filter(|allowed| !allowed.is_empty());
        Self {
            host: host.or(is_local.then(String::new)),
            allowed: allowed.unwrap_or_else(|| (0..cores() as usize).collect()),
            cores: cores(),
        }
    }
}

impl HostShare {
    pub fn alone(cores: u32) -> Self {
        Self {
            nodes: 1,
            cores,
            densest: Crowding { workers: 1, cores },
        }
    }

    /// By rank. A core is shared evenly among the nodes that may run on it.
    pub fn of_all(locations: &[Location]) -> Vec<Self> {
        let mut hosts = BTreeMap::<_, Vec<usize>>::new();
        for (rank, location) in locations.iter().enumerate() {
            hosts
                .entry(location.host.as_ref().ok_or(rank))
                .or_default()
                .push(rank);
        }
        let (mut neighbours, mut least) = (vec![1; locations.len()], f64::INFINITY);
        let mut densest = Crowding {
            workers: 0,
            cores: 1,
        };
        for ranks in hosts.values() {
            let shares = shares(ranks.iter().map(|&rank| &locations[rank]));
            least = shares.iter().copied().fold(least, f64::min);
            let (workers, cores) = (
                ranks.len() as u32,
                (shares.iter().sum::<f64>().round() as u32).max(1),
            );
            if workers * densest.cores > densest.workers * cores {
                densest = Crowding { workers, cores };
            }
            ranks.iter().for_each(|&rank| neighbours[rank] = workers);
        }
        // Thirds must add up to a whole.
        let cores = ((least + 1e-6) as u32).max(1);
        neighbours
            .into_iter()
            .map(|nodes| Self {
                nodes,
                cores,
                densest,
            })
            .collect()
    }

    /// Whether so many workers on each node are too many for some host.
    pub fn crowding(&self, workers_per_node: u32) -> Option<Crowding> {
        let workers = self.densest.workers * workers_per_node;
        (workers > self.densest.cores).then_some(Crowding {
            workers,
            ..self.densest
        })
    }
}

/// The cores that each of one host's nodes has to itself.
fn shares<'a>(nodes: impl Iterator<Item = &'a Location> + Clone) -> Vec<f64> {
    let mut users = HashMap::<usize, f64>::new();
    for &core in nodes.clone().flat_map(|node| &node.allowed) {
        *users.entry(core).or_default() += 1.0;
    }
    let share = |node: &Location| {
        let own: f64 = node.allowed.iter().map(|core| 1.0 / users[core]).sum();
        own * f64::from(node.cores) / node.allowed.len().max(1) as f64
    };
    nodes.map(share).collect()
}

#[cfg(test)]
mod tests {
    use std::ops::Range;

    use super::*;

    fn first_share(nodes: &[(&str, Range<usize>, u32)]) -> HostShare {
        let location = |(host, allowed, cores): &(&str, Range<usize>, u32)| Location {
            host: (!host.is_empty()).then(|| host.to_string()),
            allowed: allowed.clone().collect(),
            cores: *cores,
        };
        HostShare::of_all(&nodes.iter().map(location).collect::<Vec<_>>())[0]
    }

    #[test]
    fn nodes_share_only_the_cores_that_they_have_in_common() {
        for (nodes, neighbours, cores) in [
            (vec![("a", 0..9, 9); 3], 3, 3),
            (vec![("a", 0..4, 4), ("a", 4..8, 4)], 2, 4),
            (vec![("a", 0..8, 8), ("b", 0..8, 8), ("b", 0..8, 8)], 1, 4),
            (vec![("a", 0..64, 4); 2], 2, 2),
            (vec![("", 0..8, 8); 2], 1, 8),
            (vec![("a", 0..2, 2); 5], 5, 1),
        ] {
            let share = first_share(&nodes);
            assert_eq!((share.nodes, share.cores), (neighbours, cores), "{nodes:?}");
        }
    }

    #[test]
    fn the_densest_host_is_the_crowded_one() {
        let share = first_share(&[("a", 0..8, 8), ("b", 0..4, 4), ("b", 0..4, 4)]);
        assert_eq!(share.crowding(2), None);
        assert_eq!(
            share.crowding(3),
            Some(Crowding {
                workers: 6,
                cores: 4
            })
        );
    }
}
