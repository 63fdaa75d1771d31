//! The wire of a node whose site has gateways.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Instant;

use super::uplink::Uplink;
use super::{OTHER_SITES, silence};
use crate::wire::sites::Sites;
use crate::wire::udp::UdpWire;
use crate::{Result, Wire};

/// Reaches the nodes of its own site straight, and the others through its gateway.
pub struct SiteWire {
    udp: UdpWire,
    sites: Arc<Sites>,
    uplink: Uplink,
    start: Instant,
    /// The rest of the last batch.
    arrived: VecDeque<Vec<u8>>,
}

impl SiteWire {
    pub fn new(udp: UdpWire, sites: Arc<Sites>, uplink: Uplink) -> Self {
        Self {
            udp,
            sites,
            uplink,
            start: Instant::now(),
            arrived: VecDeque::new(),
        }
    }

    fn transmit(&mut self) {
        let (now, gateway) = (self.start.elapsed(), self.uplink.gateway());
        self.uplink
            .transmit(now, |datagram| self.udp.send_to(gateway, datagram));
    }
}

impl Wire for SiteWire {
    fn send(&mut self, to: u32, packet: &[u8]) -> Result<()> {
        match self.uplink.leads_to(to) {
            true => self.uplink.push(to, packet),
            false => self.udp.send_to(to, packet),
        }
        Ok(())
    }

    fn receive(&mut self, buffer: &mut [u8]) -> Result<Option<usize>> {
        while self.arrived.is_empty() {
            let Some((station, length)) = self.udp.receive_from(buffer) else {
                // For an owner that never flushes.
                self.transmit();
                return Ok(None);
            };
            if station != self.uplink.gateway() {
                return Ok(Some(length));
            }
            let deliver = |packet: &[u8]| self.arrived.push_back(packet.to_vec());
            self.uplink
                .receive(self.start.elapsed(), &buffer[..length], deliver);
        }
        Ok(self.arrived.pop_front().map(|packet| {
            let length = packet.len().min(buffer.len());
            buffer[..length].copy_from_slice(&packet[..length]);
            length
        }))
    }

    fn flush(&mut self) {
        self.transmit();
        self.udp.flush();
    }

    fn describe(&self, node: u32) -> Option<String> {
        if !self.uplink.leads_to(node) {
            return self.udp.describe(node);
        }
        self.blame(node).or_else(|| {
            let gateway = self.sites.name(self.sites.gateway_of(node)?);
            Some(format!("it lies behind {gateway}, which answers"))
        })
    }

    fn blame(&self, node: u32) -> Option<String> {
        let (gateway, listener) = self.uplink.silent_gateway(self.start.elapsed(), node)?;
        let mut detail = self.udp.describe(gateway);
        if let Some(detail) = detail.as_mut().filter(|_| self.uplink.refused > 0) {
            detail.push_str(OTHER_SITES);
        }
        Some(silence(&self.sites, gateway, listener, detail))
    }
}

impl Drop for SiteWire {
    fn drop(&mut self) {
        self.transmit();
        let gateway = self.uplink.gateway();
        self.uplink
            .leave(|datagram| self.udp.send_to(gateway, datagram));
        self.udp.flush();
    }
}
