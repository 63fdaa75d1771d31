//! The cluster of `--backend simulated`, and its files.

use std::path::Path;

use clap::{Args, ValueHint};

use super::nodes::Role;
use crate::cli::error::unknown;
use crate::cli::parameters::source::{Source, load};
use crate::cli::parameters::{self, Kind, Node};
use crate::run::settings::Settings;
use crate::{Backend, VirtualCluster};
use peekwarp_driver::decode_text;

const VERSION: u32 = 1;
const SHIPPED: [(&str, &str); 3] = [
    (
        "present-day",
        include_str!("../../../clusters/present-day.toml"),
    ),
    ("paper", include_str!("../../../clusters/paper.toml")),
    (
        "two-sites",
        include_str!("../../../clusters/two-sites.toml"),
    ),
];

#[derive(Args, Clone)]
#[command(next_help_heading = "Simulated cluster")]
pub struct Simulated {
    /// present-day (the default), paper, two-sites, or a cluster file
    #[arg(long, value_name = "NAME|FILE", value_parser = read, value_hint = ValueHint::FilePath)]
    cluster: Option<Box<VirtualCluster>>,
    /// Vary delays, stalls, faults and tuning by this seed, and check the answer
    #[arg(long, value_name = "N", allow_negative_numbers = true)]
    schedule: Option<u64>,
}

impl Simulated {
    pub fn has_virtual_clock(&self, role: &Role) -> bool {
        role.backend == Backend::Simulated || self.cluster.is_some()
    }

    pub fn apply(&self, role: &Role, settings: &mut Settings) {
        settings.virtual_cluster = self.has_virtual_clock(role).then(|| {
            let cluster = *self.cluster.clone().unwrap_or_default();
            role.nodes
                .into_iter()
                .fold(cluster, VirtualCluster::with_nodes)
        });
        settings.schedule = self.schedule;
    }
}

impl VirtualCluster {
    /// The shipped cluster `present-day`, `paper` or `two-sites`, or else the one in this file.
    pub fn read(name_or_path: impl AsRef<Path>) -> Result<Self, crate::RunError> {
        read_path(name_or_path.as_ref()).map_err(crate::RunError::Input)
    }
}

fn read(word: &str) -> Result<Box<VirtualCluster>, String> {
    read_path(word.as_ref()).map(Box::new)
}

fn read_path(path: &Path) -> Result<VirtualCluster, String> {
    let name = path.display().to_string();
    if let Some((_, text)) = SHIPPED.iter().find(|(shipped, _)| *shipped == name) {
        return parse(&name, text);
    }
    if path.extension().is_none() && path.components().count() < 2 && !path.exists() {
        return Err(unknown("cluster", &name, &SHIPPED.map(|(name, _)| name)));
    }
    let bytes = load(path).map_err(|why| format!("cannot read {name}: {why}"))?;
    let text = decode_text(&bytes).map_err(|why| format!("{name}:{why}"))?;
    parse(&name, &text)
}

fn parse(name: &str, text: &str) -> Result<VirtualCluster, String> {
    let mut fields = Source::new(name, text).parse()?;
    if fields.is_empty() {
        return Err(format!("{name}: the cluster file is empty"));
    }
    if let Some((_, node)) = fields.extract_if(.., |(key, _)| key == "version").next() {
        let version: u32 = parameters::value("version", &node)?;
        if version != VERSION {
            return Err(node.origin.blame(format_args!(
                "the cluster file has version {version}, and this program reads version {VERSION}"
            )));
        }
    }
    let cluster: VirtualCluster = parameters::read(&Node {
        kind: Kind::Table(fields),
        ..Node::default()
    })?;
    let checked = cluster.check(cluster.workers);
    checked.map_err(|why| format!("{name}: {why}"))?;
    Ok(cluster)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_present_day_file_is_the_default() {
        assert_eq!(read("present-day"), Ok(Box::default()));
    }

    #[test]
    fn sites_keep_their_proportion() {
        let nodes = |count| {
            let sites = read("two-sites").unwrap().with_nodes(count).sites;
            sites.iter().map(|site| site.nodes).collect::<Vec<_>>()
        };
        assert_eq!([1, 2, 5].map(nodes), [[1, 0], [1, 1], [3, 2]]);
    }

    #[test]
    fn a_mistake_names_its_key() {
        for (text, expected) in [
            (
                "version = 2\nnews = 1",
                "c.toml:1: the cluster file has version 2",
            ),
            ("[network]\nlatency = 1", "c.toml:2: "),
            ("[network]\nlatency = 1", "`latency_us`"),
            ("[[sites]]\nnode = 1", "`nodes`"),
            ("[costs]\nevent_us = nan", "`costs.event_us` is NaN"),
            ("[network]\ngigabits = 0", "`network.gigabits` is 0"),
            ("[[sites]]\nspeeds = []", "`sites.speeds` is empty"),
            ("[[sites]]\nnodes = 5000", "from 1 to 4096"),
            ("# nothing", "is empty"),
            ("sites = []", "`sites.nodes` is 0"),
        ] {
            let error = parse("c.toml", text).unwrap_err();
            assert!(error.contains(expected), "{text}: {error}");
        }
    }
}
