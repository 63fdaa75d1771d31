//! From the link, past `peek`, into the host's receive queues.

use super::{NONE, Program, before, header, increment, lower, packet_bytes, raise, state};
use crate::layout::{self, buffer, peer, port};
use crate::packet::{self, flags, record};
use crate::registers::{Register, status};
use crate::{Hardware, Stamp};

impl Program {
    pub(super) fn free_buffer(&mut self, hw: &impl Hardware, buffer: u32) {
        hw.set(buffer + buffer::NEXT, self.free);
        self.free = buffer;
    }

    fn take_buffer(&mut self, hw: &impl Hardware) -> u32 {
        let buffer = self.free;
        self.free = hw.get(buffer + buffer::NEXT);
        buffer
    }

    pub(super) fn activate_receive_dma(&mut self, hw: &mut impl Hardware) {
        self.receiving = self.take_buffer(hw);
        let start = self.receiving + buffer::PACKET;
        hw.write(Register::Rmp, start);
        hw.write(Register::Rml, start + packet::MAX_BYTES);
        self.worked = true;
    }

    pub(super) fn complete_receive(&mut self, hw: &mut impl Hardware, status: u32) {
        let buffer = core::mem::replace(&mut self.receiving, NONE);
        self.worked = true;
        let ended = status & status::RECV_INT != 0;
        let overflowed = core::mem::replace(&mut self.overflowed, !ended);
        if ended {
            // Our packets are whole words, so the CRC's result is the first byte of one more.
            let last = hw.read(Register::Rmp) - 4;
            if !overflowed
                && status & status::OVERRUN == status::OVERRUN
                && hw.get(last) >> 24 == 0
                && last - buffer - buffer::PACKET == packet_bytes(hw, buffer)
            {
                return self.dispatch(hw, buffer);
            }
            increment(hw, layout::DAMAGED);
        }
        self.free_buffer(hw, buffer);
    }

    /// Receives a packet that this node addressed to itself. Not every network has a route back.
    pub(super) fn loop_back(&mut self, hw: &mut impl Hardware, sent: u32) {
        let buffer = self.take_buffer(hw);
        let mut offset = buffer::PACKET + packet_bytes(hw, sent);
        while offset != buffer::PACKET {
            offset -= 4;
            hw.set(buffer + offset, hw.get(sent + offset));
        }
        self.dispatch(hw, buffer);
    }

    /// Acts on an intact packet, and queues its buffer for block DMA or frees it.
    fn dispatch(&mut self, hw: &mut impl Hardware, buffer: u32) {
        let tag = header(hw, buffer, packet::TAG);
        let nodes = header(hw, buffer, packet::NODES);
        if tag >> 16 != packet::TYPE || nodes >> 16 >= self.nodes || nodes & 0xFFFF != self.rank {
            increment(hw, layout::DAMAGED);
        } else if tag >> 8 & 0xFF != packet::VERSION {
            hw.set(
                layout::FOREIGN_PEER,
                nodes & !0xFFFF | 0x100 | tag >> 8 & 0xFF,
            );
        } else {
            let peer = self.peer(nodes >> 16);
            hw.set(peer + peer::SILENCE, 0);
            self.acknowledged(hw, peer, header(hw, buffer, packet::ACK), tag);
            if self.wants(hw, peer, buffer) {
                return self.accept(hw, buffer);
            }
        }
        self.free_buffer(hw, buffer);
    }

    /// Whether the packet has messages that are next in order, and that its port has room for.
    fn wants(&mut self, hw: &mut impl Hardware, peer: u32, buffer: u32) -> bool {
        let ports = header(hw, buffer, packet::PORTS);
        let port = port::address(ports >> 16 & 0xFF);
        if ports & 0xFFFF == 0 || port >= self.ports_end {
            return false;
        }
        hw.set(buffer + buffer::PORT, port);
        let fits = packet_bytes(hw, buffer) <= self.room(hw, port);
        if port == port::address(packet::SERVICE_PORT) {
            return fits;
        }

        let sequence = header(hw, buffer, packet::SEQUENCE);
        let expected = hw.get(peer + peer::EXPECTED);
        if sequence != expected {
            self.out_of_order(hw, peer, before(sequence, expected));
            return false;
        }
        if !fits {
            // The timer asks for the packet again once there is room.
            increment(hw, layout::REFUSED);
            hw.set(peer + peer::BLOCKED_ON, port);
            raise(hw, peer, state::GAP_REPORTED);
            self.acknowledge_soon(hw, peer);
            return false;
        }
        self.advance(hw, peer, header(hw, buffer, packet::TAG));
        true
    }

