//! From the host's buffers to the link, and back to the host once they are acknowledged.

use super::{NONE, Program, before, header, increment, lower};
use super::{packet_bytes, raise, state, timer, window};
use crate::Hardware;
use crate::layout::{self, buffer, peer, port};
use crate::packet::{self, flags};
use crate::registers::Register;

impl Program {
    /// A packet to this node itself needs a receive buffer in place of the engine.
    pub(super) fn can_send(&self) -> bool {
        self.sending == NONE && self.free != NONE
    }

    /// Takes the next buffer that the host has submitted on `port`.
    pub(super) fn admit(&mut self, hw: &mut impl Hardware, port: u32, link_ready: bool) {
        let buffer = hw.get(port + port::slot(hw.get(port + port::ADMITTED)));
        let peer = self.peer(header(hw, buffer, packet::NODES) & 0xFFFF);
        if port != port::address(packet::SERVICE_PORT) {
            self.enqueue(hw, peer, buffer);
        } else if link_ready && self.can_send() {
            self.release_sent = true;
            self.transmit(hw, peer, buffer, 0);
        } else {
            return;
        }
        increment(hw, port + port::ADMITTED);
        self.worked = true;
    }

    fn enqueue(&mut self, hw: &impl Hardware, peer: u32, buffer: u32) {
        let sequence = hw.get(peer + peer::NEXT_SEQUENCE);
        hw.set(peer + peer::NEXT_SEQUENCE, sequence.wrapping_add(1));
        hw.set(buffer + buffer::PACKET + packet::SEQUENCE, sequence);
        hw.set(buffer + buffer::NEXT, NONE);
        if hw.get(peer + peer::OLDEST) == NONE {
            hw.set(peer + peer::OLDEST, buffer);
        } else {
            hw.set(hw.get(peer + peer::NEWEST) + buffer::NEXT, buffer);
        }
        hw.set(peer + peer::NEWEST, buffer);
        if hw.get(peer + peer::CURSOR) == NONE {
            hw.set(peer + peer::CURSOR, buffer);
        }
        self.make_ready(hw, peer);
    }

    /// Gives `peer` a turn at the send engine.
    pub(super) fn make_ready(&mut self, hw: &impl Hardware, peer: u32) {
        if !raise(hw, peer, state::READY) {
            return;
        }
        hw.set(peer + peer::NEXT_READY, NONE);
        if self.first_ready == NONE {
            self.first_ready = peer;
        } else {
            hw.set(self.last_ready + peer::NEXT_READY, peer);
        }
        self.last_ready = peer;
    }

    /// Sends the first ready peer a packet if its window allows, or else an acknowledgement.
    pub(super) fn activate_send_dma(&mut self, hw: &mut impl Hardware) {
        let peer = self.first_ready;
        self.first_ready = hw.get(peer + peer::NEXT_READY);
        lower(hw, peer, state::READY);
        self.worked = true;

        let buffer = hw.get(peer + peer::CURSOR);
        if buffer != NONE {
            let oldest = header(hw, hw.get(peer + peer::OLDEST), packet::SEQUENCE);
            let in_flight = header(hw, buffer, packet::SEQUENCE).wrapping_sub(oldest);
            if in_flight < hw.get(peer + peer::WINDOW) {
                return self.send_data(hw, peer, buffer, in_flight + 1);
            }
        }
        if hw.get(peer + peer::FLAGS) & state::ACK_DUE != 0 {
            let nodes = self.rank << 16 | self.node(peer);
            hw.set(layout::ACK_BUFFER + buffer::PACKET + packet::NODES, nodes);
            self.transmit(hw, peer, layout::ACK_BUFFER, 0);
        }
    }

    fn send_data(&mut self, hw: &mut impl Hardware, peer: u32, buffer: u32, in_flight: u32) {
        let mut flags = hw.get(buffer + buffer::STATE);
        hw.set(buffer + buffer::STATE, flags | flags::RESENT);
        if flags & flags::RESENT == 0 {
            hw.set(buffer + buffer::SENT_AT, self.now);
            hw.set(buffer + buffer::IN_FLIGHT, in_flight);
        } else {
            increment(hw, layout::RESENT);
        }
        if window::is_urgent(hw, peer, header(hw, buffer, packet::SEQUENCE), in_flight) {
            flags |= flags::URGENT;
        }
        if in_flight == 1 {
            self.restart_timeout(hw, peer);
        }
        let next = hw.get(buffer + buffer::NEXT);
        hw.set(peer + peer::CURSOR, next);
        if next != NONE {
            self.make_ready(hw, peer);
        }
        self.transmit(hw, peer, buffer, flags & (flags::URGENT | flags::RESENT));
    }

