//! Shares out card memory and the host's DMA memory, and tells the control program.

use peekwarp_firmware::layout::{self, buffer, peer, port};
use peekwarp_firmware::packet::MAX_PAYLOAD;
use peekwarp_firmware::registers::TICK_NANOSECONDS;

use crate::memory::Memory;
use crate::{Error, Options, Result};

/// The most nodes that a packet can address. A real card's memory holds fewer.
pub const MAX_NODES: u32 = 1 << 16;
const MAX_PORTS: u32 = 255;
/// The fewest send buffers that a port can work with, and all that the service port gets.
const MIN_BUFFERS: u32 = 2;
/// The most: a full window to one node, and some for the others. Those never used take no memory.
const MAX_BUFFERS: u32 = peer::MAX_WINDOW + peer::MAX_WINDOW / 2;
const MIN_QUEUE: u32 = 4 << 10;
/// The room after a queue, for the packet that straddles its end.
const QUEUE_SLACK: u32 = 2048;

/// Where everything lies. Ports are counted as on the card, where port 0 is the service port.
#[derive(Clone, Debug)]
pub struct Plan {
    pub rank: u32,
    pub nodes: u32,
    pub ports: u32,
    pub card_bytes: u32,
    pub queue_bytes: u32,
    pub patience_ticks: u32,
    /// The most that the host puts in a packet.
    pub payload_bytes: u32,
    buffers_per_port: u32,
}

impl Plan {
    pub fn new(rank: u32, nodes: u32, options: &Options) -> Result<Self> {
        check_rank(rank, nodes)?;
        let workers = options.ports;
        if !(1..=MAX_PORTS).contains(&workers) {
            let problem = format!("a node has 1 to {MAX_PORTS} ports (workers), not {workers}");
            return Err(Error::input(problem));
        }
        let queue_bytes = options.queue_bytes.unwrap_or(1 << 20);
        if !queue_bytes.is_power_of_two() || !(MIN_QUEUE..=8 << 20).contains(&queue_bytes) {
            return Err(Error::input(format!(
                "a receive queue's size is a power of two from 4 KiB to 8 MiB, not {queue_bytes}"
            )));
        }
        let ticks = options.patience.as_nanos() / u128::from(TICK_NANOSECONDS);
        let mut plan = Self {
            rank,
            nodes,
            ports: workers + 1,
            card_bytes: 0,
            queue_bytes,
            patience_ticks: ticks.try_into().unwrap_or(u32::MAX),
            payload_bytes: MAX_PAYLOAD,
            buffers_per_port: 0,
        };
        let fixed = plan.first_buffer(1);
        let needed = |buffers| fixed + workers * buffers * buffer::BYTES;
        plan.card_bytes = options.card_memory.unwrap_or(needed(MAX_BUFFERS));
        if plan.card_bytes < needed(MIN_BUFFERS) {
            return Err(Error::input(format!(
                "too little card memory: {nodes} nodes of {workers} ports (workers) need {} KiB, \
                 and the card has {} KiB",
                needed(MIN_BUFFERS).div_ceil(1024),
                plan.card_bytes / 1024,
            )));
        }
        let buffers = (plan.card_bytes - fixed) / buffer::BYTES / workers;
        plan.buffers_per_port = buffers.min(MAX_BUFFERS);
        Ok(plan)
    }

    /// The address of the record of `node`.
    pub fn peer(&self, node: u32) -> u32 {
        port::address(self.ports) + node * peer::BYTES
    }

    fn first_buffer(&self, port: u32) -> u32 {
        let before = port
            .checked_sub(1)
            .map_or(0, |n| MIN_BUFFERS + n * self.buffers_per_port);
        self.peer(self.nodes) + before * buffer::BYTES
    }

    /// The addresses of the send buffers of `port`.
    pub fn buffers(&self, port: u32) -> Vec<u32> {
        let range = self.first_buffer(port)..self.first_buffer(port + 1);
        range.step_by(buffer::BYTES as usize).collect()
    }

    /// Where the receive queue of `port` lies in DMA memory.
    pub fn queue(&self, port: u32) -> u32 {
        port * (self.queue_bytes + QUEUE_SLACK)
    }

    /// Halves the queues until DMA memory is within `limit`, or they are as small as they can be.
    #[cfg(target_os = "linux")]
    pub fn shrink_queues(&mut self, limit: u64) {
        while u64::from(self.host_bytes()) > limit && self.queue_bytes > MIN_QUEUE {
            self.queue_bytes /= 2;
        }
    }

    /// The size of DMA memory.
    pub fn host_bytes(&self) -> u32 {
        self.queue(self.ports)
    }

    /// Writes the configuration into zeroed card memory. DMA memory begins at `bus_address`.
    pub fn configure(&self, sram: &Memory, bus_address: u32, route: impl Fn(u32) -> Route) {
        sram.set(layout::RANK, self.rank);
        sram.set(layout::NODES, self.nodes);
        sram.set(layout::PORTS, self.ports);
        sram.set(layout::PEER_TABLE, self.peer(0));
        sram.set(layout::QUEUE_BYTES, self.queue_bytes);
        sram.set(layout::PATIENCE, self.patience_ticks);
        for index in 0..self.ports {
            sram.set(
                port::address(index) + port::QUEUE,
                bus_address + self.queue(index),
            );
        }
        for node in 0..self.nodes {
            sram.write(self.peer(node) + peer::ROUTE, &route(node).0);
        }
    }
}

pub fn check_rank(rank: u32, nodes: u32) -> Result<()> {
    if !(1..=MAX_NODES).contains(&nodes) {
        Err(Error::input(format!(
            "a cluster has 1 to {MAX_NODES} nodes, not {nodes}"
        )))
    } else if rank >= nodes {
        let last = nodes - 1;
        Err(Error::input(format!(
            "there is no rank {rank}: the nodes are 0 to {last}"
        )))
    } else {
        Ok(())
    }
}

/// A source route, in the form that the control program sends from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Route([u8; 8]);

impl Route {
    /// The route on which each switch adds one of `hops` to the number of the port of entry.
    pub fn new(hops: &[i8]) -> Self {
        assert!(hops.len() <= peer::MAX_HOPS);
        let skip = 8 - hops.len();
        let mut bytes = [skip as u8, 0, 0, 0, 0, 0, 0, 0];
        for (byte, hop) in bytes[skip..].iter_mut().zip(hops) {
            *byte = 0x80 | *hop as u8 & 0x3F;
        }
        Self(bytes)
    }
}