    fn out_of_order(&mut self, hw: &mut impl Hardware, peer: u32, duplicate: bool) {
        if duplicate {
            self.acknowledge_now(hw, peer, 0);
        } else if raise(hw, peer, state::GAP_REPORTED) {
            self.acknowledge_now(hw, peer, flags::REWIND);
        } else {
            self.acknowledge_soon(hw, peer);
        }
    }

    /// Moves on to the next packet from `peer`, after one whose first word was `tag`.
    fn advance(&mut self, hw: &mut impl Hardware, peer: u32, tag: u32) {
        increment(hw, peer + peer::EXPECTED);
        hw.set(peer + peer::BLOCKED_ON, NONE);
        lower(
            hw,
            peer,
            state::GAP_REPORTED | flags::REWIND | flags::TIMELY,
        );
        if tag & flags::RESENT == 0 {
            raise(hw, peer, flags::TIMELY);
        }
        if tag & flags::URGENT != 0 {
            self.acknowledge_now(hw, peer, 0);
        } else {
            self.acknowledge_soon(hw, peer);
        }
    }

    pub(super) fn acknowledge_now(&mut self, hw: &impl Hardware, peer: u32, flags: u32) {
        raise(hw, peer, state::ACK_DUE | flags);
        self.make_ready(hw, peer);
    }

    /// The free bytes in the receive queue of `port`.
    pub(super) fn room(&self, hw: &impl Hardware, port: u32) -> u32 {
        let used = hw
            .get(port + port::RESERVED)
            .wrapping_sub(hw.get(port + port::CONSUMED));
        self.queue_bytes - used
    }

    fn accept(&mut self, hw: &impl Hardware, buffer: u32) {
        let port = hw.get(buffer + buffer::PORT);
        let reserved = hw.get(port + port::RESERVED);
        hw.set(
            port + port::RESERVED,
            reserved.wrapping_add(packet_bytes(hw, buffer)),
        );

        hw.set(buffer + buffer::PEEKED_IN, 0);
        self.peek_packet(hw, port, buffer);

        hw.set(buffer + buffer::NEXT, NONE);
        if self.first_accepted == NONE {
            self.first_accepted = buffer;
        } else {
            hw.set(self.last_accepted + buffer::NEXT, buffer);
        }
        self.last_accepted = buffer;
    }

    /// Peeks at each message in the packet, unless that has been done for the running event.
    fn peek_packet(&self, hw: &impl Hardware, port: u32, buffer: u32) {
        let block = hw.control_block(port);
        if !block.is_on() || hw.get(buffer + buffer::PEEKED_IN) == self.epoch {
            return;
        }
        hw.set(buffer + buffer::PEEKED_IN, self.epoch);
        let end = buffer + buffer::PACKET + packet_bytes(hw, buffer);
        let mut at = buffer + buffer::PACKET + packet::HEADER_BYTES;
        while at < end {
            let word = hw.get(at);
            let next = at + record::size(word);
            if record::has_stamp(word) && next <= end {
                block.peek(Stamp {
                    low: hw.get(at + 4),
                    high: hw.get(at + 8),
                    target: hw.get(at + 12),
                });
            }
            at = next;
        }
    }

    /// Starts to move one packet, with all of its messages, into the host's queue.
    pub(super) fn activate_block_dma(&mut self, hw: &mut impl Hardware) {
        let buffer = self.first_accepted;
        self.first_accepted = hw.get(buffer + buffer::NEXT);
        self.delivering = buffer;
        let port = hw.get(buffer + buffer::PORT);
        let offset = hw.get(port + port::LANDED) & (self.queue_bytes - 1);
        hw.write(Register::Ear, hw.get(port + port::QUEUE) + offset);
        hw.write(Register::Lar, buffer + buffer::PACKET);
        // Nothing says that the direction outlasts a transfer.
        hw.write(Register::DmaDir, 0);
        hw.write(Register::DmaCtr, packet_bytes(hw, buffer));
        self.worked = true;
    }

    pub(super) fn complete_block_dma(&mut self, hw: &impl Hardware) {
        let buffer = core::mem::replace(&mut self.delivering, NONE);
        let port = hw.get(buffer + buffer::PORT);
        let end = hw
            .get(port + port::LANDED)
            .wrapping_add(packet_bytes(hw, buffer));
        // The host may have begun to check since the packet arrived. It sets ON and then looks
        // through what has landed. We do the opposite, so one of us sees the other.
        hw.set(port + port::LANDED, end);
        hw.fence();
        self.peek_packet(hw, port, buffer);
        // Only now may the host receive it, or an event could be flagged by its own message.
        hw.set(port + port::DELIVERED, end);
        self.free_buffer(hw, buffer);
        self.worked = true;
    }
}