    /// Completes the header, which settles any acknowledgement owed, and starts the engine.
    fn transmit(&mut self, hw: &mut impl Hardware, peer: u32, buffer: u32, flags: u32) {
        const ECHOED: u32 = flags::REWIND | flags::TIMELY;
        let start = buffer + buffer::PACKET;
        let flags = flags | hw.get(peer + peer::FLAGS) & ECHOED;
        hw.set(
            start + packet::TAG,
            packet::TYPE << 16 | packet::VERSION << 8 | flags,
        );
        hw.set(start + packet::ACK, hw.get(peer + peer::EXPECTED));
        lower(
            hw,
            peer,
            ECHOED | state::ACK_OWED | state::ACK_AGED | state::ACK_DUE,
        );
        increment(hw, layout::SENT);
        self.sending = buffer;

        if self.node(peer) == self.rank {
            self.loop_back(hw, buffer);
            return self.complete_send(hw);
        }
        let route = hw.get(peer + peer::ROUTE);
        hw.set(buffer + buffer::ROUTE, route);
        hw.set(buffer + buffer::ROUTE + 4, hw.get(peer + peer::ROUTE + 4));
        let skip = route >> 24;
        hw.write(Register::Smp, buffer + buffer::ROUTE + (skip & !3));
        hw.write(Register::Sa, skip & 3);
        hw.write(Register::Smlt, start + packet_bytes(hw, buffer) - 4);
    }

    pub(super) fn complete_send(&mut self, hw: &impl Hardware) {
        if self.release_sent {
            hw.set(self.sending + buffer::STATE, 0);
            self.release_sent = false;
        }
        self.sending = NONE;
        self.worked = true;
    }

    /// Acts on the acknowledgement in a packet from `peer`.
    pub(super) fn acknowledged(&mut self, hw: &mut impl Hardware, peer: u32, ack: u32, tag: u32) {
        let mut oldest = hw.get(peer + peer::OLDEST);
        if oldest == NONE || before(hw.get(peer + peer::NEXT_SEQUENCE), ack) {
            return;
        }
        if before(header(hw, oldest, packet::SEQUENCE), ack) {
            let is_timely = tag & flags::TIMELY != 0;
            if is_timely && hw.get(peer + peer::FLAGS) & state::PROBING != 0 {
                undo_timeout(hw, peer);
            }
            lower(hw, peer, state::PROBING);
            let (sent_at, in_flight) = self.release_before(hw, peer, ack);
            if is_timely {
                let sample = self.now.wrapping_sub(sent_at);
                timer::measure(hw, peer, sample);
                window::measure(hw, peer, sample, in_flight);
            }
            timer::end_backoff(hw, peer);
            oldest = hw.get(peer + peer::OLDEST);
            if oldest == NONE {
                return;
            }
            self.restart_timeout(hw, peer);
        }
        if tag & flags::REWIND != 0 && header(hw, oldest, packet::SEQUENCE) == ack {
            hw.set(peer + peer::CURSOR, oldest);
            window::shrink(hw, peer);
        }
        if hw.get(peer + peer::CURSOR) != NONE {
            self.make_ready(hw, peer);
        }
    }

    /// Gives the host back the buffers numbered below `ack`. Says when the last first left, and how
    /// many were then in flight.
    fn release_before(&mut self, hw: &impl Hardware, peer: u32, ack: u32) -> (u32, u32) {
        let mut buffer = hw.get(peer + peer::OLDEST);
        let (mut sent_at, mut in_flight) = (self.now, 0);
        while buffer != NONE && before(header(hw, buffer, packet::SEQUENCE), ack) {
            let next = hw.get(buffer + buffer::NEXT);
            sent_at = hw.get(buffer + buffer::SENT_AT);
            in_flight = hw.get(buffer + buffer::IN_FLIGHT);
            if hw.get(peer + peer::CURSOR) == buffer {
                hw.set(peer + peer::CURSOR, next);
            }
            window::grow(hw, peer, header(hw, buffer, packet::SEQUENCE));
            if buffer == self.sending {
                self.release_sent = true;
            } else {
                hw.set(buffer + buffer::STATE, 0);
            }
            buffer = next;
        }
        hw.set(peer + peer::OLDEST, buffer);
        (sent_at, in_flight)
    }
}

/// A first transmission has arrived, so the peer was only late. What is in
/// flight is not sent again.
fn undo_timeout(hw: &impl Hardware, peer: u32) {
    let (mut buffer, mut in_flight) = (hw.get(peer + peer::OLDEST), 0);
    while buffer != NONE && hw.get(buffer + buffer::STATE) & flags::RESENT != 0 {
        buffer = hw.get(buffer + buffer::NEXT);
        in_flight += 1;
    }
    hw.set(peer + peer::CURSOR, buffer);
    window::set(hw, peer, in_flight.max(1));
}
