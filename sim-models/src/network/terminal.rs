//! A source and sink of packets.

use peekwarp::{Context, Result};
use serde::{Deserialize, Serialize};

use super::link::Class;
use super::port::{Channel, Packet, Port, Waiting};
use super::{Event, Network, Step};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Terminal {
    pub port: Port,
    pub created: u64,
    pub last_delivery: u64,
    /// The packets delivered after the warm-up, which the totals are of.
    pub measured: u64,
    pub total_latency: f64,
    pub total_hops: u64,
}

impl Terminal {
    pub fn start(network: &Network, cx: &mut Context<Network>) -> Result<Self> {
        let link = network.link(Class::Terminal, network.shape().attachment(cx.id()));
        let terminal = Self {
            port: Port::new(0, link, 1),
            created: 0,
            last_delivery: 0,
            measured: 0,
            total_latency: 0.0,
            total_hops: 0,
        };
        terminal.schedule(network, cx)?;
        Ok(terminal)
    }

    pub fn create(&mut self, network: &Network, cx: &mut Context<Network>) -> Result<()> {
        let packet = Packet {
            created: cx.now() as u64,
            destination: network.destination(cx.id(), cx.rng()),
            via: None,
            hops: 0,
        };
        self.created += 1;
        self.port.enqueue(
            0,
            Waiting {
                packet,
                input: None,
            },
            cx,
        )?;
        self.schedule(network, cx)
    }

    pub fn receive(
        &mut self,
        network: &Network,
        input: Channel,
        packet: Packet,
        cx: &mut Context<Network>,
    ) -> Result<()> {
        assert_eq!(packet.destination, cx.id(), "a packet was misrouted");
        let now = cx.now() as u64;
        self.port.counts.packets_in += 1;
        self.last_delivery = now;
        if now >= network.warm_up {
            self.measured += 1;
            self.total_latency += (now - packet.created) as f64;
            self.total_hops += u64::from(packet.hops);
        }
        self.port.return_credit(input.vc, cx)
    }

    /// Each nanosecond brings a packet with the same chance, so the gaps are geometric.
    fn schedule(&self, network: &Network, cx: &mut Context<Network>) -> Result<()> {
        if network.packets.map(u64::from) == Some(self.created) {
            return Ok(());
        }
        let chance = network.load / f64::from(self.port.link.serialization);
        let gap = 1.0 + cx.rng().exponential(-1.0 / libm::log1p(-chance)).floor();
        cx.send(cx.id(), gap, Event(Step::Create))?;
        Ok(())
    }
}
