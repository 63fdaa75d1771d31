//! Sums up the final states.

use serde::Serialize;

use super::link::Class;
use super::port::Port;
use super::terminal::Terminal;
use super::{Network, Node, Role};
use crate::mean;

#[derive(Serialize)]
pub struct Results {
    created: u64,
    delivered: u64,
    at_sources: u64,
    in_network: u64,
    mean_latency: f64,
    mean_hops: f64,
    throughput: f64,
    buffer_slots: u64,
    credits_held: u64,
    credits_in_use: u64,
}

impl Results {
    pub fn of(network: &Network, nodes: &[Node]) -> Self {
        let terminals = || {
            nodes.iter().filter_map(|node| match &node.0 {
                Role::Terminal(terminal) => Some(terminal),
                Role::Router(_) => None,
            })
        };
        let over_terminals = |count: fn(&Terminal) -> u64| terminals().map(count).sum::<u64>();
        let over_ports =
            |count: fn(&Port) -> u64| nodes.iter().flat_map(Node::ports).map(count).sum::<u64>();

        let at_sources = over_terminals(|t| queued(&t.port));
        let in_network = over_ports(queued) - at_sources + over_ports(|p| p.counts.packets_out)
            - over_ports(|p| p.counts.packets_in);
        // A packet that is leaving a router fills a slot there, and has claimed one in the next.
        let leaving = over_ports(|p| p.sending.is_some_and(|sent| sent.input.is_some()).into());
        let returning = over_ports(|p| p.counts.credits_out) - over_ports(|p| p.counts.credits_in);

        let measured = over_terminals(|t| t.measured);
        let last_delivery = terminals().map(|t| t.last_delivery).max().unwrap_or(0);
        let busy_time = measured as f64 * f64::from(network.serialization(Class::Terminal));
        let busy_time_each = busy_time / f64::from(network.shape().terminals());
        Self {
            created: over_terminals(|t| t.created),
            delivered: over_terminals(|t| t.port.counts.packets_in),
            at_sources,
            in_network,
            mean_latency: mean(terminals().map(|t| t.total_latency).sum(), measured),
            mean_hops: mean(over_terminals(|t| t.total_hops) as f64, measured),
            throughput: mean(
                busy_time_each,
                last_delivery.saturating_sub(network.warm_up),
            ),
            buffer_slots: over_ports(|p| p.channels.len() as u64 * u64::from(p.link.buffer)),
            credits_held: over_ports(|p| p.channels.iter().map(|c| u64::from(c.credits)).sum()),
            credits_in_use: in_network + leaving + returning,
        }
    }
}

fn queued(port: &Port) -> u64 {
    port.channels.iter().map(|c| c.queue.len() as u64).sum()
}
