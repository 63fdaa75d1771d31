//! A router that stores and forwards. A packet queues at its output as soon as it arrives, but fills
//! its input's buffer until it has left, so a blocked packet holds up only those that go its way.

use peekwarp::{Context, Result};
use serde::{Deserialize, Serialize};

use super::Network;
use super::port::{Channel, Packet, Port, Waiting};
use super::topology::{Routing, Shape};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Router {
    number: u32,
    pub ports: Vec<Port>,
}

impl Router {
    pub fn new(network: &Network, number: u32) -> Self {
        let shape = network.shape();
        let port = |port| {
            let (class, peer) = shape.peer(number, port);
            Port::new(
                port as u16,
                network.link(class, peer),
                shape.virtual_channels(),
            )
        };
        let ports = (0..shape.ports(number)).map(port).collect();
        Self { number, ports }
    }

    pub fn receive(
        &mut self,
        network: &Network,
        input: Channel,
        mut packet: Packet,
        cx: &mut Context<Network>,
    ) -> Result<()> {
        self.ports[usize::from(input.port)].counts.packets_in += 1;
        packet.hops += 1;
        let (here, to) = (self.number, packet.destination);
        let is_adaptive = network.routing == Routing::Adaptive;
        let occupancy = |port: u32| self.ports[port as usize].occupancy();
        let (port, vc) = match network.shape() {
            Shape::Dragonfly(dragonfly) => {
                if is_adaptive && packet.hops == 1 {
                    packet.via = dragonfly.detour(here, to, network.threshold, occupancy, cx.rng());
                }
                (dragonfly.route(here, &mut packet), dragonfly.next_vc(input))
            }
            Shape::FatTree(tree) => match tree.down_port(here, to) {
                Some(port) => (port, 0),
                None if is_adaptive => (tree.least_loaded_up_port(occupancy, cx.rng()), 0),
                None => (tree.fixed_up_port(here, to), 0),
            },
        };
        let input = Some(input);
        self.ports[port as usize].enqueue(vc, Waiting { packet, input }, cx)
    }
}
