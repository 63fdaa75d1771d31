//! Joining and leaving a cluster.

use std::sync::mpsc::{self, Receiver};

use peekwarp_driver::{Link as Cluster, Node, Options, Port};
use serde_json::Value;
use xxhash_rust::xxh3::xxh3_64;

use crate::error::RunError;
use crate::placement::Layout;
use crate::transport::card::CardTransport;
use crate::transport::threads::ThreadTransport;
use crate::transport::{Transports, wire};

/// Longer text is compared by its checksum.
const LONGEST_TERM: usize = 64;

/// What every node of a run must have alike, by name.
#[derive(Debug, Default)]
pub struct Terms(Vec<(String, String)>);

impl Terms {
    pub fn add(&mut self, name: &str, value: impl ToString) {
        let value = value.to_string();
        let value = match value.len() {
            ..=LONGEST_TERM => value,
            _ => format!("a value with checksum {:016x}", xxh3_64(value.as_bytes())),
        };
        self.0.push((name.to_owned(), value));
    }

    /// One term for each parameter, so that a refusal can name it.
    pub fn add_parameters(&mut self, mut parameters: Value) {
        parameters.sort_all_objects();
        match &parameters {
            Value::Object(fields) if fields.len() <= 32 => {
                fields
                    .iter()
                    .for_each(|(name, value)| self.add(&format!("parameter `{name}`"), value));
            }
            _ => self.add("parameters", parameters),
        }
    }
}

/// This process's place in a running cluster.
pub struct Membership {
    node: Node,
    ports: Receiver<Port>,
}

impl Membership {
    /// Waits for every node to join and agree, and gives this node's workers their transports.
    pub fn join(
        cluster: Cluster,
        layout: Layout,
        terms: &Terms,
    ) -> Result<(Self, Transports), RunError> {
        let rank = cluster.rank();
        let options = Options::new()
            .ports(layout.workers_per_node)
            .agree("protocol version", wire::VERSION);
        let options = terms
            .0
            .iter()
            .fold(options, |options, (name, value)| options.agree(name, value));
        let locals = ThreadTransport::connect(layout.workers_per_node)?;
        let (node, ports) = Node::open(cluster, &options)?;
        let (sender, returned) = mpsc::channel();
        let transport = |(local, port)| {
            Box::new(CardTransport::new(
                local,
                port,
                sender.clone(),
                layout,
                rank,
            )) as _
        };
        Ok((
            Self {
                node,
                ports: returned,
            },
            locals.into_iter().zip(ports).map(transport).collect(),
        ))
    }

    /// Leaves in order once every worker has ended well, or else tells the others why not.
    pub fn leave<T>(self, result: Result<T, RunError>) -> Result<T, RunError> {
        match &result {
            Ok(_) => self.node.close(self.ports.try_iter())?,
            Err(error) => self.node.abort(&error.to_string()),
        }
        result
    }
}

/// How many nodes share this machine's memory, as far as can be known before they join.
pub fn nodes_on_this_machine(cluster: &Cluster) -> u32 {
    if cluster.is_local() {
        return cluster.nodes();
    }
    let launchers = [
        "OMPI_COMM_WORLD_LOCAL_SIZE",
        "MPI_LOCALNRANKS",
        "SLURM_NTASKS_PER_NODE",
    ];
    let told = launchers
        .into_iter()
        .find_map(|name| std::env::var(name).ok()?.parse().ok());
    told.unwrap_or(1).clamp(1, cluster.nodes())
}
