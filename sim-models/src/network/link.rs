//! The three classes of link, and how long each takes.

use serde::{Deserialize, Serialize};

use super::Network;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Class {
    Terminal,
    Local,
    Global,
}

/// The far end of a link.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Peer {
    pub object: u32,
    pub port: u16,
}

/// A link, as one of its ends sees it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Link {
    pub peer: Peer,
    /// From the first byte of a packet leaving to the last.
    pub serialization: u32,
    pub latency: u32,
    /// From the last byte arriving until the peer acts on the packet.
    pub peer_delay: u32,
    /// The packets that the peer holds for each virtual channel.
    pub buffer: u32,
}

impl Network {
    pub(super) fn link(&self, class: Class, peer: Peer) -> Link {
        let (latency, buffer) = match class {
            Class::Terminal => (self.terminal_latency, self.terminal_buffer),
            Class::Local => (self.local_latency, self.local_buffer),
            Class::Global => (self.global_latency, self.global_buffer),
        };
        let is_to_router = peer.object >= self.shape().terminals();
        Link {
            peer,
            serialization: self.serialization(class),
            latency,
            peer_delay: if is_to_router { self.router_delay } else { 0 },
            buffer,
        }
    }

    pub(super) fn serialization(&self, class: Class) -> u32 {
        let bandwidth = match class {
            Class::Terminal => self.terminal_bandwidth,
            Class::Local => self.local_bandwidth,
            Class::Global => self.global_bandwidth,
        };
        (f64::from(self.packet_size) / bandwidth).ceil() as u32
    }
}
