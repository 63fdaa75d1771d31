//! One end of a link: a queue and credits for each virtual channel, and the arbiter between them.

use std::collections::VecDeque;

use peekwarp::{Context, Result};
use serde::{Deserialize, Serialize};

use super::link::Link;
use super::{Event, Network, Step};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Packet {
    pub created: u64,
    pub destination: u32,
    /// The group of a dragonfly that it has yet to pass through on a detour.
    pub via: Option<u32>,
    /// The routers that it has entered.
    pub hops: u8,
}

/// A virtual channel of a port.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Channel {
    pub port: u16,
    pub vc: u8,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Waiting {
    pub packet: Packet,
    /// The input whose buffer it fills until it has left. At its source there is none.
    pub input: Option<Channel>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct VirtualChannel {
    pub queue: VecDeque<Waiting>,
    pub credits: u32,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Port {
    number: u16,
    pub link: Link,
    pub channels: Vec<VirtualChannel>,
    pub sending: Option<Waiting>,
    /// The virtual channel that sent last, and so has the lowest priority.
    last_vc: u8,
    pub counts: Counts,
}

/// What has crossed a port, from which follows what is on the links.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Counts {
    pub packets_out: u64,
    pub packets_in: u64,
    pub credits_out: u64,
    pub credits_in: u64,
}

impl Port {
    pub fn new(number: u16, link: Link, virtual_channels: u8) -> Self {
        let empty = VirtualChannel {
            queue: VecDeque::new(),
            credits: link.buffer,
        };
        Self {
            number,
            link,
            channels: vec![empty; virtual_channels.into()],
            sending: None,
            last_vc: 0,
            counts: Counts::default(),
        }
    }

    /// The memory that an empty one takes.
    pub fn bytes(virtual_channels: u8) -> u64 {
        (size_of::<Self>() + usize::from(virtual_channels) * size_of::<VirtualChannel>()) as u64
    }

    /// The packets that wait here, and those sent whose credits are not back.
    pub fn occupancy(&self) -> u64 {
        let each = |channel: &VirtualChannel| {
            channel.queue.len() as u64 + u64::from(self.link.buffer - channel.credits)
        };
        self.channels.iter().map(each).sum()
    }

    pub fn enqueue(&mut self, vc: u8, waiting: Waiting, cx: &mut Context<Network>) -> Result<()> {
        self.channels[usize::from(vc)].queue.push_back(waiting);
        self.try_to_send(cx)
    }

    pub fn take_credit(&mut self, vc: u8, cx: &mut Context<Network>) -> Result<()> {
        self.counts.credits_in += 1;
        self.channels[usize::from(vc)].credits += 1;
        self.try_to_send(cx)
    }

    pub fn return_credit(&mut self, vc: u8, cx: &mut Context<Network>) -> Result<()> {
        self.counts.credits_out += 1;
        let credit = Event(Step::Credit(self.at_peer(vc)));
        cx.send(self.link.peer.object, self.link.latency.into(), credit)?;
        Ok(())
    }

    /// Goes on to the next packet, and returns the input whose buffer the last one has left.
    pub fn finish_sending(&mut self, cx: &mut Context<Network>) -> Result<Option<Channel>> {
        let sent = self.sending.take().expect("a packet was being sent");
        self.try_to_send(cx)?;
        Ok(sent.input)
    }

    fn try_to_send(&mut self, cx: &mut Context<Network>) -> Result<()> {
        if self.sending.is_some() {
            return Ok(());
        }
        let Some((vc, waiting)) = self.arbitrate() else {
            return Ok(());
        };
        self.sending = Some(waiting);
        self.counts.packets_out += 1;
        let serialization = f64::from(self.link.serialization);
        cx.send(cx.id(), serialization, Event(Step::Sent(self.number)))?;
        let delay = serialization + f64::from(self.link.latency) + f64::from(self.link.peer_delay);
        let arrival = Event(Step::Arrive(self.at_peer(vc), waiting.packet));
        cx.send(self.link.peer.object, delay, arrival)?;
        Ok(())
    }

    /// Takes a packet and its credit from the next virtual channel, in turn, that has both.
    fn arbitrate(&mut self) -> Option<(u8, Waiting)> {
        let count = self.channels.len() as u8;
        for vc in (self.last_vc + 1..count).chain(0..=self.last_vc) {
            let channel = &mut self.channels[usize::from(vc)];
            if channel.credits > 0
                && let Some(waiting) = channel.queue.pop_front()
            {
                channel.credits -= 1;
                self.last_vc = vc;
                return Some((vc, waiting));
            }
        }
        None
    }

    fn at_peer(&self, vc: u8) -> Channel {
        let port = self.link.peer.port;
        Channel { port, vc }
    }
}
